"""Pricing and Gibbs sampling."""

import numpy as np
import pytest

import bpnet

LEVELS = np.linspace(0, 1, 4)
WEIGHTS = np.array([1.0, 2.0, 0.5, 1.5])


def solve(gains, protocol, rounds, options, **settings):
    return bpnet.solve(gains, protocol=protocol, rounds=rounds, options=options, backend="local", **settings)


def total(gains, p, weights):
    signal = np.diag(gains) * p
    return (weights * np.log2(1 + signal / (gains @ p - signal + 1))).sum()


def priced_move(gains, p, tx):
    signal = np.diag(gains) * p
    rest = gains @ p - signal + 1
    prices = WEIGHTS * signal / (rest * (rest + signal) * np.log(2))
    own = WEIGHTS[tx] * np.log2(1 + gains[tx, tx] * LEVELS / rest[tx])
    return LEVELS[np.argmax(own - LEVELS * np.delete(prices * gains[:, tx], tx).sum())]


def best_move(gains, p, tx):
    return max(LEVELS, key=lambda level: total(gains, np.where(np.arange(4) == tx, level, p), WEIGHTS))


@pytest.mark.parametrize("rounds", [1, 2, 5])
@pytest.mark.parametrize("start", ["selfish", "quiet"])
@pytest.mark.parametrize(
    ("name", "move", "options"),
    [("pricing", priced_move, {}), ("gibbs", best_move, {"first_u": 1e9, "last_u": 1e9})],
)
def test_when_all_move_at_once_they_follow_the_centralised_rule(name, move, options, start, rounds):
    stack = 10 ** (np.random.default_rng(3).normal(0, 1, (15, 4, 4)) + np.eye(4))
    found = solve(stack, name, rounds, {**options, "share": 1.0, "start": start}, levels=4, weights=WEIGHTS)
    for gains, powers in zip(stack, found.powers_w, strict=True):
        p = np.full(4, float(start == "selfish"))
        for _ in range(rounds):
            p = np.array([move(gains, p, tx) for tx in range(4)])
        np.testing.assert_allclose(powers, p)


@pytest.mark.parametrize("name", ["pricing", "gibbs"])
def test_the_share_is_the_chance_of_a_turn(name):
    stack = np.tile(np.eye(2) + 1e-3, (2000, 1, 1))
    assert solve(stack, name, 1, {"share": 0.3, "start": "quiet"}).choices.mean() == pytest.approx(
        0.3, abs=0.025
    )


def test_gibbs_draws_from_the_boltzmann_distribution_as_u_rises():
    """A TX sends when its choice changes, so the count of frames shows how it drew."""
    instances, options = 4000, {"first_u": 0.5, "last_u": 4.5, "share": 1.0}
    found = solve(np.ones((instances, 1, 1)), "gibbs", 3, options)
    first, second = 1 / (1 + np.exp([0.5, 1.5]))  # The chance of "off", which loses 1 bit.
    changes = first + first * (1 - second) + (1 - first) * second
    assert (found.messages["broadcasts"] / instances - 1) / 2 == pytest.approx(changes, abs=0.035)
    assert found.choices.all()


def test_annealing_leaves_a_local_optimum_that_greed_stays_in():
    stack = np.tile([[30.0, 1e3], [1e3, 1e3]], (200, 1, 1))
    greedy, annealed = (
        solve(stack, "gibbs", 200, {"first_u": u, "last_u": 5 * u, "start": "quiet", "share": 0.5})
        .choices[:, 1]
        .mean()
        for u in (50.0, 0.3)
    )
    assert greedy < 0.75 < 0.9 < annealed


def test_gibbs_sends_x_to_a_utility_that_reads_it():
    """Link 0 holds x = 2, and only then minds interference."""
    problem = bpnet.Problem(
        candidates=[[[0.0], [2.0]], [[0.0], [1.0]]],
        mixing=np.ones((2, 2, 1, 1)),
        noise=1,
        utility=lambda at: at.x[..., 0] * (3 - 2 * at.interference[..., 0] * (at.link == 0)),
    )
    assert solve(problem, "gibbs", 1, {"share": 1.0}).choices.tolist() == [[1, 0]]
