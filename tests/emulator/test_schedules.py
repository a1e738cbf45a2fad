"""Slot patterns and cheap silence, against cases worked by hand."""

import numpy as np
import pytest

import bpnet
from bpnet.trials.conformance.trial import check_protocol

GAINS = [[1e3, 1e2], [1e2, 1e3]]
FULL_POWER = 9
LEVELS = {"candidates.levels": FULL_POWER + 1}


class PlainPatterns(bpnet.Tx):
    """TX 0 plays two slots in turn. TX 1 plays three at first, and a single candidate from slot 4."""

    def step(self, inbox):
        self.broadcast("tick")

    def decide(self, inbox):
        return [[1, 2], [3, 4, 5] if self.slot < 4 else 6][self.link]


class BatchPatterns(bpnet.BatchTx):
    def step(self, inbox):
        self.broadcast("tick", self.link)

    def decide(self, inbox):
        return np.array([[1, 2] * 3, [3, 4, 5] * 2 if self.slot < 4 else [6] * 6])[self.link]


@pytest.mark.parametrize("tx", [PlainPatterns, BatchPatterns])
@pytest.mark.parametrize(
    ("channel", "first", "second"),
    [
        ({}, [1, 2, 1, 2, 1, 2, 1, 2], [3, 4, 5, 3, 6, 6, 6, 6]),
        ({"medium": "air", "every_slots": 5}, [1, 2, 1, 2, 1, 2, 1, 2], [3, 4, 5, 3, 4, 6, 6, 6]),
        ({"medium": "backhaul", "latency_ms": 1}, [9, 9, 1, 2, 1, 2, 1, 2], [9, 9, 5, 3, 4, 5, 6, 6]),
    ],
)
def test_a_tx_plays_its_pattern_by_the_true_slot_number(on_gains, tx, channel, first, second):
    protocol = bpnet.Protocol(tx, bpnet.BatchRx, name="p", rounds=1)
    results = on_gains(GAINS, protocol, {**LEVELS, "slots": 8, "channel": channel})
    assert results.choices("p")[0].T.tolist() == [first, second]
    power = np.array([first[-1], second[-1]]) / FULL_POWER
    assert results.array("p", "rates")[0, -1] == pytest.approx(
        np.log2(1 + 1e3 * power / (1 + 1e2 * power[::-1]))
    )


@pytest.mark.parametrize("pattern", [[], [0] * 257, [[0, 1]], [0, 2], [0, -1], [0.0, 1.0], [0, [1]]])
def test_a_bad_pattern_is_refused(on_gains, pattern):
    tx = type("Tx", (bpnet.Tx,), {"decide": lambda self, inbox: pattern})
    with pytest.raises(bpnet.RunError, match="For a slot pattern, give 1 to 256 indices"):
        on_gains(GAINS, bpnet.Protocol(tx, bpnet.Rx, name="p"), {})


def test_solve_takes_a_pattern_of_one_slot_alone():
    def solve(pattern):
        tx = type("Tx", (bpnet.Tx,), {"decide": lambda self, inbox: pattern})
        return bpnet.solve(GAINS, protocol=bpnet.Protocol(tx, bpnet.Rx), backend="local")

    assert solve([1]).choices.tolist() == [[1, 1]]
    with pytest.raises(bpnet.InputError, match="pattern of 2 slots, but solve makes one decision"):
        solve([1, 0])


def test_check_finds_a_length_that_depends_on_the_batch():
    class Tx(bpnet.BatchTx):
        def decide(self, inbox):
            return np.zeros((len(self.link), 1 + len(self.link)), int)

    findings = check_protocol(bpnet.Protocol(Tx, bpnet.BatchRx, name="p", rounds=0), {})
    assert "rows-mixed" in [fault.kind for fault in findings.faults]


def speaks(node, half_round):
    """Link 0 sends in one half-round alone, whose number is the drop's own gain over 1,000, less 1."""
    if node.link == 0 and round(node.gains[0] / 1e3) - 1 == half_round:
        node.broadcast("x")


class OnceTx(bpnet.Tx):
    def step(self, inbox):
        speaks(self, 2 * self.round - 1)

    def decide(self, inbox):
        return self.slot % FULL_POWER


class OnceRx(bpnet.Rx):
    def step(self, inbox):
        speaks(self, 2 * self.round)


ONCE = bpnet.Protocol(OnceTx, OnceRx, name="once", rounds=2, kinds=["x"])
LAST_HALF_ROUND = [[[1e3 * (half + 1), 1e2], [1e2, 1e3]] for half in range(5)]
FIVE_DROPS = {**LEVELS, "drops": 5, "slots": 12, "network.stack": "first"}


@pytest.mark.parametrize("loss", [0, 1])
def test_on_the_air_a_coordination_is_charged_up_to_its_last_frame(on_gains, loss):
    channel = {"medium": "air", "stop_when_silent": True, "loss": loss}
    results = on_gains(LAST_HALF_ROUND, ONCE, {**FIVE_DROPS, "channel": channel})
    # A half-round has two turns of 8 us and a turnaround of 20. The frame has 5 bytes and a header of 4.
    half, frame, noticing = 36, 8 * 9 / 10, 28
    expected_us = [noticing, *(k * half + frame + noticing for k in (1, 2, 3)), 4 * half + frame]
    assert 1000 * results.array("once", "coordination_ms")[:, 3] == pytest.approx(expected_us)
    assert 1000 * results.array("once", "air_share") == pytest.approx(expected_us)
    whole = on_gains(LAST_HALF_ROUND, ONCE, {**FIVE_DROPS, "channel": {"medium": "air", "loss": loss}})
    assert 1000 * whole.array("once", "coordination_ms")[0, 3] == pytest.approx(4 * half)
    assert (whole.choices("once") == results.choices("once")).all()


def test_on_a_backhaul_each_drops_decision_holds_as_soon_as_silence_is_noticed(on_gains):
    channel = {"medium": "backhaul", "latency_ms": 1, "stop_when_silent": True}
    results = on_gains(LAST_HALF_ROUND, ONCE, {**FIVE_DROPS, "channel": channel})
    waits = [1, 2, 3, 4, 4]
    assert results.array("once", "coordination_ms")[:, ::4].tolist() == [[each] * 3 for each in waits]
    for wait, choices in zip(waits, results.choices("once")[..., 0].tolist(), strict=True):
        assert choices == ([FULL_POWER] * wait + [0] * 4 + [4] * 4 + [8] * 4)[:12]


def test_on_the_ideal_medium_silence_changes_nothing(on_gains):
    quiet, plain = (
        on_gains(GAINS, ONCE, {**LEVELS, "channel.stop_when_silent": each}) for each in (True, False)
    )
    assert quiet.table() == plain.table() and "affects no scheme" in quiet.cautions[0]


class EverythingTx(bpnet.Tx):
    """Its frames and its pattern depend on all that a node can now be told."""

    def step(self, inbox):
        if self.rng.random() < 0.3:
            self.broadcast("x", np.sum(self.last_rate))

    def decide(self, inbox):
        told = np.sum(self.last_rate + self.backlog_packets) + 1e13 * self.last_interference.sum()
        seed = int(1e3 * told + 1e9 * sum(self.gains.values())) + len(inbox)
        return np.random.default_rng(seed).integers(2, size=1 + seed % 5)


class EverythingRx(bpnet.BatchRx):
    def step(self, inbox):
        self.broadcast(
            "y", self.last_interference.sum(axis=1), inbox.read("x", np.zeros(self.neighbours.shape))[:, 0]
        )


@pytest.mark.parametrize(
    ("scenario", "more"),
    [
        ("femto-air", {"network.speed_mps": 30}),
        ("cells-muting", {"network.rings": 0, "network.bias_db": [0, 6, 0]}),
    ],
)
def test_all_of_it_gives_one_result_on_actors_and_in_one_process(ray_session, tmp_path, scenario, more):
    changes = {
        **{"drops": 3, "slots": 12, "warmup_slots": 3, "channel.stop_when_silent": True, **more},
        **{"traffic": {"arrival_mbps": 20, "file_kb": 6}, "channel.tx_cross_gains": "mean"},
        "network.absences": [{"links": [1], "slots": [0, 4]}],
    }
    protocol = bpnet.Protocol(EverythingTx, EverythingRx, name="p", rounds=2)
    sessions = bpnet.Session("local", batch=1), bpnet.Session("local", actors=3), ray_session
    first, *others = (
        bpnet.run(
            scenario, set=changes, schemes=[protocol], out=tmp_path / str(k), session=each, report=False
        )
        for k, each in enumerate(sessions)
    )
    assert len(np.unique(first.array("p", "coordination_ms"))) > 2
    for other in others:
        assert other.table() == first.table() and (other.choices("p") == first.choices("p")).all()
