"""Means over drops with 95% intervals. Drops are independent; the links and slots of one are not.

Rates are [drops, links or users], and one that is NaN is left out.
"""

from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats
from bpnet.model.utilities import RATE_FLOOR

_UPPER_QUANTILE = 0.975
"""Of a two-sided 95% interval."""
_LARGEST_LOG = 700
"""exp overflows soon after, and JSON has no infinity."""


class Estimate(NamedTuple):
    value: float
    interval: tuple[float, float] | None
    """None for a single drop."""

    def exp(self) -> "Estimate":
        interval = self.interval and tuple(np.exp(np.minimum(self.interval, _LARGEST_LOG)).tolist())
        return Estimate(float(np.exp(self.value)), interval)


def mean(per_drop: Floats) -> Estimate:
    """Student's t interval."""
    value, drops = float(per_drop.mean()), len(per_drop)
    if drops < 2:
        return Estimate(value, None)
    from scipy.special import stdtrit

    half = float(stdtrit(drops - 1, _UPPER_QUANTILE) * per_drop.std(ddof=1) / np.sqrt(drops))
    return Estimate(value, (value - half, value + half))


def ratio(above: Floats, below: Floats) -> Estimate | None:
    """The ratio of two means over the same drops, with a paired interval by the delta method."""
    if not below.mean() > 0:
        return None
    value = above.mean() / below.mean()
    return Estimate(float(value), mean(value + (above - value * below) / below.mean()).interval)


def mean_logs(rates: Floats) -> Floats:
    """[drops] the logarithm of each drop's geometric-mean rate."""
    return np.nanmean(np.log(np.maximum(rates, RATE_FLOOR)), axis=1)


def geomean(rates: Floats) -> Estimate:
    return mean(mean_logs(rates)).exp()


def sum_rate(rates: Floats) -> Estimate:
    return mean(np.nansum(rates, axis=1))


def mean_rate(rates: Floats) -> Estimate:
    return mean(np.nanmean(rates, axis=1))


def share(rates: Floats, reference: Floats, measure: str) -> Estimate | None:
    """One scheme's `geomean_rate` or `mean_sum_rate` over another's, paired by drop."""
    if measure == "geomean_rate":
        return mean(mean_logs(rates) - mean_logs(reference)).exp()
    return ratio(np.nansum(rates, axis=1), np.nansum(reference, axis=1))
