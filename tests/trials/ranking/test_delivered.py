import csv
from dataclasses import replace

import numpy as np
import pytest

import bpnet
from bpnet.results.statistics import means
from bpnet.scenario.plugins import make_scheme
from bpnet.trials.ranking.cases import HEAVIEST_LOAD, WITH_OVERHEAD, overhead_case, shipped_case
from bpnet.trials.ranking.leaderboard import Leaderboard
from bpnet.trials.ranking.playing import DELAY_MS, Entrant, SchemeResult, heaviest_load
from bpnet.trials.ranking.run import SEED, _carry_out, run_ranking


def test_the_cases_have_their_media_and_enough_slots():
    facts = {}
    for name in WITH_OVERHEAD:
        case = overhead_case(name, SEED, quick=False)
        channel, slot_ms = case.scenario.channel, case.scenario.airtime.slot_ms
        facts[name] = (
            channel.medium,
            slot_ms if channel.medium == "air" else channel.latency_ms,
            len(case.world.links),
        )
        assert case.world.slots >= 200 or name.startswith("femto-air")
    assert list(facts.values()) == [
        ("air", 1, 5),
        *[("air", 2, links) for links in (5, 5, 5, 50, 1000)],
        ("backhaul", 1, 21),
        ("backhaul", 5, 21),
    ]


@pytest.mark.parametrize(
    ("case", "scenario", "changes", "name", "reference"),
    [
        ("femto-air-2ms", "femto-air", {"airtime.slot_ms": 2, "slots": 20}, "flashlinq", "exhaustive"),
        ("cells-muting-5ms", "cells-muting", {"channel.latency_ms": 5, "slots": 60}, "benefit", "reuse-1"),
    ],
)
def test_its_figures_are_those_of_a_plain_run(case, scenario, changes, name, reference, tmp_path):
    ranking, folder = run_ranking(
        cases=[case], schemes=[name, "reuse-1", "reuse-3"], quick=True, out=tmp_path / "a"
    )
    runs = {run["protocol"]: run for run in ranking["cases"][case]["runs"]}
    run = runs[name]
    own = {f"schemes.{name}.{key}": value for key, value in (run["options"] | run["settings"]).items()}
    plain = bpnet.run(
        scenario,
        set={"seed": SEED, "drops": 4, **changes, **own},
        schemes=[name, "reuse-1", reference],
        out=tmp_path / "b",
        report=False,
        backend="local",
    )
    for key, other in (("quality", reference), ("over_best_other", "reuse-1")):
        paired = plain.compare(name, other)
        assert [run[key]["value"], *run[key]["interval"]] == pytest.approx(
            [paired.value, paired.low, paired.high]
        )
    summary, bandwidth_mhz = (
        plain.summary["schemes"][name],
        overhead_case(case, 0, True).scenario.radio.bandwidth_mhz,
    )
    assert run["delivered_mbps"]["value"] == pytest.approx(summary["geomean_rate"] * bandwidth_mhz)
    assert run["coordination_ms"]["value"] == pytest.approx(summary["coordination_ms"])
    assert list(ranking["cases"][case]["refusals"]) == ["reuse-3"]
    with (folder / "ranking.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["protocol"] == name)
    assert float(row["delivered_mbps"]) == run["delivered_mbps"]["value"]


def load_of(tmp_path, gains, slots, drops):
    """Links of 1 bit/s/Hz for a gain of 1, on 5 MHz, under reuse-1."""
    np.save(tmp_path / "gains.npy", np.array(gains, float))
    changes = {
        "network": {"kind": "gains", "file": str(tmp_path / "gains.npy")},
        "radio": {"power_dbm": 30, "noise_dbm": 30},
        "airtime.slot_ms": 10,
        "traffic.packet_bytes": 6250,
        "slots": slots,
    }
    case = replace(shipped_case("femto-queues", 1, range(drops), changes), measure=HEAVIEST_LOAD)
    (run,) = _carry_out([heaviest_load(Entrant(case, "reuse-1", "reuse-1", tmp_path), {})], None)
    return means.sum_rate(run.rates)


def test_the_heaviest_load_is_that_of_a_queue_with_one_packet_a_slot(tmp_path):
    """With Poisson arrivals of `a` a slot, a packet stays 1 + a / (2 - 2 a) slots."""
    # The queues start empty, which shortens the delay of a run a little.
    waits = DELAY_MS / 10 - 1
    load = load_of(tmp_path, np.eye(2) * 1.000001, slots=600, drops=30)
    assert load.value == pytest.approx(5 * 2 * waits / (1 + 2 * waits), rel=0.03)
    assert 0.001 < (load.interval[1] - load.value) / load.value < 0.03


def test_a_starved_link_counts_although_it_delivers_no_late_packet(tmp_path):
    assert load_of(tmp_path, np.diag([1, 1e-9]), slots=50, drops=4).value == 0


def test_a_scheme_on_a_few_easy_drops_is_not_put_first():
    def made_up(name, rates):
        return SchemeResult(
            make_scheme(name, name, {}), {}, np.array(rates, float)[:, None], *np.zeros((4, len(rates)))
        )

    runs = [made_up("exact", [7, 7]), made_up("gibbs", [8, 8, 1, 1]), made_up("itlinq", [4, 4, 1, 1])]
    leaderboard = Leaderboard(overhead_case("femto-air", SEED, True), np.ones((4, 1)))
    assert [run.scheme.name for run in leaderboard.in_order(runs)] == ["gibbs", "exact", "itlinq"]
