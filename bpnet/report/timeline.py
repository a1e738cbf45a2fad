"""The first period as a timeline: what is left for data, and within the coordination who sends when."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpnet.report.style import INK, chart, key
from bpnet.results.traces import Frame
from bpnet.scenario import schema

LINKS = 6
_MOST_SLOT_LINES = 40
_COLOURS = {"tx": "#9dbfe0", "rx": "#eecc66", "data": "#cfe3cf", "coordination": "#555555", "turn": "#dddddd"}
LOSSES = {
    "weak": ("too weak for some", key("#992233", "x", markersize=4.5, markeredgewidth=1.3)),
    "collided": ("collided at some", key(INK, "*", markersize=6)),
    "fault": ("lost to a fault", key(INK, "o", markersize=4, markerfacecolor="white")),
}
BAR: dict[str, Any] = {"linestyle": "-", "linewidth": 6, "solid_capstyle": "butt"}


class Period(NamedTuple):
    coordination_ms: float
    hold_slots: int
    half_rounds: list[dict[str, Any]]
    """As `sample.json` has them. A backhaul has none."""


class _Sending(NamedTuple):
    role: str
    link: int
    start_us: float


def timeline(
    period: Period, frames: Iterable[Frame], links: Sequence[int], scenario: schema.Scenario
) -> Figure:
    """`scenario` is the scheme's own. Only `links` get rows, but every turn of the drop is drawn."""
    air_bytes: dict[_Sending, float] = defaultdict(float)
    losses: dict[_Sending, Counter[str]] = defaultdict(Counter)
    for frame in frames:
        if frame.message.sender in links and frame.start_us is not None:
            sending = _Sending(frame.role, frame.message.sender, frame.start_us)
            air_bytes[sending] += len(frame.data) + scenario.airtime.header_bytes
            losses[sending].update(each.cause for each in frame.deliveries if each.cause)
    named = {"coordination": "coordination", "data": "data", "TX sends": "tx", "RX sends": "rx"}
    named |= {"a turn": "turn"} if period.half_rounds else {}
    legend = {name: {"color": _COLOURS[part], **BAR} for name, part in named.items()}
    legend |= dict(LOSSES[cause] for cause in LOSSES if any(cause in each for each in losses.values()))
    figure, whole = chart(legend, height=2.1 + 0.28 * len(links))
    grid = figure.add_gridspec(2, 1, height_ratios=[1, 1 + 1.1 * len(links)])
    whole.set_subplotspec(grid[0])
    _draw_period(whole, period, scenario)
    _draw_coordination(figure.add_subplot(grid[1]), period, air_bytes, losses, sorted(links), scenario)
    return figure


def _draw_period(axes: Axes, period: Period, scenario: schema.Scenario) -> None:
    slot_ms, took_ms = scenario.airtime.slot_ms, period.coordination_ms
    period_ms = period.hold_slots * slot_ms
    if period.half_rounds:
        left = max(1 - took_ms / period_ms, 0.0)
        title = f"{left:.0%} of the period is left for data" if left else "An overrun: no data"
        axes.broken_barh([(0, period_ms)], (0, 1), color=_COLOURS["data"])
        axes.broken_barh([(0, took_ms)], (0, 1), color=_COLOURS["coordination"])
    else:
        title = "Data flows on, under an older decision"
        axes.broken_barh([(0, period_ms)], (0, 0.5), color=_COLOURS["data"])
        axes.broken_barh([(0, took_ms)], (0.5, 0.5), color=_COLOURS["coordination"])
    if period.hold_slots <= _MOST_SLOT_LINES:
        axes.vlines(slot_ms * np.arange(period.hold_slots + 1), 0, 1, color="white", linewidth=1)
    axes.set(xlim=(0, max(period_ms, took_ms)), ylim=(0, 1), yticks=[], title=title)
    axes.set_xlabel(f"ms, in {period.hold_slots:,} slot(s)")
    axes.grid(visible=False)
    axes.spines["left"].set_visible(False)


def _draw_coordination(
    axes: Axes,
    period: Period,
    air_bytes: dict[_Sending, float],
    losses: dict[_Sending, Counter[str]],
    links: list[int],
    scenario: schema.Scenario,
) -> None:
    nodes = [(role, link) for role in ("tx", "rx") for link in links]
    turns: list[tuple[float, float]] = []
    for half in period.half_rounds:
        starts_us = np.cumsum([half["start_us"], *half["turns_us"]])
        turns += zip(starts_us, half["turns_us"], strict=False)
    axes.broken_barh(turns, (-0.5, len(nodes)), facecolor=_COLOURS["turn"], edgecolor="white", linewidth=0.6)
    air, latency_us = scenario.airtime, 1000 * scenario.channel.latency_ms
    marks = defaultdict(list)
    bars: dict[tuple[str, int], list[tuple[float, float]]] = defaultdict(list)
    for sending, size in air_bytes.items():
        node = sending.role, sending.link
        length_us = air.preamble_us + 8 * size / air.control_mbps if turns else latency_us
        bars[node].append((sending.start_us, length_us))
        for k, cause in enumerate(losses[sending], 1):
            at_us = sending.start_us + length_us * k / (len(losses[sending]) + 1)
            marks[cause].append((at_us, nodes.index(node)))
    for node, spans in bars.items():
        axes.broken_barh(spans, (nodes.index(node) - 0.38, 0.76), color=_COLOURS[node[0]], linewidth=0)
    for cause, points in marks.items():
        axes.plot(*np.transpose(points), **LOSSES[cause][1])
    axes.set(xlim=(0, 1000 * period.coordination_ms or 1), ylim=(len(nodes) - 0.5, -0.5))
    axes.set_yticks(range(len(nodes)), [f"{role.upper()} {link}" for role, link in nodes])
    axes.set_xlabel("The coordination (\N{MICRO SIGN}s)")
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False)
