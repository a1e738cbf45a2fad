"""Rates, utilities and their slopes against closed forms."""

import numpy as np
import pytest

from bpnet.model.objective import Objective, Reception
from bpnet.model.utilities import RateTable, Shannon, named_utility, objective_of

TABLE = RateTable(np.array([1.0, 10.0, 100.0]), np.array([0.5, 2.0, 5.0]))
FORMS = {
    "sum-rate": (lambda r: r, lambda r: r**0),
    "log": (np.log, lambda r: 1 / r),
    "alpha-fair": (lambda r: -0.5 / r**2, lambda r: r**-3),
    "beta-fair": (lambda r: -2 / r**2, lambda r: 4 / r**3),
}


def reception(signal, z, noise):
    return Reception(np.ones_like(signal), signal, z, noise, np.zeros(len(signal), int))


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(("bands", "scale"), [(1, 1.0), (3, 1e-16)])
def test_values_and_both_kinds_of_slope_match_the_closed_form(name, bands, scale):
    signal, z = scale * 10 ** np.random.default_rng(1).uniform(-1, 4, (2, 50, bands))
    z[0] = 0.0
    noise, (form, marginal) = np.full(bands, scale), FORMS[name]
    at, utility = reception(signal, z, noise), named_utility(name, alpha=3, beta=2)
    rate = np.log2(1 + signal / (4 * (z + noise))).mean(axis=1)
    rate_slope = (1 / (z + noise + signal / 4) - 1 / (z + noise)) / (bands * np.log(2))
    slope = marginal(rate)[:, None] * rate_slope
    objective = objective_of(noise, Shannon(gap=4.0), utility)
    assert objective.value(at) == pytest.approx(form(rate))
    assert utility.marginal(rate) == pytest.approx(marginal(rate))
    assert objective.slope(at) == pytest.approx(slope)
    assert Objective(noise, objective.rate, objective.value).slope(at) == pytest.approx(slope, rel=1e-4)


def test_the_numerical_slope_in_a_signed_entry_and_the_second_derivative():
    z, noise = np.array([[0.0, 0.0], [3.0, -2.0]]) * 1e-15, np.array([1e-15, 0.0])
    a, b = z.T * 1e15

    def value(at):
        return np.exp(1e15 * at.interference[..., 0]) * np.sin(1e15 * at.interference[..., 1])

    objective, at = Objective(noise, value, value), reception(z, z, noise)
    sine, cosine = np.exp(a) * np.sin(b), np.exp(a) * np.cos(b)
    assert objective.slope(at) / 1e15 == pytest.approx(np.transpose([sine, cosine]), abs=1e-6)
    second = np.transpose([[sine, cosine], [cosine, -sine]])
    assert objective.derivative(objective.slope, at) / 1e30 == pytest.approx(second, abs=1e-3)


def test_a_capped_rate_is_flat_and_a_floored_utility_too():
    at = reception(np.array([[3.0], [1000.0], [0.0]]), np.zeros((3, 1)), np.ones(1))
    objective = objective_of(at.noise, Shannon(cap=6.0), named_utility("log"))
    assert objective.value(at) == pytest.approx(np.log([2, 6, 1e-9]))
    assert objective.slope(at)[:, 0] == pytest.approx([-0.75 / np.log(2) / 2, 0, 0])


def test_a_table_steps_at_its_thresholds():
    assert TABLE.of(np.array([0, 0.99, 1, 9.99, 10, 1e9])).tolist() == [0, 0, 0.5, 0.5, 2, 5]


def test_the_slope_of_a_table_adds_up_to_its_steps():
    log_sinr = np.linspace(-15, 20, 3501)
    smooth, slope = TABLE.smooth(np.exp(log_sinr))
    assert slope == pytest.approx(np.gradient(smooth, log_sinr), abs=1e-3)
    assert np.trapezoid(slope, log_sinr) == pytest.approx(5.0)
    assert slope[(log_sinr > 0) & (log_sinr < np.log(100))].min() > 0.2
