"""These figures have a curve or a point for each scheme: distributions, queues, and quality against cost."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from bpnet.model.arrays import Floats, Ints
from bpnet.report.measures import Measures, SchemeOutcome
from bpnet.report.style import chart, key, literal, whole_numbers, wide_scale, widen_for_outliers
from bpnet.results.statistics.means import Estimate

_POINTS = 400
"""Of a curve. More cannot be seen, and would only swell the files."""
_MARKERS = 3
"""On a curve."""
_LINEAR_SPAN = 30
"""Backlogs further apart than this factor get a logarithmic axis."""
_MOST_LINEAR_ROUNDS = 30
_APART_POINTS, _WIDEST_POINTS = 6, 24
"""Between schemes of one cost, and of all of them together."""


def rate_cdf(measures: Measures) -> Figure:
    figure, axes = _cdfs(measures, [each.counted for each in measures.outcomes])
    axes.set(
        xlabel=f"Mean {measures.rate} of a {measures.holder} (bit/s/Hz)",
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
    of = {"sum-rate": measures.rate, "log": f"ln {measures.rate}"}.get(given.kind, f"{given.kind} utility")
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
        delivered = each.measured.by_slot("delivered").sum(axis=1)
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


def against_bytes(measures: Measures) -> Figure:
    sizes = [each.entry["bytes_per_slot"] for each in measures.outcomes]
    figure, axes = _quality(measures, sizes)
    least = min((size for size in sizes if size), default=1)
    wide_scale(axes, "x", [0, max(*sizes, 10.0 ** math.ceil(math.log10(least)))], least)
    axes.set_xlabel("Control traffic (bytes a slot, all nodes)")
    return figure


def against_rounds(measures: Measures) -> Figure:
    rounds = [each.entry["rounds"] for each in measures.outcomes]
    figure, axes = _quality(measures, rounds)
    most = max(*rounds, 1)
    if most > _MOST_LINEAR_ROUNDS:
        wide_scale(axes, "x", [0, most], 1)
    else:
        whole_numbers(axes)
        axes.set_xlim(-0.08 * most, 1.08 * most)
    axes.set_xlabel("Rounds a coordination")
    return figure


def _quality(measures: Measures, costs: Sequence[float]) -> tuple[Figure, Axes]:
    """A central search is a level, not a point: its cost is not counted."""
    outcomes, reference, traffic = measures.outcomes, measures.reference, measures.scenario.traffic
    legend = {
        each.name: {**each.look, "marker" if each.centralised else "linestyle": ""} for each in outcomes
    }
    shown_net = [each.name for each in outcomes if each.sends and not each.is_net and not traffic]
    if shown_net:
        legend["net of air time\u200b"] = key("#555555", "o", markerfacecolor="white")
    figure, axes = chart(legend)
    heights: list[float] = []
    ends: list[float] = []
    for each, cost in zip(outcomes, costs, strict=True):
        (value, interval), colour = _height(measures, each), each.look["color"]
        heights.append(value)
        if each.centralised:
            axes.axhline(value, **legend[each.name], linewidth=1.2)
            continue
        # Schemes of one cost stand a few points apart, so that none hides another.
        alike = [o.name for o, c in zip(outcomes, costs, strict=True) if c == cost and not o.centralised]
        spacing = min(_APART_POINTS, _WIDEST_POINTS / len(alike))
        aside = (alike.index(each.name) - (len(alike) - 1) / 2) * spacing
        plot = partial(axes.plot, transform=offset_copy(axes.transData, figure, aside, units="points"))
        if each.name in shown_net:
            net = _height(measures, each, net=True).value
            heights.append(net)
            plot([cost, cost], [value, net], color=colour, linestyle=":", linewidth=0.8)
            plot(cost, net, **legend[each.name], markerfacecolor="white", markersize=6)
        if interval:
            ends += interval
            plot([cost, cost], interval, color=colour, marker="_", linewidth=1.2)
        plot(cost, value, **legend[each.name], markersize=7, zorder=3)
    # The interval of very few drops can be vast, and must not flatten the rest.
    top = max(heights) or 1.0
    low, high = max(min(heights + ends), 0), min(max(heights + ends), 1.5 * top)
    margin = 0.06 * max(high - low, 0.1 * top)
    axes.set_ylim(low - margin, high + margin)
    unit = "Mbit/s"
    if reference:
        unit = (
            f"% of {measures.scenario.search_name}"
            if measures.searches
            else f"% of {literal(reference.name, 12)}"
        )
    axes.set_ylabel(f"{'Throughput' if traffic else measures.noun.capitalize()}\n({unit})")
    return figure, axes


def _height(measures: Measures, outcome: SchemeOutcome, net: bool = False) -> Estimate:
    """A paired percentage of the reference, or Mbit/s if there is none."""
    estimate, scale = measures.share(outcome, net), 100.0
    if estimate is None and measures.scenario.traffic:
        estimate, scale = outcome.estimate("throughput_mbps"), 1.0
    elif estimate is None:
        estimate, scale = outcome.estimate(measures.net_key if net else measures.key), measures.mhz
    assert estimate is not None
    value, interval = estimate
    return Estimate(value * scale, interval and (interval[0] * scale, interval[1] * scale))
