"""What each scheme gets for what it spends, in bytes and in rounds."""

import math
from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from bpnet.report.measures import Measures, SchemeOutcome
from bpnet.report.style import chart, key, literal, whole_numbers, wide_scale
from bpnet.results.statistics.means import Estimate

_MOST_LINEAR_ROUNDS = 30
_APART_POINTS, _WIDEST_POINTS = 6, 24
"""Between schemes of one cost, and of all of them together."""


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
    """The optimum is a level, not a point: its cost is not counted."""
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
        unit = "% of the optimum" if measures.has_optimum else f"% of {literal(reference.name, 12)}"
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
