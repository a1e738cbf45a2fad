import numpy as np
import pytest

import bpnet


def solve(gains, **settings):
    return bpnet.solve(gains, protocol="fplinq", backend="local", **settings)


def random_gains(links=6, instances=12, seed=0):
    return 10 ** np.random.default_rng(seed).normal(1, 1, (instances, links, links))


def iterated(gains, iterations, weights=1.0, power=1.0, gap=1.0, log=False):
    """The published iteration on one matrix, with noise 1."""
    direct, cross = np.diag(gains) / gap, gains - np.diag(np.diag(gains))
    p = np.ones(len(gains)) * power
    for _ in range(iterations):
        sinr = direct * p / (cross @ p + 1)
        w = weights / np.log2(1 + sinr) if log else weights
        y = np.sqrt(w * (1 + sinr) * direct * p) / (direct * p + cross @ p + 1)
        p = np.minimum(power, y**2 * w * (1 + sinr) * direct / (y**2 * direct + y**2 @ cross) ** 2)
    return p


def wmmse(gains, iterations):
    """Shi, Razaviyayn, Luo and He's form: receivers u, weights w and amplitudes v."""
    h, v = np.sqrt(np.diag(gains)), np.ones(len(gains))
    for _ in range(iterations):
        u = h * v / (gains @ v**2 + 1)
        w = 1 / (1 - u * h * v)
        v = np.minimum(w * u * h / ((w * u**2) @ gains), 1)
    return v**2


@pytest.mark.parametrize("rounds", [1, 2, 8, 100])
@pytest.mark.parametrize("gap_db", [0.0, 6.0])
def test_a_round_is_an_iteration_and_a_link_is_on_above_a_quarter(rounds, gap_db):
    gains, weights, power = random_gains(), np.linspace(0.5, 2, 6), np.linspace(2, 0.3, 6)
    found = solve(gains, rounds=rounds, weights=weights, power=power, options={"gap_db": gap_db})
    expected = [iterated(each, rounds, weights, power, 10 ** (gap_db / 10)) > power / 4 for each in gains]
    np.testing.assert_array_equal(found.choices, expected)


def test_with_many_levels_it_is_wmmse():
    gains = random_gains()
    expected = np.array([wmmse(each, 10) for each in gains])
    assert ((expected > 0.01) & (expected < 0.99)).any()
    np.testing.assert_allclose(solve(gains, rounds=10, levels=1001).powers_w, expected, atol=8e-4)


def test_log_utility_enters_through_marginal_weights():
    gains = random_gains(links=3)
    expected = [iterated(each, 6, log=True) for each in gains]
    found = solve(gains, rounds=6, levels=1001, utility="log")
    np.testing.assert_allclose(found.powers_w, expected, atol=3e-3)


def test_each_band_is_a_problem_of_its_own():
    gains = np.stack([random_gains(seed=1), random_gains(seed=2)], axis=-1)
    sets = [[0, 0], [1, 0], [0, 1], [1, 1]]
    problem = bpnet.Problem(candidates=sets, mixing=gains[..., None] * np.eye(2), noise=1)
    first, second = (np.array([iterated(g, 9) > 0.25 for g in gains[..., band]]) for band in (0, 1))
    np.testing.assert_array_equal(solve(problem, rounds=9).choices, first + 2 * second)


def test_a_price_on_power_gives_the_water_filling_level():
    found = solve([[10.0]], levels=1001, price_per_w=3.0, rounds=200)
    assert found.powers_w.item() == pytest.approx(1 / (3 * np.log(2)) - 1 / 10, abs=1e-3)


def test_links_that_stay_at_full_power_send_one_number_each():
    messages = solve(np.eye(3) + 1e-3).messages
    assert (messages["broadcasts"], messages["unicasts"], messages["numbers"]) == (3, 0, 3)
