"""A stretch of an event-driven scheme's first drop, with a row for each link.

On the air it shows who sent, who deferred and what collided. On a backhaul it shows the frames under way.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpnet.channel.traced_events import TracedBurst, TracedBusy, TracedSending
from bpnet.report.style import chart
from bpnet.report.timeline import BAR, LOSSES
from bpnet.results.traces import EventRecord, NodeRecord
from bpnet.scenario import schema

_LINKS = 10
_MOST_BURSTS, _MOST_FRAMES = 40, 150
"""The stretch ends where more would begin, since they would run together."""
_CLOSE_UP_US = 500.0
_COLOURS = {
    "data": "#8fbf8f",
    "data, all lost": "#ee99aa",
    "senses busy": "#e2e2e2",
    "TX's frame": "#004488",
    "RX's frame": "#ddaa33",
    "controller's frame": "#bb5566",
}
_LANES = {
    "data": (-0.22, 0.44),
    "data, all lost": (-0.22, 0.44),
    "senses busy": (-0.42, 0.84),
    "TX's frame": (-0.42, 0.42),
    "RX's frame": (0, 0.42),
}
_Span = TracedSending | TracedBurst | TracedBusy


def event_timeline(
    records: Iterable[NodeRecord], watched: Sequence[int], scenario: schema.Scenario
) -> Figure | None:
    """`scenario` is the scheme's own. There is no figure if nothing was sent."""
    kept = [each for each in records if isinstance(each, EventRecord)]
    controller = kept[0].links if kept else -1
    links = {*watched[:_LINKS], controller}
    spans = [each.event for each in kept if isinstance(each.event, _Span) and each.event.node // 2 in links]
    if not any(isinstance(each, TracedSending | TracedBurst) for each in spans):
        return None
    spans.sort(key=lambda each: each.start_us)
    rows = sorted(links if any(each.node // 2 == controller for each in spans) else links - {controller})
    stretches = [(spans[0].start_us, _end_us(spans))]
    on_air = scenario.channel.medium == "air"
    if on_air and (close_up := _close_up(spans, *stretches[0])):
        stretches.append(close_up)
    parts = {_part(each, controller) for each in spans}
    legend = {name: {"color": colour, **BAR} for name, colour in _COLOURS.items() if name in parts}
    legend |= dict(LOSSES[cause] for cause in LOSSES if any(_loss(each) == cause for each in spans))
    figure, first = chart(legend, height=0.5 + len(stretches) * (0.75 + 0.2 * len(rows)))
    grid = figure.add_gridspec(len(stretches), 1)
    first.set_subplotspec(grid[0])
    for index, (start_us, end_us) in enumerate(stretches):
        axes = figure.add_subplot(grid[index]) if index else first
        _draw(
            axes,
            [each for each in spans if each.end_us >= start_us and each.start_us <= end_us],
            rows,
            controller,
            on_air,
        )
        axes.set(xlim=(start_us / 1000, max(end_us, start_us + 1) / 1000), ylim=(len(rows) - 0.5, -0.5))
        axes.set_xlabel("Enlarged from between the lines (ms)" if index else "Time since the drop began (ms)")
        if index:
            first.vlines([start_us / 1000, end_us / 1000], -0.5, len(rows), "#555555", ":", linewidth=0.7)
    return figure


def _end_us(spans: list[_Span]) -> float:
    limits = ((TracedBurst, _MOST_BURSTS), (TracedSending, _MOST_FRAMES))
    starts = ([each.start_us for each in spans if isinstance(each, kind)][most:] for kind, most in limits)
    # What began after the sample is missing from it, so the stretch stops at the last beginning.
    last_us = (
        spans[-1].start_us if spans[-1].start_us > spans[0].start_us else max(each.end_us for each in spans)
    )
    return min([last_us, *(later[0] for later in starts if later and later[0] > spans[0].start_us)])


def _close_up(spans: list[_Span], start_us: float, end_us: float) -> tuple[float, float] | None:
    """Frames are far shorter than bursts. So give the moment with the most frames, to be enlarged."""
    starts = [each.start_us for each in spans if isinstance(each, TracedSending) and each.start_us < end_us]
    if not starts or end_us - start_us < 4 * _CLOSE_UP_US:
        return None
    first_us = max(starts, key=lambda first: sum(first <= each < first + _CLOSE_UP_US for each in starts))
    return first_us - 0.15 * _CLOSE_UP_US, first_us + 1.35 * _CLOSE_UP_US


def _part(span: _Span, controller: int) -> str:
    if isinstance(span, TracedBurst):
        return "data" if span.bits else "data, all lost"
    if isinstance(span, TracedBusy):
        return "senses busy"
    return (
        "controller's frame" if span.node // 2 == controller else ("TX's frame", "RX's frame")[span.node % 2]
    )


def _loss(span: _Span) -> str | None:
    """Give the one cause that marks it. A broadcast is nearly always too weak for some far listener."""
    if isinstance(span, TracedSending):
        causes = {each.cause for each in span.deliveries}
        if any(each.cause != "weak" for each in span.deliveries):
            causes.discard("weak")
        return next((cause for cause in ("collided", "fault", "weak") if cause in causes), None)
    return None


def _draw(axes: Axes, spans: list[_Span], rows: list[int], controller: int, on_air: bool) -> None:
    bars, marks = defaultdict(list), defaultdict(list)
    for each in spans:
        row, part = rows.index(each.node // 2), _part(each, controller)
        bars[part, row].append((each.start_us / 1000, (each.end_us - each.start_us) / 1000))
        if cause := _loss(each):
            marks[cause].append(((each.start_us + each.end_us) / 2000, row))
    for (part, row), lengths in bars.items():
        low, height = _LANES.get(part, _LANES["senses busy"])
        # On a backhaul, a node's frames overlap. A white edge then shows where each begins.
        edge = _COLOURS[part] if on_air and "frame" in part else "white"
        order = 1 if part == "senses busy" else 2 + ("frame" in part)
        axes.broken_barh(
            lengths,
            (row + low, height),
            facecolor=_COLOURS[part],
            edgecolor=edge,
            linewidth=0.4,
            zorder=order,
        )
    for cause, points in marks.items():
        axes.plot(*zip(*points, strict=True), **{**LOSSES[cause][1], "markersize": 4.5}, zorder=4)
    axes.set_yticks(
        range(len(rows)), ["controller" if link == controller else f"link {link}" for link in rows]
    )
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False)
