import numpy as np
import pytest

import bpnet
from bpnet.errors import InputError
from bpnet.scenario.shipped import shipped_cases
from bpnet.trials.ranking.cases import load_case

RELEASED = {
    "femto-air": ("air", 1, 5, 100),
    "femto-air-2ms": ("air", 2, 5, 100),
    "femto-subbands-air": ("air", 2, 5, 200),
    "femto-queues-air": ("air", 2, 5, 500),
    "d2d-50-air": ("air", 2, 50, 200),
    "city-air": ("air", 2, 1000, 200),
    "cells-muting": ("backhaul", 1, 21, 300),
    "cells-muting-5ms": ("backhaul", 5, 21, 300),
}


@pytest.mark.parametrize("name", [name for name in shipped_cases() if "dense" not in name])
def test_a_shipped_case_is_a_scenario_whose_search_meets_no_reported_drop(name):
    case = load_case(shipped_cases()[name], {"seed": 1000})
    trials, confirming = (set(each.drops) for each in case.for_search())
    assert len({*trials, *confirming, *case.drops}) == len(trials) + len(confirming) + len(case.drops)
    if name in RELEASED:
        ms = case.scenario.airtime.slot_ms if case.medium == "air" else case.scenario.channel.latency_ms
        assert (case.medium, ms, len(case.world.links), case.world.slots) == RELEASED[name]


def on_a_stack(tmp_path, instances, **changes):
    np.save(tmp_path / "gains.npy", np.random.default_rng(0).uniform(0.1, 1, (instances, 3, 3)))
    network = {"kind": "gains", "file": str(tmp_path / "gains.npy"), "stack": "first"}
    return load_case({"network": network}, changes)


@pytest.mark.parametrize(
    ("instances", "first_drop", "drops", "left"),
    [(30, 0, 30, 20), (30, 0, 10, 10), (30, 25, 12, 12), (30, 0, 100, 20), (2, 0, 2, 1), (300, 7, 300, 260)],
)
def test_the_search_meets_other_networks_of_a_file(tmp_path, instances, first_drop, drops, left):
    case = on_a_stack(tmp_path, instances, first_drop=first_drop, drops=drops)
    searched = {drop % instances for each in case.for_search() for drop in each.drops}
    assert searched and not searched & {drop % instances for drop in case.drops}
    assert case.drops == range(first_drop, first_drop + left)
    assert any(f"drops = {left}" in note for note in case.notes) == (left < drops)


def test_it_tells_how_the_file_was_read_but_calls_no_setting_of_the_medium_idle(tmp_path):
    notes = on_a_stack(tmp_path, 30, drops=10, channel={"medium": "air"}).notes
    assert notes[0].startswith("Read ")
    assert not any("affects no scheme" in note for note in notes)


@pytest.mark.parametrize(("instances", "fading"), [(1, "none"), (4, "rayleigh")])
def test_it_says_when_no_network_can_be_held_out(tmp_path, instances, fading):
    case = on_a_stack(tmp_path, instances, drops=50, radio={"fading": fading})
    assert len(case.drops) == 50
    assert "none is held out" in case.notes[-1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"measure": "heaviest_load"}, r"\[case\].*needs queues"),
        ({"measure": "speed"}, "geomean_rate"),
        ({"reference": "exhuastive"}, r"\[case\].*exhaustive"),
        ({"trails": 3}, "trials"),
        ({"trials": 0}, "case.trials"),
    ],
)
def test_bad_keys_are_refused(keys, words, tmp_path):
    with pytest.raises(InputError, match=words):
        bpnet.rank({"case": keys}, out=tmp_path / "out")
    assert not list(tmp_path.iterdir())
