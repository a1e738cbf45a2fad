"""One curve for each scheme: the distributions of rate, system utility and delay, and queues over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpnet.model.arrays import Floats, Ints
from bpnet.report.measures import Measures
from bpnet.report.style import chart, whole_numbers, wide_scale, widen_for_outliers

_POINTS = 400
"""Of a curve. More cannot be seen, and would only swell the files."""
_MARKERS = 3
"""On a curve."""
_LINEAR_SPAN = 30
"""Backlogs further apart than this factor get a logarithmic axis."""


def rate_cdf(measures: Measures) -> Figure:
    figure, axes = _cdfs(measures, [each.counted for each in measures.outcomes])
    axes.set(
        xlabel=f"Mean rate of a {measures.holder} (bit/s/Hz)",
        ylabel=f"Share of {measures.holder}s at or below",
    )
    axes.set_xlim(left=-0.01 * axes.get_xlim()[1])
    mhz = measures.mhz
    above = axes.secondary_xaxis(
        "top", functions=(lambda x: np.multiply(x, mhz), lambda x: np.divide(x, mhz))
    )
    above.set_xlabel(f"Mbit/s in {mhz:g} MHz", size=9)
    return figure


def utility_cdf(measures: Measures) -> Figure:
    utilities = [each.utility for each in measures.outcomes]
    figure, axes = _cdfs(measures, utilities)
    widen_for_outliers(axes, "x", utilities)
    axes.set(xlabel=f"System utility ({_utility_unit(measures)})", ylabel="Share of drops at or below")
    return figure


def _utility_unit(measures: Measures) -> str:
    given = measures.scenario.utility
    if measures.scenario.network.kind == "problem":
        return "the problem's own"
    of = {"sum-rate": "rate", "log": "ln rate"}.get(given.kind, f"{given.kind} utility")
    return f"{'sum' if given.weights == 1 else 'weighted sum'} of {of}; bit/s/Hz"


def backlog(measures: Measures) -> Figure:
    figure, axes = chart({each.name: each.look for each in measures.outcomes}, height=3.3)
    slots, peaks = _thinned(measures.scenario.slots), []
    for index, each in enumerate(measures.outcomes):
        waiting = measures.results.array(each.name, "backlog").sum(axis=2).mean(axis=0)
        _curve(axes, measures, index, slots, waiting[slots], "default")
        peaks.append(waiting.max())
    if max(peaks) > _LINEAR_SPAN * max(min(peaks), 1):
        wide_scale(axes, "y", [0, max(peaks)], 1)
    axes.set_ylim(bottom=0)
    whole_numbers(axes)
    axes.set(xlabel=f"Slot ({measures.scenario.airtime.slot_ms:g} ms each)", ylabel="Backlog (packets)")
    return figure


def delay_cdf(measures: Measures) -> Figure:
    """Of the flows that delivered any packet."""
    delays_ms = []
    for each in measures.outcomes:
        delivered = measures.results.array(each.name, "delivered").sum(axis=1)
        waited_ms = measures.results.array(each.name, "delay_slots") * measures.scenario.airtime.slot_ms
        delays_ms.append(waited_ms[delivered > 0] / delivered[delivered > 0])
    figure, axes = _cdfs(measures, delays_ms)
    widen_for_outliers(axes, "x", np.concatenate(delays_ms))
    axes.set(xlabel="Mean delay of a flow (ms)", ylabel="Share of flows at or below")
    return figure


def _cdfs(measures: Measures, samples: Sequence[Floats]) -> tuple[Figure, Axes]:
    figure, axes = chart({each.name: each.look for each in measures.outcomes}, height=3.3)
    for index, values in enumerate(samples):
        if not values.size:
            continue
        ranks = _thinned(values.size)
        # The curve starts from a share of 0 at the least value.
        x = np.sort(values, axis=None)[np.r_[0, ranks]]
        y = np.r_[0, ranks + 1] / values.size
        _curve(axes, measures, index, x, y, "steps-post" if values.size <= _POINTS else "default")
    axes.set_ylim(-0.02, 1.02)
    axes.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    return figure, axes


def _thinned(count: int) -> Ints:
    """Give evenly spaced indices of the points that a curve of `count` points keeps."""
    return np.linspace(0, count - 1, min(count, _POINTS)).round().astype(np.int64)


def _curve(axes: Axes, measures: Measures, index: int, x: Floats | Ints, y: Floats, drawstyle: str) -> None:
    """Each scheme's few markers sit at places of their own, so that curves which coincide both show."""
    look, offset = measures.outcomes[index].look, (index + 0.5) / len(measures.outcomes)
    axes.plot(x, y, **{**look, "marker": ""}, drawstyle=drawstyle, linewidth=1.4)
    marked = np.unique(((np.arange(_MARKERS) + offset) / _MARKERS * len(x)).astype(int))
    axes.plot(x[marked], y[marked], **{**look, "linestyle": ""}, markersize=5)
