"""A rate in bit/s/Hz follows from the SINR in each band, and a utility follows from the rate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bpnet.errors import InputError, suggest
from bpnet.model.arrays import Floats
from bpnet.model.objective import Function, Objective, Reception

_LN2 = float(np.log(2.0))
RATE_FLOOR = 1e-9
"""A rate is raised to this before a logarithm or a negative power, in bit/s/Hz."""

UTILITIES = ("sum-rate", "log", "alpha-fair", "beta-fair")


class SinrRate(ABC):
    """A rate curve. Each entry of z is the interference power in one band."""

    @abstractmethod
    def of(self, sinr: Floats) -> Floats:
        """The rate of one band."""

    @abstractmethod
    def smooth(self, sinr: Floats) -> tuple[Floats, Floats]:
        """A differentiable stand-in for `of`, and its derivative in the logarithm of the SINR."""

    def __call__(self, at: Reception) -> Floats:
        bands = len(at.noise)
        inverse = 1.0 / (at.interference + at.noise)
        total = self.of(at.signal[..., 0] * inverse[..., 0])
        for band in range(1, bands):
            total += self.of(at.signal[..., band] * inverse[..., band])
        return total if bands == 1 else total / bands

    def with_slope(self, at: Reception) -> tuple[Floats, Floats]:
        """The smooth rate [...] and its derivative in the interference [..., Z]."""
        inverse = 1.0 / (at.interference + at.noise)
        rate, log_slope = self.smooth(at.signal * inverse)
        return rate.mean(axis=-1), log_slope * (inverse / -len(at.noise))


@dataclass(frozen=True)
class Shannon(SinrRate):
    """min(cap, log2(1 + sinr / gap)), with a linear `gap`."""

    gap: float = 1.0
    cap: float = np.inf

    def of(self, sinr: Floats) -> Floats:
        rate = np.log1p(sinr if self.gap == 1 else sinr / self.gap)
        rate *= 1 / _LN2
        return rate if self.cap == np.inf else np.minimum(rate, self.cap)

    def smooth(self, sinr: Floats) -> tuple[Floats, Floats]:
        rate = self.of(sinr)
        return rate, np.where(rate < self.cap, sinr / ((self.gap + sinr) * _LN2), 0.0)


@dataclass(frozen=True)
class RateTable(SinrRate):
    """`rates[k]` from the linear SINR `thresholds[k]` upwards, and zero below the first.

    Steps have no slope, which would tell interferers that they do no harm. For the slope alone,
    each step becomes a logistic curve in dB that rises from 10% to 90% within 4.8 dB either side.
    """

    thresholds: Floats
    rates: Floats

    def of(self, sinr: Floats) -> Floats:
        return np.concatenate([[0.0], self.rates])[np.searchsorted(self.thresholds, sinr, side="right")]

    def smooth(self, sinr: Floats) -> tuple[Floats, Floats]:
        rate, log_slope, square = np.zeros_like(sinr), np.zeros_like(sinr), sinr**2
        for threshold, rise in zip(self.thresholds, np.diff(self.rates, prepend=0.0), strict=True):
            passed = square / (square + threshold**2)
            rate += rise * passed
            log_slope += 2 * rise * passed * (1 - passed)
        return rate, log_slope


@dataclass(frozen=True)
class Utility:
    """The utility whose marginal value is `scale * rate ** -alpha`. All the shipped ones are."""

    alpha: float = 0.0
    scale: float = 1.0

    def __call__(self, rate: Floats) -> Floats:
        if self.alpha == 0:
            return rate
        floored = np.maximum(rate, RATE_FLOOR)
        if self.alpha == 1:
            return np.log(floored)
        return self.scale / (1 - self.alpha) * floored ** (1 - self.alpha)

    def marginal(self, rate: Floats) -> Floats:
        return self.scale * np.maximum(rate, RATE_FLOOR) ** -self.alpha


def named_utility(name: str, alpha: float = 2.0, beta: float = 1.0) -> Utility:
    """R, ln R, R^(1 - alpha) / (1 - alpha), or the paper's -beta R^-beta."""
    if not (0 <= alpha <= 10 and 0 < beta <= 9):
        raise InputError("alpha must be from 0 to 10, and beta above 0 and at most 9: more would overflow.")
    forms = (Utility(), Utility(1.0), Utility(alpha), Utility(1 + beta, beta**2))
    if name not in UTILITIES:
        raise InputError(f"There is no utility '{name}'. {suggest(name, UTILITIES)}")
    return forms[UTILITIES.index(name)]


def objective_of(noise: Floats, rate: Function, utility: Utility) -> Objective:
    """The utility of a rate. A rate that is no SINR curve gets a numerical slope."""

    def value(at: Reception) -> Floats:
        return utility(rate(at))

    if not isinstance(rate, SinrRate):
        return Objective(noise, rate, value)

    def slope(at: Reception) -> Floats:
        smooth, rate_slope = rate.with_slope(at)
        if utility.alpha == 0:
            return rate_slope
        return np.where(smooth > RATE_FLOOR, utility.marginal(smooth), 0.0)[..., None] * rate_slope

    on_one_band = len(noise) == 1 and noise[0] > 0
    return Objective(
        noise, rate, value, slope, (lambda sinr: utility(rate.of(sinr))) if on_one_band else None
    )
