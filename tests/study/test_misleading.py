"""Traffic and statistics that would give a misleading number."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app

INPUTS = Path(__file__).parents[1] / "fixtures" / "misleading"
LOCAL = {"backend": "local", "report": False}
STARVING = {"drops": 20, "slots": 20}


def command(*words):
    result = CliRunner().invoke(app, [*map(str, words), "--backend", "local"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def entry(results, scheme="reuse-1"):
    return results.summary["schemes"][scheme]


class AlwaysOn(bpnet.BatchTx):
    """It shows its weight, and ignores it."""

    weights = []  # noqa: RUF012

    def decide(self, inbox):
        self.weights.append(self.user_weights.copy())
        return np.ones(len(self.link), int)


ALWAYS_ON = bpnet.Protocol(AlwaysOn, bpnet.BatchRx, name="on", rounds=0)


@pytest.mark.parametrize("scheme", ["reuse-1", ALWAYS_ON])
def test_a_link_without_packets_disturbs_nobody(tmp_path, scheme):
    results = bpnet.run(INPUTS / "empty-link.toml", schemes=[scheme], out=tmp_path, **LOCAL)
    (name,) = results.schemes
    assert entry(results, name)["throughput_mbps"] == entry(results, name)["offered_mbps"] > 19
    rates = results.array(name, "rates")[0]
    assert set(rates[:, 0].round(9)) == {0, round(np.log2(1 + 1e3), 9)} and not rates[:, 1].any()
    assert entry(results, name)["starved"] == 0
    assert entry(results, name)["geomean_rate"] == pytest.approx(rates[:, 0].mean())


def test_a_key_brings_back_links_that_always_transmit(tmp_path):
    old = {"traffic.idle_links_transmit": True}
    results = bpnet.run(INPUTS / "empty-link.toml", set=old, out=tmp_path, **LOCAL)
    assert entry(results)["throughput_mbps"] == pytest.approx(5 * np.log2(1 + 1e3 / (1 + 10**2.7)), rel=0.01)


def test_fair_averages_move_by_what_was_delivered(tmp_path):
    AlwaysOn.weights.clear()
    fair = {"utility": {"kind": "log", "over_time": "marginal"}, "traffic.arrival_mbps": [20, 3], "slots": 40}
    results = bpnet.run(INPUTS / "empty-link.toml", set=fair, schemes=[ALWAYS_ON], out=tmp_path, **LOCAL)
    delivered, left = (results.array("on", name)[0] for name in ("delivered", "backlog"))
    average = np.ones(2)
    for slot, weights in enumerate(AlwaysOn.weights):
        assert weights[:, 0] == pytest.approx((delivered[slot] + left[slot] > 0) / average)
        average += 0.1 * (delivered[slot] * 12_000 / 5000 - average)
    assert len(AlwaysOn.weights) == 40


def test_with_traffic_users_get_their_throughput_and_capacity_is_called_so(tmp_path):
    printed = command("run", INPUTS / "traffic.toml", "--out", tmp_path)
    tables = printed.split("\n\n")
    assert "throughput" in tables[1] and "delay" in tables[1] and "capacity" in tables[2]
    assert [float(each) for each in tables[3].split()[-3:]] == pytest.approx([1, 1, 1], abs=0.05)
    rows = list(csv.DictReader((tmp_path / "users.csv").read_text().splitlines()))
    delivered = bpnet.Results(tmp_path).array("reuse-1", "delivered")[0].sum(axis=0)
    assert [float(row["throughput_mbps"]) for row in rows] == pytest.approx(delivered * 12_000 / 1e7)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Mean capacity of a user" in page and "Mean rate of" not in page


def test_delays_and_throughputs_are_what_is_compared_with_traffic(tmp_path):
    small = {"drops": 6, "slots": 40}
    schemes = ["reuse-1", "exhaustive"]
    sweep = bpnet.sweep(
        "femto-queues", {"traffic.arrival_mbps": [2, 4]}, set=small, schemes=schemes, out=tmp_path, **LOCAL
    )
    value = {(row["point"], row["scheme"], row["measure"]): row["value"] for row in sweep.table()}
    grown = value[1, "reuse-1", "throughput_mbps"] / value[0, "reuse-1", "throughput_mbps"]
    assert value[1, "reuse-1", "share_of_first_point"] == pytest.approx(grown)
    html = sweep._repr_html_()
    assert html.index("throughput") < html.index("mean delay") < html.index("sum capacity")
    ratio = bpnet.Results(tmp_path / "runs" / "1").compare(*schemes, "mean_delay_ms")
    delays = [value[1, name, "mean_delay_ms"] for name in schemes]
    assert ratio.low < ratio.value == pytest.approx(delays[0] / delays[1]) and ratio.value < ratio.high


def test_means_weight_users_and_not_drops(tmp_path):
    results = bpnet.run(INPUTS / "unreached.toml", out=tmp_path, **LOCAL)
    assert entry(results)["geomean_rate"] == pytest.approx(4.717, abs=5e-4)
    assert entry(results)["mean_user_rate"] == pytest.approx(6.575, abs=5e-4)


def test_starved_links_reach_every_output_of_a_run(tmp_path, capsys):
    results = bpnet.run("femto-air", set=STARVING, schemes=["reuse-1", "flashlinq"], out=tmp_path, **LOCAL)
    count = int((results.rates("flashlinq") == 0).sum())
    said = f"'flashlinq' starved {count} link(s)"
    assert count == entry(results, "flashlinq")["starved"] > 0 == entry(results)["starved"]
    assert said in capsys.readouterr().err and said in results.summary["cautions"][0]
    assert {
        "scheme": "flashlinq",
        "measure": "starved",
        "value": count,
        "low": None,
        "high": None,
    } in results.table()
    assert f"starved {count} link" in results._repr_html_()
    with pytest.warns(UserWarning, match="'flashlinq' starved") as caught:
        results.compare("reuse-1", "flashlinq")
    assert caught[0].filename == __file__


def test_and_of_a_sweep(tmp_path):
    words = ["sweep", "femto-air", "--scheme", "flashlinq", "--set", "drops=20", "--vary", "slots=20,100"]
    assert "Caution: At slots=20: 'flashlinq' starved" in command(*words, "--out", tmp_path)
    assert "starved" in json.loads(command(*words, "--out", tmp_path, "--resume", "--json"))["cautions"][0]
    counts = [row["value"] for row in bpnet.Sweep(tmp_path).table() if row["measure"] == "starved"]
    assert counts[0] > 0 == counts[1] and ",starved," in (tmp_path / "sweep.csv").read_text()


def test_and_of_a_run_that_an_earlier_release_stored():
    results = bpnet.Results(INPUTS.parent / "release-2" / "air")
    assert [text[:28] for text in results.cautions] == ["'gaussian' starved 2 link(s)"]


def test_the_terminal_gives_each_paired_ratio_and_calls_no_search_an_optimum(tmp_path):
    schemes = ["--scheme", "exhaustive", "--scheme", "reuse-1"]
    printed = command("run", "femto-air", "--set", "drops=5", *schemes, "--out", tmp_path)
    ratio = bpnet.Results(tmp_path).compare("reuse-1", "exhaustive")
    assert "{:.3f} [{:.3f}, {:.3f}]".format(*ratio) in printed
    for text in (
        printed,
        (tmp_path / "report.html").read_text("utf-8"),
        bpnet.Results(tmp_path)._repr_html_(),
    ):
        assert "per-slot search" in text and "optimum" not in text.lower()


@pytest.mark.parametrize(
    ("scenario", "scheme", "changes"),
    [
        ("femto-air", "glance", {}),
        ("femto-onoff", "first-order", {"schemes.first-order.rounds": 1}),
        ("cells-muting", "benefit", {"network.rings": 0}),
        ("femto-queues", "gaussian", {"schemes.gaussian.rounds": 1}),
    ],
)
def test_the_warm_up_is_played_but_left_out_of_every_mean(tmp_path, scenario, scheme, changes):
    """A drop's first slots do not depend on its length, so the whole is the warm-up plus the rest."""

    def run(slots, warmup):
        given = {**changes, "drops": 2, "slots": slots, "warmup_slots": warmup}
        return bpnet.run(scenario, set=given, schemes=[scheme], out=tmp_path / f"{slots}-{warmup}", **LOCAL)

    whole, start, rest = runs = run(30, 0), run(10, 0), run(30, 10)
    assert all(entry(rest, scheme)[key] == entry(whole, scheme)[key] for key in ("digest", "messages"))
    keys = {
        "mean_sum_rate",
        "mean_utility",
        "bytes_per_slot",
        "frames_per_slot",
        "air_share",
        "coordination_ms",
    }
    keys |= {"throughput_mbps", "offered_mbps", "mean_backlog_packets"} & entry(whole, scheme).keys()
    for key in keys:
        of_whole, of_start, of_rest = (entry(each, scheme)[key] for each in runs)
        assert 30 * of_whole == pytest.approx(10 * of_start + 20 * of_rest), key
    assert 30 * whole.user_rates(scheme) == pytest.approx(
        10 * start.user_rates(scheme) + 20 * rest.user_rates(scheme)
    )
    if "traffic" in whole.scenario:
        waits = [each.array(scheme, "delay_slots") for each in runs]
        assert (waits[0] == waits[1] + waits[2]).all() and waits[1].any()


def test_a_warm_up_must_leave_a_slot():
    with pytest.raises(bpnet.InputError, match="raise slots above it"):
        bpnet.run("femto-air", set={"warmup_slots": 100}, **LOCAL)


def test_exact_is_refused_on_21_cells_however_short_the_run():
    with pytest.raises(bpnet.InputError, match="21 neighbours is too large"):
        bpnet.run("cells-muting", set={"drops": 1, "slots": 10}, schemes=["exact"], **LOCAL)


def test_a_flow_too_weak_for_one_packet_is_starved(tmp_path):
    faint = {"drops": 3, "slots": 30, "radio.power_dbm": [0, 0, 0, 0, -70]}
    results = bpnet.run("femto-queues", set=faint, schemes=["reuse-1"], out=tmp_path, **LOCAL)
    assert results.rates("reuse-1").all() and entry(results)["starved"] == 3
    assert "mean delay leaves them out" in results.cautions[0]


def test_a_file_that_arrives_in_the_last_slot_starves_no_link(tmp_path):
    rare = {"drops": 200, "slots": 10, "traffic.file_kb": 10, "traffic.arrival_mbps": 0.5}
    results = bpnet.run("femto-queues", set=rare, schemes=["static"], out=tmp_path, **LOCAL)
    waiting, served = (results.array("static", name) > 0 for name in ("backlog", "delivered"))
    unserved = waiting.sum(axis=1)[~served.any(axis=1)]
    assert (unserved == 1).any() and entry(results, "static")["starved"] == (unserved >= 5).sum()


def test_a_link_whose_data_all_fell_in_the_warm_up_is_left_out(tmp_path):
    rare = {"drops": 4, "slots": 200, "warmup_slots": 100, "traffic.file_kb": 100, "traffic.arrival_mbps": 1}
    results = bpnet.run("femto-queues", set=rare, schemes=["reuse-1"], out=tmp_path, **LOCAL)
    rates = results.rates("reuse-1")
    assert not rates.all() and entry(results)["geomean_rate"] == pytest.approx(
        np.exp(np.log(rates[rates > 0]).mean())
    )


def test_with_absences_the_sum_rate_is_that_of_the_slots(tmp_path):
    changes = {"drops": 3, "slots": 10, "utility": {}, "network.absences": [{"links": [0], "slots": [0, 7]}]}
    schemes = ["reuse-1", "exhaustive"]
    results = bpnet.run("femto-onoff", set=changes, schemes=schemes, out=tmp_path, **LOCAL)
    sums = [results.array(name, "rates").sum(axis=2).mean() for name in schemes]
    assert entry(results)["mean_sum_rate"] == entry(results)["net_sum_rate"] == pytest.approx(sums[0])
    assert results.compare(*schemes).value == pytest.approx(sums[0] / sums[1])


def test_a_sweep_judges_each_point_by_its_own_utility(tmp_path):
    vary = {"utility": [{"kind": "log"}, {"kind": "sum-rate"}, {"kind": "log", "over_time": "marginal"}]}
    small = {"drops": 4, "slots": 1, "network.wall_loss_db": 0}
    sweep = bpnet.sweep(
        "femto-onoff", vary, set=small, schemes=["reuse-1", "exhaustive"], out=tmp_path, **LOCAL
    )
    shares = [row["value"] for row in sweep.table() if row["measure"] == "share_of_optimum"]
    assert max(shares[:4]) == 1 and "optimum" not in sweep._repr_html_()
    assert any("sum-rate" in text and "'exhaustive' starved" in text for text in sweep.cautions)
