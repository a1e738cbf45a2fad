"""What every figure shares: colours, sizes, legends, scales and saving.

Nothing here uses pyplot or leaves a setting changed.
"""

import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, cycle
from pathlib import Path
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from bpnet.results.storage import atomically

INK, FAINT = "#222222", "#e4e4e4"

WIDTH = 4.8
"""In inches. Shrunk to one column of a two-column paper, or to a phone, the text is still legible."""

PARTS = ("#004488", "#ddaa33", "#bb5566", "#6699cc", "#997700", "#ee99aa", "#555555")
"""Paul Tol's contrast colours, for the kinds of message and the links within one scheme's figure."""

_MOST_DECADE_TICKS = 6
_MOST_COLUMNS = 4
_LEGEND_ROW_INCHES = 0.19
_OUTLIER = 50
"""Times the median. On a linear axis, the typical values would then fill 2% of it."""

# Okabe and Ito's colours and Paul Tol's muted ones. No dozen colours can be told apart by everyone,
# so each comes with its own marker and dashes.
_LOOKS: dict[str, tuple[str, str, Any]] = {
    "gaussian": ("#0072b2", "o", "-"),
    "first-order": ("#d55e00", "s", (0, (5, 1.5))),
    "exact": ("#009e73", "^", (0, (5, 1.2, 1, 1.2))),
    "accord": ("#aa4499", "D", "-"),
    "glance": ("#bb0022", "8", "-"),
    "rota": ("#008080", "4", "-"),
    "itlinq": ("#e69f00", "v", "-"),
    "flashlinq": ("#56b4e9", "P", (0, (3, 1))),
    "fplinq": ("#882255", "X", (0, (5, 1.2, 1, 1.2))),
    "gibbs": ("#332288", "<", (0, (2, 1))),
    "pricing": ("#cc6677", ">", (0, (7, 2))),
    "serving-only": ("#999933", "p", (0, (3, 1, 1, 1, 1, 1))),
    "benefit": ("#004488", "o", (0, (4, 1, 1, 1))),
    "reuse-3": ("#997700", "1", (0, (6, 1.5))),
    "soft-reuse": ("#ee99aa", "2", (0, (2, 1.5))),
    "dcf": ("#cc7700", "v", (0, (3, 1.5))),
    "co-sr": ("#225522", "s", "-"),
    "async-bp": ("#ee7733", "3", (0, (2, 1))),
    "controller": ("#6633aa", "^", "-"),
    "central": ("#444444", "x", (0, (1, 2))),
    "static": ("#665544", "+", (0, (4, 2))),
    "reuse-1": ("#888888", "h", "-"),
    "exhaustive": ("#000000", "*", (0, (1, 1.2))),
}
_SPARE = (("#117733", "d", (0, (4, 1))), ("#44aa99", "H", "-"), ("#663300", "8", (0, (2, 2))))

_SETTINGS: dict[str, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.edgecolor": "#555555",
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "axes.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "bpnet",
}


def _looks(names: Iterable[str]) -> dict[str, tuple[str, str, Any]]:
    names = list(dict.fromkeys(names))
    unused = [look for name, look in list(_LOOKS.items())[:-3] if name not in names]
    # With many schemes colours must repeat, but never with the same marker and dashes.
    again = zip(cycle(look[0] for look in _LOOKS.values()), cycle("x+1234|"), cycle([":", "--", "-."]))
    free = chain(_SPARE[:1], unused, _SPARE[1:], again)
    return {name: _LOOKS.get(name) or next(free) for name in names}


def colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each scheme. A shipped name always has the same one, and others take what is left."""
    return {name: look[0] for name, look in _looks(names).items()}


def lines(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """For each scheme, the `color`, `marker` and `linestyle` to pass to `Axes.plot`."""
    keys = ("color", "marker", "linestyle")
    return {name: dict(zip(keys, look, strict=True)) for name, look in _looks(names).items()}


def visible(text: str) -> str:
    """Control characters, which XML forbids, are spelt out."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text)


def literal(text: str, width: int | None = None) -> str:
    """Users' text as a label: never mathtext, never hidden from a legend, and at most `width` long."""
    text = visible(text)
    if width and len(text) > width:
        text = f"{text[: width // 2]}…{text[len(text) - (width - 1) // 2 :]}"
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


@contextmanager
def styled() -> Iterator[None]:
    """Inside, bpnet's settings replace the user's matplotlibrc. It also works as a decorator."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


@styled()
def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.2, 3.6), **subplots: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches and its axes, as `Figure.subplots` gives them."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, **subplots)


def panel_grid(
    count: int, columns: int, width: float, row_height: float, margin: float, **subplots: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure with `count` panels, row by row. Sizes are in inches, and `margin` adds to the height."""
    rows = math.ceil(count / columns)
    figure, grid = new_figure(rows, columns, (width, rows * row_height + margin), squeeze=False, **subplots)
    for unused in grid.flat[count:]:
        unused.remove()
    return figure, list(grid.flat[:count])


@styled()
def save(figure: Figure, path: Path) -> str:
    """Write `path`.svg and `path`.pdf, with the same bytes each time, as the last thing done to a figure.

    Gives the SVG, in which text stays text.
    """
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    with atomically(path.with_name(f"{path.name}.svg")) as file:
        file.write(svg.getvalue())
    # The layout is settled by now. Any engine, even "none", would cost another pass over the figure.
    figure.set_layout_engine(None)
    # Publishers refuse Type 3 fonts, and embedding TrueType triples the time. Outlines need no font.
    for text in figure.findobj(Text):
        text.set_path_effects([Normal()])
    with atomically(path.with_name(f"{path.name}.pdf")) as file:
        figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return svg.getvalue().decode()


def chart(legend: Mapping[str, Mapping[str, Any]], height: float = 3.0) -> tuple[Figure, Axes]:
    """Axes above a legend of names and their line properties. The figure grows to hold the legend."""
    labels = [literal(name, 34) for name in legend]
    longest = max((_ems(label) for label in labels), default=0)
    ems = WIDTH * 72 / 9  # 72 points an inch, and letters of 9 points. A key and its gaps take 4 of them.
    columns = max(min(int(ems // (longest + 4)), len(labels), _MOST_COLUMNS), 1)
    rows = math.ceil(len(labels) / columns)
    figure, axes = new_figure(size=(WIDTH, height + _LEGEND_ROW_INCHES * rows + 0.1))
    if labels:
        figure.legend(
            [Line2D([], [], **{"markersize": 5, **look}) for look in legend.values()],
            labels,
            loc="outside lower center",
            ncols=math.ceil(len(labels) / rows),
            columnspacing=1.2,
            handlelength=2.2,
            handletextpad=0.5,
        )
    return figure, axes


def _ems(label: str) -> float:
    """A generous width of the text, in units of its size."""
    return sum(0.58 if letter.isascii() and letter not in "mwMW" else 1.0 for letter in label)


def key(colour: str, marker: str = "", linestyle: Any = "", **more: Any) -> dict[str, Any]:
    return {"color": colour, "marker": marker, "linestyle": linestyle, **more}


def wide_scale(axes: Axes, which: Literal["x", "y"], values: ArrayLike, linear_up_to: float) -> None:
    """Fit the values on a scale that is logarithmic, but for a linear stretch that gives zero a place."""
    first = math.floor(math.log10(linear_up_to))
    ends = float(np.min(values)), float(np.max(values))
    below, above = (math.ceil(math.log10(max(size, 10.0**first))) for size in (-ends[0], ends[1]))
    step = (below + above - 2 * first) // _MOST_DECADE_TICKS + 1
    ticks = [-(10.0**power) for power in range(first, below + 1, step) if ends[0] < 0]
    ticks += [0.0, *(10.0**power for power in range(first, above + 1, step) if ends[1] > 0)]
    getattr(axes, f"set_{which}scale")("symlog", linthresh=10.0**first, linscale=0.9 * step)
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks(sorted(ticks), [_short(tick) for tick in sorted(ticks)])
    axis.set_minor_locator(NullLocator())
    scale = axis.get_transform()
    low, high = scale.transform(np.array([min(ends[0], 0), max(ends[1], 0)]))
    margin = 0.06 * (high - low) or 10.0**first
    getattr(axes, f"set_{which}lim")(*scale.inverted().transform(np.array([low - margin, high + margin])))


def widen_for_outliers(axes: Axes, which: Literal["x", "y"], values: ArrayLike) -> None:
    """A few vast values, such as the utility of a zero rate, must not squeeze the rest into a line."""
    sizes = np.abs(np.asarray(values, float))
    typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
    if sizes.max(initial=0) > _OUTLIER * typical:
        # The scale divides by the end of its linear stretch, and must not overflow.
        wide_scale(axes, which, values, max(typical, 1e-100))


def _short(value: float) -> str:
    """1500 as 1.5k."""
    power = int(math.log10(abs(value)) // 3) if 1e3 <= abs(value) < 1e12 else 0
    return f"{value / 1e3**power:zg}{' kMG'[power]}".strip().replace("-", "\N{MINUS SIGN}")


def whole_numbers(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
