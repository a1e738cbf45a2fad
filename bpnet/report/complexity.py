"""The folder of a complexity check: its figures as JSON, and a plot for each protocol."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator

from bpnet.report.style import INK, lines, literal, new_figure, save, styled
from bpnet.results.storage import file_stem, write_json
from bpnet.trials.complexity.verdicts import Growth, Judgement, as_json

_UNITS = {"communication": "payload numbers a round", "computation": "operations and elements a step"}


def write_complexity(judged: Sequence[Sequence[Judgement]], folder: Path) -> None:
    """Takes the cells of each protocol."""
    write_json(folder / "complexity.json", as_json([cell for cells in judged for cell in cells]))
    looks = lines(cells[0].protocol for cells in judged)
    for index, cells in enumerate(judged):
        name = cells[0].protocol
        save(_figure(cells, looks[name]["color"]), folder / file_stem(index, name))


@styled()
def _figure(cells: Sequence[Judgement], colour: str) -> Figure:
    """A row for each cell, and a column for each ladder."""
    rows, columns = len(cells), len(cells[0].growths)
    figure, grid = new_figure(rows, columns, (max(3.0 * columns, 6.0), 0.9 + 2.2 * rows), squeeze=False)
    figure.suptitle(f"{literal(cells[0].protocol, 40)}: the cost of the busiest node")
    for cell, row in zip(cells, grid, strict=True):
        for growth, axes in zip(cell.growths, row, strict=True):
            _draw(axes, growth, colour)
        row[0].set_ylabel(_UNITS[cell.cost], fontsize=8)
        title = f"{cell.role.upper()} {cell.cost}, O({cell.claim.text}): {cell.verdict}"
        row[0].set_title(title, loc="left").set_fontweight("bold")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _draw(axes: Axes, growth: Growth, colour: str) -> None:
    costs = np.array(next(iter(growth.totals.values())), float)
    allowed = np.array(growth.allowed) * costs[0] / growth.allowed[0]
    axes.plot(growth.sizes, costs, color=colour, marker="o", markersize=4, label="measured")
    axes.plot(growth.sizes, allowed, color=INK, linestyle=":", label="claim, through the first point")
    axes.set_xscale("log", base=2)
    axes.set_xticks(growth.sizes, map(str, growth.sizes))
    axes.set_xlabel(growth.axis.words)
    if costs.min() > 0:
        axes.set_yscale("log")
        # Whole decades, so that a flat cost looks flat.
        low, high = np.log10([min(costs.min(), allowed.min()) / 1.2, max(costs.max(), allowed.max()) * 1.2])
        axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.yaxis.set_major_formatter(lambda y, _: f"{y:g}" if y < 1 else EngFormatter(sep="")(y))
        axes.yaxis.set_minor_locator(NullLocator())
    axes.text(0.04, 0.96, growth.law, transform=axes.transAxes, va="top", fontsize=9)
