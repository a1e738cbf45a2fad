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


def linearised(above: Floats, below: Floats) -> Floats:
    """Give [drops] values whose mean is the ratio of the two means, and whose spread is its error.

    This is the delta method. With counts as `below`, it weights each drop by its count.
    """
    value = above.mean() / below.mean()
    return value + (above - value * below) / below.mean()


def ratio(above: Floats, below: Floats) -> Estimate | None:
    """Give the ratio of two means over the same drops, with a paired interval."""
    if not below.mean() > 0:
        return None
    return Estimate(float(above.mean() / below.mean()), mean(linearised(above, below)).interval)


def _by_user(values: Floats) -> Floats:
    """Give [drops] values whose mean weights all users alike, even where drops differ in their number."""
    counts = (~np.isnan(values)).sum(axis=1)
    return (
        np.nanmean(values, axis=1)
        if counts.min() == counts.max()
        else linearised(np.nansum(values, axis=1), counts)
    )


def mean_logs(rates: Floats) -> Floats:
    """Give [drops] values whose mean is the logarithm of the geometric-mean rate."""
    return _by_user(np.log(np.maximum(rates, RATE_FLOOR)))


def geomean(rates: Floats) -> Estimate:
    return mean(mean_logs(rates)).exp()


def sum_rate(rates: Floats) -> Estimate:
    return mean(np.nansum(rates, axis=1))


def mean_rate(rates: Floats) -> Estimate:
    return mean(_by_user(rates))


def share(rates: Floats, reference: Floats, measure: str) -> Estimate | None:
    """One scheme's `geomean_rate` or `mean_sum_rate` over another's, paired by drop."""
    if measure == "geomean_rate":
        return mean(mean_logs(rates) - mean_logs(reference)).exp()
    return ratio(np.nansum(rates, axis=1), np.nansum(reference, axis=1))
