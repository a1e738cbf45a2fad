from dataclasses import dataclass

import numpy as np
import pytest

import bpnet
from bpnet.protocols.shipped import SHIPPED

GAINS = np.random.default_rng(3).exponential(size=(3, 4, 4)) * (3 + 20 * np.eye(4))
VALUES = [100.0, 106.0, 112.0, 113.0, np.inf, 113.0, 114.0]
"""The third is within 10% of the second, but not of the last one sent."""


def moved(node, kind, new, old):
    return abs(new - old).max(axis=-1) > 0.1 * abs(old).max(axis=-1)


@dataclass
class Note:
    label: str
    value: float


class PlainTx(bpnet.Tx):
    def step(self, inbox):
        self.unicast(self.link, "value", {"note": Note("a", VALUES[self.round - 1])})

    def decide(self, inbox):
        return 0


class PlainRx(bpnet.Rx):
    def step(self, inbox):
        print("heard" * len(inbox), self.round)


class ManyTx(bpnet.BatchTx):
    def step(self, inbox):
        self.unicast("value", np.full(self.neighbours.shape, VALUES[self.round - 1]))

    def decide(self, inbox):
        return np.zeros(len(self.link), int)


@pytest.mark.parametrize("tx", [PlainTx, ManyTx])
def test_a_frame_is_compared_with_the_last_one_sent_in_its_slot(tx, tmp_path, capsys):
    protocol = bpnet.Protocol(tx, PlainRx, name="p", rounds=len(VALUES), send_if=moved)
    bpnet.run(
        {"slots": 2, "network": {"links": 1}}, schemes=[protocol], out=tmp_path, backend="local", report=False
    )
    heard = [int(line[-1]) for line in capsys.readouterr().out.splitlines() if "heard" in line]
    assert heard == [1, 3, 5, 6] * 2


@pytest.mark.parametrize("name", [name for name, each in SHIPPED.items() if each.rounds and name != "rota"])
def test_any_shipped_protocol_that_can_solve_takes_the_rule(name):
    def solve(rule, actors=1):
        protocol, session = SHIPPED[name].changed(send_if=rule), bpnet.Session("local", actors=actors)
        found = bpnet.solve(GAINS, protocol=protocol, rounds=8, session=session)
        return found.messages["bytes"], found.choices.tolist()

    plain, sparing = solve(None), solve(moved)
    assert solve(lambda node, kind, new, old: True) == plain
    assert solve(moved, "per-node") == sparing
    assert solve(lambda node, kind, new, old: False)[0] <= sparing[0] <= plain[0]
    assert name != "gaussian" or sparing[0] < 0.7 * plain[0]


def test_a_rule_that_reduces_over_the_wrong_axis_is_told_so():
    wrong = bpnet.GAUSSIAN.changed(send_if=lambda node, kind, new, old: new > old)
    with pytest.raises(bpnet.RunError, match="send_if must give True or False for each frame"):
        bpnet.solve(GAINS, protocol=wrong, backend="local")
