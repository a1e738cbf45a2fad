import csv

import numpy as np
import pytest

import bpnet
from bpnet.scenario.shipped import shipped_cases
from bpnet.trials.ranking.measures import DELAY_MS

LOCAL = {"backend": "local", "report": False}


def ends(figure):
    return pytest.approx([figure["value"], *figure["interval"]])


def runs_of(ranking):
    (case,) = ranking.summary["cases"].values()
    return {run["protocol"]: run for run in case["runs"]}


def plain_run(scenario, runs, tmp_path, **changes):
    changes |= {
        f"schemes.{name}.{key}": v for name, run in runs.items() for key, v in run["settings"].items()
    }
    return bpnet.run(scenario, set=changes, schemes=list(runs), out=tmp_path / "plain", **LOCAL)


@pytest.mark.filterwarnings("ignore:.* starved")
@pytest.mark.parametrize(
    ("case", "slots", "name", "baseline", "mhz"),
    [
        ("femto-air-2ms", 20, "flashlinq", "dcf", 5),
        pytest.param("cells-muting-10ms", 60, "rota", "controller", 20, marks=pytest.mark.slow),
    ],
)
def test_its_figures_are_those_of_a_plain_run(case, slots, name, baseline, mhz, tmp_path):
    ranking = bpnet.rank(case, schemes=[name, "reuse-3"], quick=True, out=tmp_path / "ranked", **LOCAL)
    runs, about = runs_of(ranking), ranking.summary["cases"][case]
    assert {name: run["free"] for name, run in runs.items()} == {
        name: False,
        baseline: False,
        "reuse-1": False,
        "static": True,
    }
    assert list(runs)[-1] == "static"
    assert list(about["refusals"]) == ["reuse-3"]
    assert runs[name]["settings"]["channel.stop_when_silent"]
    plain = plain_run(shipped_cases()[case], runs, tmp_path, drops=4, slots=slots)
    first, second = list(runs)[:2]
    assert plain.compare(first, second) == ends(runs[first]["over_best_other"])
    assert plain.compare("static", first) == ends(runs["static"]["over_best_other"])
    for each, run in runs.items():
        summary = plain.summary["schemes"][each]
        assert plain.compare(each, "reuse-1", "mean_sum_rate") == ends(run["mean_over_baseline"])
        assert run["delivered_mbps"]["value"] == pytest.approx(summary["geomean_rate"] * mhz)
        assert run["bytes"]["value"] == pytest.approx(summary["bytes_per_slot"])
        slot_ms = plain.scenario["airtime"]["slot_ms"]
        assert run["longest_gap_ms"] == plain.array(each, "longest_gap_slots").max() * slot_ms
    with (ranking.folder / "ranking.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["protocol"] == name)
    assert float(row["delivered_mbps_low"]) == runs[name]["delivered_mbps"]["interval"][0]


@pytest.mark.slow
def test_with_bursts_the_shortest_delay_comes_first(tmp_path):
    ranking = bpnet.rank("femto-bursts", schemes=["flashlinq"], quick=True, out=tmp_path / "ranked", **LOCAL)
    runs = runs_of(ranking)
    plain = plain_run(shipped_cases()["femto-bursts"], runs, tmp_path, drops=4, slots=600)
    delays = [plain.summary["schemes"][name]["delay_percentiles_ms"]["95"] for name in runs]
    assert [run["delay_95_ms"]["value"] for run in runs.values()] == pytest.approx(delays)
    assert delays[:-1] == sorted(delays[:-1])
    assert plain.compare("reuse-1", "flashlinq", "delay_percentile_95") == ends(runs["flashlinq"]["quality"])


def on_gains(tmp_path, gains, schemes, **keys):
    """A link with a gain of 1 gets 1 bit/s/Hz, on 5 MHz."""
    np.save(tmp_path / "gains.npy", np.array(gains, float))
    network = {"kind": "gains", "file": str(tmp_path / "gains.npy")}
    scenario = {"network": network, "radio": {"power_dbm": 30, "noise_dbm": 30}, **keys}
    return bpnet.rank(scenario, schemes=schemes, out=tmp_path / "out", **LOCAL)


def load_of(tmp_path, gains, **keys):
    traffic, case = {"arrival_mbps": 1, "packet_bytes": 6250}, {"measure": "heaviest_load"}
    ranking = on_gains(tmp_path, gains, ["reuse-1"], traffic=traffic, case=case, **keys)
    return runs_of(ranking)["reuse-1"]["delivered_mbps"]


def test_the_heaviest_load_is_that_of_a_queue_with_one_packet_a_slot(tmp_path):
    """With Poisson arrivals of `a` a slot, a packet stays 1 + a / (2 - 2 a) slots."""
    # The queues start empty, which shortens the delay of a run a little.
    waits = DELAY_MS / 10 - 1
    load = load_of(tmp_path, np.eye(2) * 1.000001, slots=600, drops=30)
    assert load["value"] == pytest.approx(5 * 2 * waits / (1 + 2 * waits), rel=0.03)
    assert 0.001 < load["interval"][1] / load["value"] - 1 < 0.03


def test_a_starved_link_counts_although_it_delivers_no_late_packet(tmp_path):
    assert load_of(tmp_path, np.diag([1, 1e-9]), slots=50, drops=4)["value"] == 0


def test_a_reference_that_starves_links_gives_way_to_the_best_scheme(tmp_path):
    (tmp_path / "rates.csv").write_text("sinr_db,rate\n5,1\n")
    keys = {
        "drops": 2,
        "slots": 20,
        "rate": {"table_file": str(tmp_path / "rates.csv")},
        "case": {"trials": 1},
    }
    ranking = on_gains(
        tmp_path, np.full((2, 2), 10), ["accord"], utility={"kind": "log", "over_time": "marginal"}, **keys
    )
    rows = {row["scheme"]: row for row in ranking.table()}
    assert (rows["accord"]["against"], rows["accord"]["value"], rows["accord"]["over_baseline"]) == (
        "accord",
        1,
        None,
    )


def test_without_a_single_file_there_is_no_delay_to_rank(tmp_path):
    with pytest.raises(bpnet.InputError, match="No file arrives"):
        on_gains(tmp_path, np.eye(2), ["reuse-1"], traffic={"arrival_mbps": 0})


def test_a_scheme_cannot_bring_a_kinder_medium(tmp_path):
    kinder = {"airtime": {"control_sinr_db": -100, "preamble_us": 0}, "channel": {"every_slots": 3}}
    keys = {"drops": 2, "slots": 6, "channel": {"medium": "air"}, "case": {"trials": 1}}
    scenario = {"schemes": {"flashlinq": kinder}, **keys}
    ranking = bpnet.rank(scenario, out=tmp_path / "kinder", **LOCAL)
    settings = runs_of(ranking)["flashlinq"]["settings"]
    assert settings["channel.every_slots"] == 3
    assert not {"airtime.control_sinr_db", "airtime.preamble_us"} & settings.keys()
    assert "without its airtime.control_sinr_db, airtime.preamble_us" in ranking.summary["notes"][0]
