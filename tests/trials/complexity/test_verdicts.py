"""The paper's two tables, and protocols whose growth is known by construction."""

import numpy as np
import pytest

import bpnet
from bpnet.scenario.plugins import make_scheme
from bpnet.trials.complexity import ladders
from bpnet.trials.complexity.verdicts import exponent, judge


def judged(protocol, **settings):
    return {(cell.role, cell.cost): cell for cell in judge(make_scheme("tried", protocol, settings))}


def along(cell, axis, total):
    return cell.as_json()["growth"][axis][total]


@pytest.fixture(scope="module")
def paper():
    return {name: judged(name, rounds=2) for name in ("exact", "gaussian", "first-order")}


@pytest.fixture
def short_ladders(monkeypatch):
    monkeypatch.setattr(ladders, "SIZES", (1, 2, 4, 8, 16))


@pytest.mark.parametrize(
    ("name", "role", "cost", "claimed", "measured", "bounded"),
    [
        ("exact", "tx", "communication", "C N", "weak^1.0 strong^1.0 candidates^1.0", None),
        ("exact", "rx", "communication", "C N", "weak^1.0 strong^1.0 candidates^1.0", None),
        ("exact", "tx", "computation", "C N", "weak^1.0 strong^1.0 candidates^1.0", None),
        ("exact", "rx", "computation", "C^N", "2.0^weak 2.0^strong candidates^3.0", None),
        ("gaussian", "tx", "communication", "N", "weak^1.0 strong^1.0 candidates^1.0", "candidates"),
        ("gaussian", "rx", "communication", "C N", "weak^1.0 strong^1.0 candidates^1.0", None),
        ("gaussian", "tx", "computation", "C N", "weak^1.0 strong^1.0 candidates^1.0", None),
        ("gaussian", "rx", "computation", "N", "weak^1.0 strong^1.0 candidates^2.0", "candidates"),
        ("first-order", "tx", "communication", "1", "weak^0.0 strong^1.0 candidates^1.0", "strong"),
        ("first-order", "rx", "communication", "1", "weak^0.0 strong^1.0 candidates^1.0", "strong"),
        ("first-order", "tx", "computation", "N", "weak^1.0 strong^1.0 candidates^1.0", "candidates"),
        ("first-order", "rx", "computation", "N", "weak^1.0 strong^1.0 candidates^2.0", "candidates"),
    ],
)
def test_the_papers_cell(paper, name, role, cost, claimed, measured, bounded):
    cell = paper[name][role, cost]
    assert (cell.claim.text, cell.measured) == (claimed, measured)
    assert cell.verdict == ("holds-if" if bounded else "holds")
    assert not bounded or cell.why.startswith(f"Holds if the {bounded}")


@pytest.mark.parametrize("role", ["tx", "rx"])
def test_first_order_transmissions_are_flat_to_64_weak_neighbours_and_gaussian_ones_linear(paper, role):
    first, gaussian = (paper[name][role, "communication"] for name in ("first-order", "gaussian"))
    weak = [1, 2, 4, 8, 16, 32, 64]
    assert along(first, "weak", "sizes") == along(gaussian, "weak", "sizes") == weak
    assert along(first, "weak", "frames") == [3] * 7
    assert along(first, "weak", "receptions") == [count + 4 for count in weak]
    assert along(gaussian, "weak", "frames") == [count + 2 for count in weak]
    assert along(gaussian, "weak", "numbers") == [2 * (count + 2) for count in weak]


@pytest.mark.usefixtures("short_ladders")
@pytest.mark.parametrize("name", ["accord", "fplinq", "flashlinq", "itlinq", "pricing", "gibbs"])
@pytest.mark.slow
def test_the_other_protocols_send_a_constant_and_work_linearly(name):
    assert [cell.verdict for cell in judged(name, rounds=4).values()] == ["holds"] * 4


class Idle(bpnet.Tx):
    def decide(self, inbox):
        return 0


def rx_cell(step, cost, claim, base=bpnet.Rx, rounds=1, **more):
    rx = type("Rx", (base,), {"step": step})
    claims = bpnet.Claims(**{f"rx_{cost}": claim})
    (cell,) = judged(bpnet.Protocol(Idle, rx, rounds=rounds, claims=claims, **more)).values()
    return cell


def to_everyone(self, inbox):
    for link in self.neighbours:
        self.unicast(link, "price", 1.0)


def to_everyone_without_payload(self, inbox):
    for link in self.neighbours:
        self.unicast(link, "knock")


def gains_behind_a_long_preamble(self, inbox):
    self.broadcast("all", np.zeros(5000 + len(self.neighbours)))


@pytest.mark.usefixtures("short_ladders")
@pytest.mark.parametrize("step", [to_everyone, to_everyone_without_payload, gains_behind_a_long_preamble])
def test_communication_that_is_claimed_constant_but_linear_fails(step):
    assert rx_cell(step, "communication", "1").verdict == "fails"
    assert rx_cell(step, "communication", "N").verdict == "holds"


def by_chance(self, inbox):
    if self.rng.random() < 0.15:
        self.broadcast("maybe", 1.0)


@pytest.mark.usefixtures("short_ladders")
def test_sending_by_chance_is_not_mistaken_for_growth():
    assert rx_cell(by_chance, "communication", "1", rounds=6).verdict == "holds"


def nested_loops(self, inbox):
    for _ in self.neighbours:
        for _ in self.neighbours:
            pass


def a_sum_in_a_loop(self, inbox):
    self.others = [sum(self.gains.values()) - gain for gain in self.gains.values()]


def an_array_of_its_own(self, inbox):
    own = np.ones(self.neighbours.shape[1])
    self.total = np.outer(own, own).sum()


def one_line_under_much_linear_work(self, inbox):
    self.table = np.zeros((self.neighbours.size, 500))
    self.rank = self.gains[:, None] > self.gains[..., None]


@pytest.mark.parametrize(
    ("step", "base"),
    [
        (nested_loops, bpnet.Rx),
        (a_sum_in_a_loop, bpnet.Rx),
        (an_array_of_its_own, bpnet.BatchRx),
        (one_line_under_much_linear_work, bpnet.BatchRx),
    ],
)
def test_computation_that_is_claimed_linear_but_quadratic_fails(step, base):
    cell = rx_cell(step, "computation", "N", base)
    assert cell.verdict == "fails"
    assert "test_verdicts.py:" in cell.why
    assert cell.growths[0].exponent == 2


def one_broadcast(self, inbox):
    self.broadcast("gain", self.gains[self.link] * self.utility().max())


def a_table_of_pairs(self, inbox):
    self.pairs = self.candidates - self.candidates.T


@pytest.mark.usefixtures("short_ladders")
def test_what_the_emulator_does_is_not_the_nodes_work():
    assert rx_cell(one_broadcast, "computation", "C").verdict == "holds"


@pytest.mark.usefixtures("short_ladders")
@pytest.mark.parametrize(("claim", "verdict"), [("N", "holds-if"), ("C N", "fails"), ("C^2", "holds")])
def test_a_claim_fails_on_what_it_names_and_is_conditional_on_the_rest(claim, verdict):
    assert rx_cell(a_table_of_pairs, "computation", claim).verdict == verdict


def every_subset(self, inbox):
    self.subsets = np.zeros(2 ** len(self.neighbours))


def test_undeclared_exponential_work_fails_before_it_exhausts_memory():
    cell = rx_cell(every_subset, "computation", "N^2")
    assert (cell.verdict, cell.measured) == ("fails", "2.0^weak 2.0^strong candidates^0.0")


@pytest.mark.usefixtures("short_ladders")
def test_a_ladder_that_the_protocol_refuses_is_left_out():
    cell = rx_cell(to_everyone, "communication", "N", unfit=lambda size: size.candidates > 2 and "on/off")
    assert cell.measured == "weak^1.0 strong^1.0"
    with pytest.raises(bpnet.InputError, match="pairs only"):
        rx_cell(to_everyone, "communication", "N", unfit=lambda size: size.neighbours > 3 and "pairs only")


@pytest.mark.parametrize(
    ("costs", "power"),
    [
        ([0, 0, 0, 0], 0),
        ([5, 5, 5, 50], 0),
        ([0, 0, 0, 7], 0),
        ([9, 8, 7, 6], 0),
        ([1001, 1002, 1004, 1008], 1),
        ([1, 4, 16, 64], 2),
        ([500 * n + n**2 for n in (1, 2, 4, 8, 16)], 2),
        ([0, 0, 8, 64], 3),
    ],
)
def test_the_exponent_of_a_series(costs, power):
    assert exponent(np.array(costs, float)) == power
