"""Intervals for the measures that pool all rates, such as percentiles, by resampling whole drops."""

from collections.abc import Iterator

import numpy as np

from bpnet.model.arrays import Floats, Ints
from bpnet.model.utilities import RATE_FLOOR
from bpnet.results.statistics.means import Estimate

PERCENTILES = (5, 10, 20, 50)
MEASURES = ("harmonic_mean_rate", "worst_fifth_mean_rate", *(f"percentile_{each}" for each in PERCENTILES))
_RESAMPLES = 1000
_SEED = 0
"""The same for every scheme, so that resamples are paired, and a folder always gives one answer."""
_NUMBERS_AT_ONCE = 2**20


def pooled(rates: Floats) -> dict[str, Estimate]:
    """Each measure of rates [drops, links or users]. One that is NaN is left out."""
    values = _measures(np.sort(rates, axis=None)[None])
    values |= {f"percentile_{level}": np.nanpercentile(rates, [level]) for level in PERCENTILES}
    spread = _resampled(rates)
    return {name: with_interval(float(each[0]), spread[name], len(rates)) for name, each in values.items()}


def pooled_ratio(rates: Floats, reference: Floats, measure: str) -> Estimate | None:
    """One scheme's measure over another's, both from the same resamples. None if the other's can be zero."""
    above, below = (_resampled(each)[measure] for each in (rates, reference))
    value, base = (pooled(each)[measure].value for each in (rates, reference))
    if not min(base, below.min()) > RATE_FLOOR:
        return None
    return with_interval(value / base, above / below, len(rates))


def with_interval(value: float, resampled: Floats, drops: int) -> Estimate:
    """Hesterberg's expanded percentile interval, which widens with few drops as Student's does."""
    if drops < 2:
        return Estimate(value, None)
    from scipy.special import ndtr, stdtrit

    tail = ndtr(np.sqrt(drops / (drops - 1)) * stdtrit(drops - 1, 0.025))
    low, high = np.nanquantile(resampled, [tail, 1 - tail]).tolist()
    return Estimate(value, (min(low, value), max(high, value)))


def _resampled(rates: Floats) -> dict[str, Floats]:
    return _joined([_measures(ordered) for ordered in _sorted_resamples(rates)])


def _joined(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _sorted_resamples(rates: Floats) -> Iterator[Floats]:
    """[some resamples, drops * links]. A rate repeats as often as its drop is drawn."""
    drops, links = rates.shape
    order = np.argsort(rates, axis=None)
    ordered, drop_of = rates.ravel()[order], order // links
    for times in resampled_drops(drops, rates.size):
        yield np.repeat(np.tile(ordered, len(times)), times[:, drop_of].ravel()).reshape(len(times), -1)


def resampled_drops(drops: int, numbers: int) -> Iterator[Ints]:
    """Give [some resamples, drops] how often each drop is drawn. A resample has so many `numbers`."""
    generator, total = np.random.default_rng(_SEED), _RESAMPLES if drops > 1 else 1
    at_once = max(_NUMBERS_AT_ONCE // numbers, 1)
    for first in range(0, total, at_once):
        count = min(at_once, total - first)
        drawn = generator.integers(drops, size=(count, drops)) + drops * np.arange(count)[:, None]
        yield np.bincount(drawn.ravel(), minlength=count * drops).reshape(count, drops)


def _measures(ordered: Floats) -> dict[str, Floats]:
    """[resamples] each, from sorted rates [resamples, n]."""
    if np.isnan(ordered[:, -1]).any():
        return _joined([_measures(each[None, ~np.isnan(each)]) for each in ordered])
    size = ordered.shape[1]

    def percentile(level: int) -> Floats:
        below, part = divmod((size - 1) * level, 100)
        low, high = ordered[:, below], ordered[:, min(below + 1, size - 1)]
        return low + (high - low) * part / 100

    return {
        "harmonic_mean_rate": 1 / (1 / np.maximum(ordered, RATE_FLOOR)).mean(axis=1),
        "worst_fifth_mean_rate": ordered[:, : max(size // 5, 1)].mean(axis=1),
        **{f"percentile_{level}": percentile(level) for level in PERCENTILES},
    }
