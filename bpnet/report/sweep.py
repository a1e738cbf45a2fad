"""A sweep's plots: a figure for each measure, the first axis along x, and panels for the other axes."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

from matplotlib.ticker import LogLocator

from bpnet.report import style
from bpnet.results.reading.sweep import Sweep, SweepRow, describe

_PANELS = 12
_LABEL_LETTERS = 40
_LOGARITHMIC_SPAN = 8
"""Values this factor apart, such as 1, 2, 4 and 8, get a logarithmic axis."""
_MOST_TICKS = 8
_MOST_LEVEL_LETTERS = 30
"""Labels with more in all are slanted."""


def draw_sweep(sweep: Sweep) -> Path:
    """Write the figures, as SVG and PDF, and give their folder."""
    folder = sweep.folder / "figures"
    looks = style.lines(row.scheme for row in sweep.rows)
    for measure in (each for each in sweep._labels if each != "starved"):
        # 1 and 1.0 are equal as keys, so panels go by their titles.
        panels: dict[str, list[SweepRow]] = defaultdict(list)
        for row in sweep.rows:
            if row.measure == measure:
                panels[describe(sweep.axes[1:], row.values[1:])].append(row)
        titled = list(panels.items())
        for page, first in enumerate(range(0, len(titled), _PANELS), 1):
            path = folder / (measure if page == 1 else f"{measure}-{page}")
            _draw(sweep, measure, titled[first : first + _PANELS], looks, path)
    _draw_against_bytes(sweep, looks, folder / "quality_against_bytes")
    return folder


@style.styled()
def _draw_against_bytes(sweep: Sweep, looks: dict[str, Any], path: Path) -> None:
    """A line follows a scheme along the first axis. One that sends nothing is drawn as level lines."""
    measure = next(iter(sweep._labels))
    sent = {(row.point, row.scheme): row.value for row in sweep.rows if row.measure == "bytes_per_slot"}
    lines: dict[tuple[str, str], list[SweepRow]] = defaultdict(list)
    for row in (each for each in sweep.rows if each.measure == measure):
        lines[row.scheme, describe(sweep.axes[1:], row.values[1:])].append(row)
    if not any(sent.values()):
        return
    figure, (axes,) = style.panel_grid(1, 1, 6.4, 3.4, margin=0.6)
    handles = {}
    for (scheme, _), rows in lines.items():
        x, y, look = [sent[row.point, scheme] for row in rows], [row.value for row in rows], looks[scheme]
        if not any(x):
            for level in sorted(set(y)):
                handles[scheme] = axes.axhline(level, color=look["color"], linewidth=0.8, linestyle=":")
            continue
        (handles[scheme],) = axes.plot(x, y, markersize=4, **look)
        low, high = zip(*(row.interval or (row.value, row.value) for row in rows), strict=True)
        axes.vlines(x, low, high, color=look["color"], linewidth=3, alpha=0.35)
    name, unit, _ = sweep._labels[measure]
    axes.set_xscale("log", nonpositive="mask")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.minorticks_off()
    axes.set(xlabel="bytes a slot, from all nodes", ylabel=fill(f"{name} ({unit})", _LABEL_LETTERS))
    figure.suptitle(f"{style.literal(sweep.title, 40)}, with 95% intervals", fontsize=10)
    figure.legend(handles.values(), [style.literal(n, 20) for n in handles], loc="outside right center")
    style.save(figure, path)


@style.styled()
def _draw(
    sweep: Sweep, measure: str, panels: list[tuple[str, list[SweepRow]]], looks: dict[str, Any], path: Path
) -> None:
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    figure, grid = style.panel_grid(len(panels), columns, 2.0 + 3.4 * columns, 2.8, margin=0.6, sharey=True)
    along = list(dict.fromkeys(row.values[0] for row in sweep.rows))
    handles = {}
    for axes, (title, shown) in zip(grid, panels, strict=True):
        x_of = _x_axis(axes, along)
        for scheme in dict.fromkeys(row.scheme for row in shown):
            own = sorted((row for row in shown if row.scheme == scheme), key=lambda row: x_of[row.values[0]])
            x, look = [x_of[row.values[0]] for row in own], looks[scheme]
            (handles[scheme],) = axes.plot(x, [row.value for row in own], markersize=4, **look)
            low, high = zip(*(row.interval or (row.value, row.value) for row in own), strict=True)
            axes.vlines(x, low, high, color=look["color"], linewidth=3, alpha=0.35)
        axes.set_title("\n".join(style.literal(part, 45) for part in title.split(", ", len(sweep.axes) - 2)))
    figure.suptitle(f"{style.literal(sweep.title, 40)}, with 95% intervals", fontsize=10)
    figure.supxlabel("\n".join(style.literal(key, 60) for key in sweep.axes[0].split(",")), fontsize=10)
    name, unit, _ = sweep._labels[measure]
    figure.supylabel(fill(f"{name} ({unit})" if unit else name, _LABEL_LETTERS), fontsize=10)
    figure.legend(handles.values(), [style.literal(n, 20) for n in handles], loc="outside right center")
    style.save(figure, path)


def _x_axis(axes: Any, values: Sequence[Any]) -> dict[Any, float]:
    """Numbers stand at their size, on a logarithmic scale if they span one; anything else in its order."""
    numeric = not any(isinstance(value, str) for value in values)
    x_of = {value: value if numeric else place for place, value in enumerate(values)}
    if numeric and 0 < _LOGARITHMIC_SPAN * min(values) <= max(values):
        axes.set_xscale("log")
        axes.minorticks_off()
    if not numeric:
        labels = [style.literal(str(value), 24) for value in values]
        slanted = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > _MOST_LEVEL_LETTERS else {}
        axes.set_xticks(range(len(values)), labels, **slanted)
    elif len(values) <= _MOST_TICKS:
        axes.set_xticks(values, [f"{value:g}" for value in values])
    return x_of
