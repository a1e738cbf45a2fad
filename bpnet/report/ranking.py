"""Plots of the ranking, with a panel for each case: what is delivered, and quality against its cost."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from bpnet.report import style

_COSTS = {"bytes": "bytes a slot, from all nodes", "rounds": "rounds"}
_VALUES_AT = 1.3
"""The shares are written in a column that ends here, clear of the longest bar."""
_DEPTH = 0.3
"""A panel shows at most this much below the best quality, so that the leaders can be told apart."""


@style.styled()
def draw_ranking(ranking: dict[str, Any], folder: Path) -> list[Path]:
    """Write `figures/ranking-delivered`, `-bytes` and `-rounds`, from the content of `ranking.json`."""
    with_overhead = {name: case for name, case in ranking["cases"].items() if case["medium"] != "ideal"}
    ideal = {name: case for name, case in ranking["cases"].items() if name not in with_overhead}
    return _draw_delivered(with_overhead, folder) + _draw_costs(ideal, folder)


def _draw_delivered(cases: dict[str, Any], folder: Path) -> list[Path]:
    if not cases:
        return []
    colours = style.colours(run["protocol"] for case in cases.values() for run in case["runs"])
    columns, most = min(len(cases), 2), max(len(case["runs"]) for case in cases.values())
    figure, panels = style.panel_grid(len(cases), columns, 5.0 * columns, 0.18 * most + 0.7, margin=0.3)
    for panel, (name, case) in zip(panels, cases.items(), strict=True):
        _draw_shares(panel, case["runs"], colours)
        rate, delay = (case["runs"][0][key] for key in ("delivered_mbps", "delay_95_ms"))
        result = f"delivers {rate['value']:.2f} Mbit/s" if rate else f"has 95% within {delay['value']:.0f} ms"
        panel.set_title(f"{style.literal(name, 24)}: the first {result}")
    figure.supxlabel(
        "share of the first, with paired 95% intervals. Pale bars pay nothing, and do not compete.",
        fontsize="medium",
    )
    style.save(figure, folder / "figures" / "ranking-delivered")
    return [folder / "figures" / "ranking-delivered.svg"]


def _draw_shares(panel: Axes, runs: list[dict[str, Any]], colours: dict[str, str]) -> None:
    for place, run in enumerate(runs):
        share: Any = run["over_best_other"] if place else {"value": 1.0, "interval": None}
        if share:
            colour, alpha = colours[run["protocol"]], 0.35 if run["free"] else 1.0
            panel.barh(place, share["value"], height=0.7, color=colour, alpha=alpha)
            panel.plot(share["interval"] or [], [place] * len(share["interval"] or []), color=style.INK)
            panel.text(_VALUES_AT, place, f"{share['value']:.3f}", ha="right", va="center", fontsize=8)
    panel.set_yticks(range(len(runs)), [style.literal(run["protocol"], 24) for run in runs])
    panel.set(xlim=(0, _VALUES_AT), xticks=np.linspace(0, 1, 6), ylim=(len(runs) - 0.4, -0.6))
    panel.grid(axis="y", visible=False)


def _draw_costs(ideal: dict[str, Any], folder: Path) -> list[Path]:
    cases = {name: [run for run in case["runs"] if run["rounds"]] for name, case in ideal.items()}
    cases = {name: runs for name, runs in cases.items() if runs}
    if not cases:
        return []
    looks = style.lines(run["protocol"] for runs in cases.values() for run in runs)
    columns, paths = min(len(cases), 3), []
    for cost, label in _COSTS.items():
        figure, panels = style.panel_grid(len(cases), columns, max(3.3 * columns, 5.0), 2.7, margin=0.9)
        for panel, (name, runs) in zip(panels, cases.items(), strict=True):
            _draw_case(panel, runs, cost, looks)
            panel.set(
                title=style.literal(name, 24),
                xlabel=label,
                ylabel=f"share of {style.literal(ideal[name]['compared_with'], 30)}",
            )
        handles = [Line2D([], [], label=style.literal(name, 24), **look) for name, look in looks.items()]
        figure.legend(handles=handles, loc="outside upper center", ncols=2 * columns - (columns > 1))
        style.save(figure, folder / "figures" / f"ranking-{cost}")
        paths.append(folder / "figures" / f"ranking-{cost}.svg")
    return paths


def _draw_case(panel: Axes, runs: list[dict[str, Any]], cost: str, looks: dict[str, dict[str, Any]]) -> None:
    for name, look in looks.items():
        own = [run for run in runs if run["protocol"] == name and run["bytes"]["value"] > 0]
        if not own:
            continue
        x = [run["bytes"]["value"] if cost == "bytes" else run["rounds"] for run in own]
        y = [run["quality"]["value"] for run in own]
        # All bars are one broken line, which keeps the SVG small.
        bars = [end for run in own for end in (*(run["quality"]["interval"] or [math.nan] * 2), math.nan)]
        panel.plot(np.repeat(x, 3), bars, color=look["color"], linewidth=0.7, alpha=0.6)
        panel.plot(x, y, markersize=3.5, linewidth=1.1, **look)
    qualities = [run["quality"]["value"] for run in runs]
    top = max(1.0, *qualities)
    panel.axhline(1.0, color=style.INK, linewidth=0.6, zorder=1)
    panel.set_xscale("log")
    panel.set_ylim(max(min(qualities) - 0.02, top - _DEPTH), top + 0.02)
    panel.xaxis.set_major_locator(LogLocator(base=10 if cost == "bytes" else 4))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    panel.xaxis.set_minor_locator(NullLocator())
