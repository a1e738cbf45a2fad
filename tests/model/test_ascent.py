"""`central`, and `exhaustive` on cells, against searches that score whole networks one by one."""

import itertools

import numpy as np
import pytest

import bpnet
from bpnet.model import search
from bpnet.model.candidates import Bands

FAMILIES = [
    ({"kind": "levels", "levels": 3}, Bands(1, 3)),
    ({"kind": "subbands", "bands": 2, "allow_off": True}, Bands(2)),
    ({"kind": "subbands", "bands": 2, "shared_budget": True}, Bands(2, 2, True, False)),
]


def worth(gains, cell, weights, powers, price=0.0):
    """The sum of the cells' utilities, at powers [stations, bands]."""
    received = gains[:, :, None] * powers * np.isin(range(len(powers)), cell)[:, None]
    signal = received[np.arange(len(cell)), cell]
    worths = weights[:, None] * np.log2(1 + signal / (1 / powers.shape[1] + received.sum(axis=1) - signal))
    return sum(worths[cell == each].max(axis=0).mean() - price * powers[each].sum() for each in set(cell))


def climb(value, choices, count):
    while True:
        trials = [[*choices[:k], c, *choices[k + 1 :]] for k in range(len(choices)) for c in range(count)]
        if value(top := max(trials, key=value)) <= value(choices) + 1e-9:
            return choices
        choices = top


@pytest.mark.parametrize(("candidates", "family"), FAMILIES)
def test_on_cells(run_cells, candidates, family):
    rng = np.random.default_rng(5)
    gains, weights = 10 ** rng.uniform(-1, 2, (6, 7, 4)) * (rng.random((6, 7, 4)) < 0.9), rng.uniform(1, 3, 7)
    utility, powers = {"weights": weights, "price_per_w": 0.3}, family.vectors()
    results = run_cells(gains, "central", "exhaustive", drops=6, candidates=candidates, utility=utility)
    assert results.summary["optimum"] == "exhaustive"
    for drop, each in enumerate(gains):

        def value(choices, each=each):
            return worth(each, each.argmax(axis=1), weights, powers[list(choices)], 0.3)

        busy, climbed = np.unique(each.argmax(axis=1)), climb(value, [len(powers) - 1] * 4, len(powers))
        assert results.choices("central")[drop, 0, busy].tolist() == np.take(climbed, busy).tolist()
        optimum = max(map(value, itertools.product(range(len(powers)), repeat=4)))
        assert results.array("exhaustive", "utility")[drop, 0] == pytest.approx(optimum)


@pytest.mark.parametrize(("candidates", "family"), FAMILIES)
def test_on_pairs(run_cells, candidates, family):
    gains, powers = 10 ** np.random.default_rng(6).uniform(-1, 2, (4, 6, 6)), family.vectors()
    results = run_cells(gains, "central", kind="gains", drops=4, candidates=candidates, utility={})
    assert results.summary["optimum"] is None
    for each, found in zip(gains, results.choices("central")[:, 0], strict=True):

        def value(choices, each=each):
            return worth(each, np.arange(6), np.ones(6), powers[choices])

        assert found.tolist() == climb(value, [len(powers) - 1] * 6, len(powers))


@pytest.mark.parametrize("links_a_change", [1, 8])
def test_changes_made_side_by_side_end_where_no_one_change_helps(monkeypatch, links_a_change):
    monkeypatch.setattr(search, "ONE_CHANGE_UP_TO_LINKS", 0)
    monkeypatch.setattr(search, "_LINKS_A_CHANGE", links_a_change)
    apart = np.abs(np.arange(40)[:, None] - np.arange(40))
    gains = 10 ** np.random.default_rng(7).uniform(0, 2, (40, 40)) * (apart <= 2)
    found = bpnet.solve(gains, protocol="central", power=1, noise=1, backend="local").choices[0].tolist()

    def value(choices):
        return worth(gains, np.arange(40), np.ones(40), np.array(choices, float)[:, None])

    assert 5 < sum(found) < 30
    assert climb(value, found, 2) == found


def test_twins_that_would_both_give_way_are_parted():
    twins = np.kron(np.eye(40), np.full((2, 2), 100.0))
    found = bpnet.solve(twins, protocol="central", power=1, noise=1, backend="local").choices
    assert (found.reshape(40, 2).sum(axis=1) == 1).all()
