"""On every medium, Ray gives what one process gives: with any number of actors, and after a death."""

import numpy as np
import pytest

import bpnet
from bpnet.study.progress import Listener
from tests.cluster.tools import outcome, plan_faults, study

MEDIA = {
    "ideal": ({}, {}),
    "planned turns": ({"medium": "air"}, {}),
    "drawn turns": ({"medium": "air"}, {"turns": 3}),
    "backhaul": ({"medium": "backhaul", "latency_ms": 3}, {}),
}


def on(medium, faults=""):
    channel, airtime = MEDIA[medium]
    scenario = study(faults, drops=3, slots=5)
    return {**scenario, "channel": scenario["channel"] | channel, "airtime": airtime}


def timed_outcome(results):
    arrays = ("rates", "coordination_ms", "too_weak", "collided")
    return outcome(results.folder), [results.array("mine", name).tolist() for name in arrays]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    return {
        medium: bpnet.run(on(medium), out=tmp_path_factory.mktemp("local"), backend="local", report=False)
        for medium in MEDIA
    }


def test_the_media_differ_and_drawn_turns_collide(local):
    assert len({results.array("mine", "rates").tobytes() for results in local.values()}) == len(MEDIA)
    assert np.any(local["drawn turns"].array("mine", "collided"))


@pytest.mark.parametrize("medium", MEDIA)
@pytest.mark.parametrize("actors", [10, 3, 1])
def test_ray_agrees_with_one_process(run, local, actors, medium):
    results = run(on(medium), actors=actors)
    assert timed_outcome(results) == timed_outcome(local[medium])
    assert results.summary["runtime"]["actors"] == actors


@pytest.mark.parametrize("medium", MEDIA)
def test_so_it_does_after_an_actor_is_killed(run, local, tmp_path, medium):
    results = run(on(medium, plan_faults(tmp_path / "faults", "SIGKILL")), actors=3)
    assert timed_outcome(results) == timed_outcome(local[medium])
    assert results.summary["runtime"]["recoveries"] == 1


def test_a_sweep_on_ray_says_at_which_point_a_scheme_overran(ray_session, tmp_path):
    notes = []

    class Noting(Listener):
        note = notes.append

    vary = {"airtime.slot_ms": [10, 0.01]}
    bpnet.sweep(on("planned turns"), vary, out=tmp_path, session=ray_session, report=False, listener=Noting())
    (warning,) = (note for note in notes if "overran" in note)
    assert warning.startswith("At airtime.slot_ms=0.01: 'mine' overran 15 period(s)")
