import numpy as np
import pytest

import bpnet

LINKS = 12


def spread_gains(seed):
    rng = np.random.default_rng(seed)
    return 10 ** (rng.normal(1, 1.2, (20, LINKS, LINKS)) + 3 * np.eye(LINKS))


def flashlinq_admits(received, link, joined, sir_db):
    least = 10 ** (sir_db / 10)
    spares_them = all(received[j, j] / received[j, link] > least for j in joined)
    return spares_them and received[link, link] > least * received[link, joined].sum()


def itlinq_admits(received, link, joined, margin_db, eta):
    limit = 10 ** (margin_db / 10) * received[link, link] ** eta
    return all(max(received[j, link], received[link, j]) <= limit for j in joined)


def one_by_one(received, weights, admits, options):
    joined = []
    for link in np.argsort(-weights * np.log2(1 + np.diag(received))):
        if admits(received, link, joined, **options):
            joined.append(link)
    return np.isin(np.arange(LINKS), joined)


RULES = [
    ("flashlinq", flashlinq_admits, {"sir_db": 9.0}),
    ("flashlinq", flashlinq_admits, {"sir_db": 18.0}),
    ("itlinq", itlinq_admits, {"margin_db": 25.0, "eta": 0.2}),
    ("itlinq", itlinq_admits, {"margin_db": 0.0, "eta": 0.7}),
]


@pytest.mark.parametrize(("name", "admits", "options"), RULES)
def test_the_rounds_reach_the_sequential_schedule(name, admits, options):
    gains, weights, power = spread_gains(0), np.linspace(1, 2, LINKS), np.linspace(3, 0.5, LINKS)
    found = bpnet.solve(
        gains, weights=weights, power=power, protocol=name, rounds=LINKS, options=options, backend="local"
    )
    expected = np.array([one_by_one(each * power, weights, admits, options) for each in gains])
    assert 0.1 < expected.mean() < 0.9
    np.testing.assert_array_equal(found.choices, expected)


@pytest.mark.parametrize(("name", "admits", "options"), RULES[::2])
def test_each_band_is_a_contest_of_its_own(name, admits, options):
    gains = np.stack([spread_gains(1), spread_gains(2)], axis=-1)
    sets = [[0, 0], [1, 0], [0, 1], [1, 1]]
    problem = bpnet.Problem(candidates=sets, mixing=gains[..., None] * np.eye(2), noise=1)
    found = bpnet.solve(problem, protocol=name, rounds=LINKS, options=options, backend="local")
    first, second = (np.array([one_by_one(g, 1, admits, options) for g in gains[..., k]]) for k in (0, 1))
    np.testing.assert_array_equal(found.choices, first + 2 * second)


@pytest.mark.parametrize("name", ["flashlinq", "itlinq"])
def test_the_lower_of_two_identical_links_wins_and_then_all_fall_silent(name):
    short, long = (
        bpnet.solve(np.full((2, 2), 1e4), protocol=name, rounds=r, backend="local") for r in (3, 30)
    )
    assert long.choices.tolist() == [[1, 0]]
    assert short.messages == long.messages


def test_a_link_that_wins_no_band_takes_the_one_where_it_does_least_harm():
    gains = np.array([[[1e4, 1e4], [1e4, 1e3]], [[1e4, 1e4], [1e2, 1e2]]])
    problem = bpnet.Problem(candidates=[[1, 0], [0, 1], [1, 1]], mixing=gains[..., None] * np.eye(2), noise=1)
    assert bpnet.solve(problem, protocol="flashlinq", backend="local").choices.tolist() == [[2, 1]]
