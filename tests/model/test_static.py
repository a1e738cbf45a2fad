"""The baseline `static`, against closed forms and the best time sharing."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import bpnet
from bpnet.scenario.plugins import describe_protocols

DROWNING = [[1e3, 1e9], [1e9, 1e3]]
ALONE = np.log2(1 + 1e3)


def best_time_sharing(gains):
    """Give the largest geometric mean over all shares of time among the on/off choices."""
    on = np.array(list(itertools.product([0, 1], repeat=len(gains))))
    rates = np.log2(1 + on * np.diag(gains) / (1 + on @ (gains - np.diag(np.diag(gains))).T))
    found = minimize(
        lambda shares: -np.log(shares @ rates + 1e-12).mean(),
        np.full(len(on), 1 / len(on)),
        bounds=[(0, 1)] * len(on),
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
    )
    return np.exp(-found.fun)


@pytest.mark.parametrize(
    ("changes", "shares"),
    [
        ({}, [0.5, 0.5]),
        ({"utility__weights": [1, 3]}, [0.25, 0.75]),
        # Under -w / rate, shares go by the roots of the weights.
        ({"utility__weights": [1, 9], "utility__kind": "alpha-fair"}, [0.25, 0.75]),
        ({"utility": {"kind": "sum-rate", "weights": [1, 3]}}, [0, 1]),
        ({"candidates": {"kind": "levels", "levels": 4}}, [0.5, 0.5]),
        ({"candidates": {"kind": "subbands", "bands": 2}, "schemes__static__phases": 1}, [0.5, 0.5]),
    ],
)
def test_two_links_that_drown_each_other_share_by_their_utility(run_cells, changes, shares):
    results = run_cells(DROWNING, "static", kind="gains", slots=20, **changes)
    np.testing.assert_allclose(results.rates("static")[0], ALONE * np.array(shares))


def test_it_comes_within_two_percent_of_the_best_time_sharing(run_cells):
    gains = 10 ** (np.random.default_rng(3).normal(1.5, 1, (6, 4, 4)) + 1.5 * np.eye(4))
    rates = run_cells(gains, "static", kind="gains", drops=6, slots=20).rates("static")
    shares = np.exp(np.log(rates).mean(axis=1)) / [best_time_sharing(each) for each in gains]
    assert shares.min() > 0.98 and shares.max() < 1.0001


def test_a_network_too_large_to_enumerate_shares_time_in_each_of_its_parts(run_cells):
    gains = np.kron(np.eye(4), np.where(np.eye(3), 1e3, 1e9))
    results = run_cells(gains, "static", kind="gains", slots=21, schemes__static__phases=21)
    np.testing.assert_allclose(results.rates("static"), ALONE / 3)


def test_in_a_crowd_no_change_of_one_link_in_one_phase_would_help(run_cells):
    gains = 10 ** (np.random.default_rng(1).normal(2, 1, (12, 12)) + np.eye(12))

    def utility(on):
        rates = np.log2(1 + on * np.diag(gains) / (1 + on @ (gains * (1 - np.eye(12))).T))
        return np.log(rates.mean(axis=0) + 1e-9).sum()

    (on,) = run_cells(gains, "static", kind="gains", slots=4).choices("static")
    flips = np.eye(on.size, dtype=int).reshape(-1, *on.shape)
    assert max(utility(on ^ flip) for flip in flips) < utility(on)


def test_cells_that_drown_each_other_share_by_their_numbers_of_users(run_cells):
    gains = [[1e6, 9e5]] * 3 + [[9e5, 1e6]]
    assert run_cells(gains, "static", slots=20).choices("static")[0].sum(axis=0).tolist() == [15, 5]


def test_it_gives_each_link_its_load_where_equal_shares_would_not(run_cells):
    """Alone, the links carry 10 and 2 bit/s/Hz. The weak one needs 70% of the time, and the other 14%."""
    changes = {"radio__bandwidth_mhz": 1, "traffic": {"arrival_mbps": 1.4}, "slots": 20}
    on = run_cells([[1023, 1e9], [1e9, 3]], "static", kind="gains", **changes).choices("static")[0]
    assert (on.mean(axis=0) * [10, 2] > 1.4).all() and on.sum(axis=1).max() == 1


def test_with_too_few_phases_no_link_is_left_out(run_cells):
    results = run_cells(np.where(np.eye(3), 1e3, 1e4), "static", kind="gains", slots=2)
    assert results.rates("static").min() > 0


@pytest.mark.parametrize(
    ("scenario", "changes", "said"),
    [
        ("femto-beams", {}, "neither beams"),
        ("mimo-precoding", {}, "problem of your own"),
        ("femto-air", {"schemes.static.phases": 257}, "at most 256"),
        ("femto-air", {"schemes.static.rounds": 1}, "no rounds"),
    ],
)
def test_what_it_cannot_plan_is_refused(scenario, changes, said, tmp_path):
    with pytest.raises(bpnet.InputError, match=said):
        bpnet.run(scenario, set=changes, schemes=["static"], out=tmp_path, backend="local")


def test_it_is_listed_but_solve_refuses_it():
    assert describe_protocols(["static"])[0]["options"]["phases"]["default"] == 20
    with pytest.raises(bpnet.InputError, match="pattern of slots"):
        bpnet.solve([[1.0]], protocol="static", backend="local")
