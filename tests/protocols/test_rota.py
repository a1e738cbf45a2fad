"""`rota` in a small group, by worths, and in cells."""

import numpy as np
import pytest

import bpnet
from bpnet.model.utilities import Shannon
from bpnet.protocols.rota.codes import Report
from bpnet.protocols.rota.worths import Worths, phase_worths

DROWNING = [[1e3, 1e7], [1e7, 1e3]]
ALONE = np.log2(1 + 1e3)
AIR = {"medium": "air", "every_slots": 5, "stop_when_silent": True}
SILENCE_MS = 0.028
both_planners = pytest.mark.parametrize("group", [8, 0])


@pytest.fixture
def play(run_cells):
    """Plays pairs on the air, in slots of 1 ms."""

    def run(gains, group=8, slots=200, channel=(), **changes):
        changes |= {"channel": AIR | dict(channel), "airtime__slot_ms": 1, "schemes__rota__group": group}
        return run_cells(gains, "rota", kind="gains", slots=slots, **changes)

    return run


def last_pattern(results):
    """[drops, phases, links]."""
    return results.choices("rota")[:, -20:]


def talks(results):
    """Give the slots in which a frame was sent in the first drop."""
    return np.flatnonzero(results.array("rota", "coordination_ms")[0] > SILENCE_MS + 1e-9)


@pytest.mark.parametrize(("weights", "phases"), [([1, 1], [10, 10]), ([1, 3], [5, 15])])
def test_a_group_shares_time_by_its_weights(play, weights, phases):
    (on,) = last_pattern(play(DROWNING, slots=40, utility__weights=weights))
    assert on.sum(axis=0).tolist() == phases and (on.sum(axis=1) == 1).all()


def test_by_worths_two_links_come_to_take_turns(play):
    on = last_pattern(play(DROWNING, group=0, drops=5))
    assert (on.sum(axis=2) == 1).all() and on.sum(axis=1).min() >= 7


@both_planners
def test_links_that_hardly_disturb_each_other_stay_on(play, group):
    assert last_pattern(play([[1e4, 1], [1, 1e4]], group)).all()


def test_a_table_reaches_the_links_that_cannot_hear_each_other(play):
    """In this chain the ends share the phases that the middle link leaves, which is 2/3 of them."""
    gains = [[1e3, 1e7, 1e-6], [1e7, 1e3, 1e7], [1e-6, 1e7, 1e3]]
    (on,) = last_pattern(play(gains, slots=20))
    assert on.sum(axis=0).tolist() == [13, 7, 13] and (on[:, 0] == on[:, 2]).all()
    assert (on[:, 0] != on[:, 1]).all()


def test_nodes_whose_neighbours_differ_leave_their_groups(play):
    results = play([[1e3, 1e7, 0], [1e7, 1e3, 1e7], [0, 1e7, 1e3]])
    assert "worths" in (results.folder / "messages.csv").read_text()
    (on,) = last_pattern(results)
    assert on.any(axis=0).all() and (on[:, ::2] != on[:, 1:2]).all()


def test_subbands_are_shared_like_phases(play):
    results = play(DROWNING, slots=20, candidates={"kind": "subbands", "bands": 2, "allow_off": True})
    np.testing.assert_allclose(results.rates("rota"), ALONE / 2, rtol=0.05)


@both_planners
def test_it_falls_silent_and_wakes_when_a_link_joins(play, group):
    results = play(DROWNING, group, slots=800, network__absences=[{"links": [0], "slots": [0, 400]}])
    spoken, rates = talks(results), results.array("rota", "rates")[0]
    assert spoken[0] == 0 and spoken[spoken > 200][0] == 405 and spoken[-1] < 750
    assert rates[380:400, 1].mean() > 0.98 * ALONE
    assert rates[431:451, 0].mean() > ALONE / 4


@both_planners
def test_a_link_that_leaves_gives_its_phases_back(play, group):
    results = play(DROWNING, group, slots=300, network__absences=[{"links": [0], "slots": [100, 299]}])
    assert results.choices("rota")[0, 80:100, 1].sum() < 15 and last_pattern(results)[0, :, 1].all()


def test_it_talks_again_when_the_gains_drift(tmp_path):
    def late_talks(speed_mps):
        changes = {"drops": 1, "slots": 500, "radio.fading": "none", "network.speed_mps": speed_mps}
        out = tmp_path / str(speed_mps)
        results = bpnet.run(
            "femto-air", set=changes, schemes=["rota"], out=out, backend="local", report=False
        )
        return (talks(results) > 0).sum()

    assert late_talks(0) == 0 < late_talks(30)


@both_planners
def test_a_link_without_data_is_given_no_phases(play, group):
    results = play(DROWNING, group, traffic={"arrival_mbps": [0, 1000]})
    assert last_pattern(results)[0, :, 1].all()


@both_planners
def test_a_tx_that_hears_nothing_stays_on(play, group):
    assert play(DROWNING, group, slots=20, channel={"loss": 1.0}).choices("rota").all()


@both_planners
def test_it_makes_good_an_outage_and_lost_frames(play, group):
    results = play(DROWNING, group, 400, {"loss": 0.3, "outages": [{"slots": [0, 9]}]}, drops=10)
    assert results.choices("rota")[:, :10].all()
    assert (last_pattern(results).sum(axis=2) == 1).mean() > 0.9


def test_cells_that_drown_each_other_share_by_their_numbers_of_users(run_cells):
    gains, channel = [[1e6, 9e5]] * 3 + [[9e5, 1e6]], {"medium": "backhaul", "latency_ms": 1}
    results = run_cells(gains, "rota", slots=100, channel=channel, airtime__slot_ms=1)
    (on,) = last_pattern(results)
    assert (on.sum(axis=1) == 1).all() and 13 <= on[:, 0].sum() <= 17


def test_worths_are_the_rates_that_each_tx_gives_or_takes():
    faded, on = np.array([15.0, 2.0, 4.0]).reshape(1, 3, 1, 1), np.array([[[1, 1], [1, 0], [0, 1]]], bool)
    worths, rates = phase_worths(faded, on, 3, np.ones((1, 1)), np.zeros((1, 1)), Shannon())
    clear, first, second, both = np.log2(1 + 15 / np.array([1, 3, 5, 7]))
    expected = [[first, second], [clear - first, second - both], [first - both, clear - second]]
    np.testing.assert_allclose(worths[0], expected)
    np.testing.assert_allclose(rates, (first + second) / 2)


def test_a_report_survives_its_bytes():
    worths = np.random.default_rng(0).uniform(0, 9, (1, 3, 5))
    frame = Report(np.array([3.0]), np.array([0.4]), np.array([7]), np.array([[300, 65535]]), worths).packed()
    read = Report.unpacked(frame.astype(int), 2, 5)
    assert frame.shape == (1, Report.length(2, 5)) == (1, 16)
    assert (read.pause.tolist(), read.rivals.tolist()) == ([7], [[300, 65535]])
    np.testing.assert_allclose([read.weight[0], read.rate[0]], [3, 0.4], rtol=0.06)
    np.testing.assert_allclose(read.worths, worths, atol=9 / 15)


@pytest.mark.parametrize(("fades", "on"), [([1, 1], [1, 0]), ([1e-3, 1], [0, 0]), ([1, 1e-3], [1, 1])])
def test_a_tx_departs_from_its_pattern_only_in_a_deep_fade(fades, on):
    worths = Worths(1, 2, 2)
    worths.weights[:], worths.worths[0] = 1, [[5, 5], [-4.5, -5.5]]
    assert worths.departed(np.array([[True, False]]), np.array([fades])).tolist() == [on]


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        ("femto-bursts", {"channel.loss": 0.2, "traffic.arrival_mbps": 50, "network.speed_mps": 30}),
        (
            "femto-air",
            {"network.links": 14, "network.edges_below_noise_db": 0, "schemes.rota.follow_fading": True},
        ),
        ("cells-bursts", {"network.rings": 0, "traffic.file_kb": 10}),
    ],
)
@pytest.mark.parametrize("name", ["rota", "static"])
@pytest.mark.slow
def test_one_seed_gives_one_result_in_any_batch_and_placement(name, scenario, changes, session, tmp_path):
    changes = {"drops": 3, "slots": 25, **changes}
    together, apart = (
        bpnet.run(scenario, set=changes, schemes=[name], out=tmp_path / out, session=each, report=False)
        for out, each in (("a", session), ("b", bpnet.Session("local", batch=1, actors=4)))
    )
    assert not together.choices(name).all()
    for array in ("choices", "rates", "messages"):
        np.testing.assert_array_equal(together.array(name, array), apart.array(name, array))


def test_solve_refuses_it_and_does_not_pass_off_one_phase_as_the_answer():
    with pytest.raises(bpnet.InputError, match="pattern of 20 slots"):
        bpnet.solve(DROWNING, protocol="rota", backend="local")
