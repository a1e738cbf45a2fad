"""The scheduler in each cell, against closed forms and against a model written with plain loops."""

import numpy as np
import pytest
from scipy.integrate import quad

from bpnet.model.objective import Reception
from bpnet.model.scheduling import Scheduler
from bpnet.model.utilities import Shannon

BANDS = {"kind": "subbands", "bands": 2, "allow_off": True}
POWERS = np.array([[0, 0], [0.5, 0], [0, 0.5], [0.5, 0.5]])


def test_without_fading_each_of_u_users_gets_one_in_u_slots(run_cells):
    gains = np.array([[100, 1], [3, 50], [20, 9], [5, 2], [1, 8], [9, 1]], float)
    results = run_cells(gains, "reuse-1", slots=400, utility__average_step=0.2)
    alone = np.log2(1 + gains.max(axis=1) / (1 + gains.min(axis=1)))
    assert results.user_rates("reuse-1")[0] == pytest.approx(alone / [4, 2, 4, 4, 2, 4], rel=0.02)


@pytest.mark.parametrize("users", [1, 3, 8])
def test_equal_users_gain_as_the_largest_of_their_exponentials(run_cells, users):
    def integrand(x):
        return np.log2(1 + 10 * x) * users * (1 - np.exp(-x)) ** (users - 1) * np.exp(-x)

    fair = {"utility__average_step": 0.001, "utility__first_average_bps_per_hz": 4 / users}
    results = run_cells(
        np.full((users, 1), 10), "reuse-1", drops=400, slots=40, radio__fading="rayleigh", **fair
    )
    expected = quad(integrand, 0, 50)[0]
    assert results.rates("reuse-1").mean() == pytest.approx(expected, rel=0.01)
    assert results.user_rates("reuse-1").mean(axis=0) == pytest.approx([expected / users] * users, rel=0.06)


def test_rates_follow_from_the_choices_as_plain_loops_say(run_cells):
    gains = 10 ** np.random.default_rng(3).uniform(-1, 2, (11, 4))
    results = run_cells(gains, "benefit", slots=25, candidates=BANDS, utility__price_per_w=0.2)
    cell, average, total = gains.argmax(axis=1), np.ones(11), np.zeros(11)
    assert len(np.unique(results.choices("benefit"))) > 1
    for slot, choices in enumerate(results.choices("benefit")[0]):
        rates = np.zeros(11)
        for station, band in np.ndindex(4, 2):
            own, received = np.flatnonzero(cell == station), gains * POWERS[choices, band]
            signal = received[own, station]
            each = np.log2(1 + signal / (0.5 + received[own].sum(axis=1) - signal))
            served = (each / average[own]).argmax()
            rates[own[served]] += each[served] / 2
        utility = (rates / average).sum() - 0.2 * POWERS[choices].sum()
        assert results.array("benefit", "utility")[0, slot] == pytest.approx(utility)
        assert results.array("benefit", "rates")[0, slot] == pytest.approx(np.bincount(cell, rates))
        average, total = 0.9 * average + 0.1 * rates, total + rates
    assert results.user_rates("benefit")[0] == pytest.approx(total / 25)


def test_the_first_user_wins_a_tie(run_cells):
    results = run_cells([[3], [3], [1]], "reuse-1", utility={})
    assert results.user_rates("reuse-1").tolist() == [[2, 0, 0]]


def test_a_cell_with_no_packet_radiates_nothing(run_cells):
    """Station 1's user has no traffic. Station 0's better user has none either, and so is never served."""
    gains, traffic = [[15, 10], [100, 1], [1, 7]], {"arrival_mbps": [1000, 0, 0]}
    results = run_cells(gains, "reuse-1", "central", slots=3, traffic=traffic, utility={})
    for scheme in results.schemes:
        assert results.user_rates(scheme)[0] == pytest.approx([4, 0, 0])


def test_the_slope_is_that_of_the_utility():
    rng = np.random.default_rng(0)
    objective = Scheduler(Shannon(), 2).objective(np.ones(2))
    signal, z = rng.uniform(1, 30, (2, 50, 6))
    at = Reception(np.ones(2), signal, z, np.ones(6), np.array(0), rng.uniform(1, 2, (50, 3)))
    assert (np.count_nonzero(objective.slope(at), axis=1) == 2).all()
    assert objective.slope(at) == pytest.approx(objective.derivative(objective.value, at), abs=1e-8)
