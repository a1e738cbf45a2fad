"""What the figures of messages and of the sample slot are made from."""

import math

import pytest

from bpnet.report.beliefs import beliefs, courses
from bpnet.report.measures import Measures
from bpnet.report.messages import MOST_ROWS, frames_among, kinds_by_scheme, sequence
from bpnet.report.network_map import network_map, strong_edges
from bpnet.results.traces import read_trace


def showing(name, *rounds, choice=1):
    shown = [
        {"role": "tx", "round": round, "name": name, "link": 0, "values": values}
        for round, values in enumerate(rounds, 1)
    ]
    return {"watched": [0], "choices": [choice], "shown": shown}


def test_gaussian_sends_a_table_on_each_of_its_25_edges_in_every_round(femto):
    kinds = kinds_by_scheme(Measures(femto).outcomes, 6 * 12)
    table = next(kind for kind in kinds["gaussian"] if kind.label == "RX table")
    assert table.frames == {1: 25, 2: 25, 3: 25, 4: 25}
    assert table.counts["unicasts"] == table.counts["received"] == 100
    colours = {kind.label: kind.colour for kind in kinds["first-order"]}
    assert colours["RX table"] == table.colour
    assert len(set(colours.values())) == len(colours)


@pytest.mark.slow
def test_kinds_add_up_to_the_ledger_when_there_are_more_than_colours(awkward):
    kinds, totals = kinds_by_scheme(Measures(awkward).outcomes, 4)["odd"], awkward.summary["schemes"]["odd"]
    assert kinds[-1].label == "other kinds"
    assert totals["messages"]["lost"] > 0
    for name in ("broadcasts", "unicasts", "numbers", "bytes", "received", "lost", "late"):
        assert 4 * sum(kind.counts[name] for kind in kinds) == totals["messages"][name]


def test_strong_edges_follow_the_gains_unless_the_protocol_shows_its_own(awkward, run):
    for name in ("$x", "odd"):
        sample = awkward.sample(name)
        assert [e[:2] for e, s in zip(sample["edges"], strong_edges(sample), strict=True) if s] == [[0, 2]]
    scheme = {"protocol": "first-order", "strong_below_db": 25}
    sample = run({"schemes": {"wide": scheme}}).sample("wide")
    own = {rx: gain for rx, tx, gain in sample["edges"] if rx == tx}
    expected = [rx != tx and gain >= own[rx] / 10**2.5 for rx, tx, gain in sample["edges"]]
    assert strong_edges(sample).tolist() == expected
    assert strong_edges({**sample, "shown": []}).sum() < sum(expected)


def test_the_map_fills_the_transmitters_that_are_on(femto):
    sample = femto.sample("exhaustive")
    lines = network_map(sample, "#123456", False).axes[0].lines
    (filled,) = [line for line in lines if line.get_marker() == "^" and line.get_color() == "#123456"]
    on = [at for at, choice in zip(sample["positions_m"][0], sample["choices"], strict=True) if choice]
    assert 0 < len(on) < 5
    assert filled.get_xydata().tolist() == on


def test_a_sequence_holds_every_frame_among_its_links(femto):
    frames, whole = frames_among(read_trace(femto.path("gaussian", "sample.msgpack")), [0, 1, 2])
    assert whole
    assert len(frames) == 4 * 2 * 3 * 3


def test_a_long_sequence_ends_with_a_whole_round_and_marks_its_losses(awkward):
    frames, whole = frames_among(read_trace(awkward.path("odd", "sample.msgpack")), [0, 1, 2])
    assert not whole
    assert len(frames) == MOST_ROWS // 6 * 6
    kinds = kinds_by_scheme(Measures(awkward).outcomes, 4)["odd"]
    lines = sequence(frames, [0, 1, 2], kinds).axes[0].lines
    crosses = sum(len(line.get_xdata()) for line in lines if line.get_marker() == "x")
    assert crosses == sum(each.fate == "lost" for frame in frames for each in frame.deliveries) > 0


def test_scores_become_a_belief_with_u_and_a_lead_without():
    sample = showing("scores", [0, 0, 0], [0, math.log(3) / 2, -math.inf])
    assert courses(sample, {"u": 2}).nodes == {"TX 0 chose #1": pytest.approx({1: 1 / 3, 2: 3 / 4})}
    for settings in ({}, {"u": math.inf}, {"u": "text"}):
        assert courses(sample, settings).nodes == {"TX 0 chose #1": {1: 0, 2: math.log(3) / 2}}


def test_opposite_decisions_part_ways_in_the_belief_in_transmitting(femto):
    sample = showing("scores", [0, 0, 0], [math.log(6) / 2, 0, 0], choice=0) | {"silent": [[0]]}
    assert courses(sample, {"u": 2}).nodes == {"TX 0 chose #0": pytest.approx({1: 2 / 3, 2: 2 / 8})}
    assert courses(sample, {}).nodes == {"TX 0 chose #0": {1: 0, 2: -math.log(6) / 2}}
    assert "final choice" in courses(sample | {"silent": [[]]}, {"u": 2}).quantity
    sample = femto.sample("gaussian")
    shown = courses(sample, femto.scenario["schemes"]["gaussian"])
    assert shown.quantity.startswith("Belief in transmitting") and 0 < sum(sample["choices"]) < 5
    assert [course[5] > 0.5 for course in shown.nodes.values()] == [each > 0 for each in sample["powers_w"]]


def test_512_candidates_over_100_rounds_are_still_one_line():
    shown = courses(showing("scores", *[[0.0] * 512] * 101, choice=511), {"u": 1})
    (line,) = beliefs(shown, 100).axes[0].lines
    assert line.get_ydata() == pytest.approx([1 / 512] * 101)


@pytest.mark.parametrize("values", [[], [[1, 2], [3, 4]], [math.nan, 1], math.inf, 1e308])
def test_odd_values_are_passed_over(values):
    assert courses(showing("scores", values, values), {"u": 1}) is None
