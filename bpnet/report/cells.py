"""The figures of a network of cells: who is muted, and the cell edge against the mean."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from bpnet.model.arrays import Floats, Ints
from bpnet.radio.deployments import FACING_DEGREES, SECTORS
from bpnet.report.measures import Measures
from bpnet.report.style import INK, chart, key
from bpnet.results.statistics import means

_RIM = "#777777"
_SECTOR_REACH = 0.3
"""The radius of a sector's wedge, in site spacings."""
_SECTOR_DEGREES = 105
"""Under a third of the circle, so that gaps part a site's sectors."""
_MOST_USERS = 2000
"""Of a map. More would hide the sites, and swell the files."""
_MOST_NAMED = 64


def edge_against_mean(measures: Measures) -> Figure:
    """Each scheme is a point, with the 95% intervals over the drops as bars."""
    legend = {each.name: {**each.look, "linestyle": ""} for each in measures.outcomes}
    figure, axes = chart(legend, height=3.3)
    for each in measures.outcomes:
        mean, edge = means.mean_rate(each.rates), each.entry["percentiles"]["5"] * measures.mhz
        across, upright = mean.interval, each.entry["intervals"].get("percentile_5")
        bar = {"color": each.look["color"], "linewidth": 1.0}
        if across:
            axes.plot(np.maximum(across, 0) * measures.mhz, [edge, edge], **bar)
        if upright:
            axes.plot([mean.value * measures.mhz] * 2, np.maximum(upright, 0) * measures.mhz, **bar)
        axes.plot(mean.value * measures.mhz, edge, **legend[each.name], markersize=7, zorder=3)
    axes.margins(0.12)
    axes.set(xlabel=f"Mean {measures.rate} of a user (Mbit/s)", ylabel="5th percentile (Mbit/s)")
    return figure


def cell_map(snapshot: dict[str, Any], colour: str) -> Figure:
    """A sector is a wedge with a ring for each band, the first innermost, as dark as its power."""
    powers_w, cell = np.array(snapshot["band_powers_w"], float), np.array(snapshot["user_cells"])
    legend = {
        "sending": key(colour, "s", markersize=8),
        "muted": key(_RIM, "s", markerfacecolor="white", markersize=8),
    }
    placed = "sites_m" in snapshot
    if placed:
        legend["user"] = key(INK, "o", markersize=2)
        legend["user of a muted cell"] = key(INK, "x", markersize=3.5, markeredgewidth=0.7)
    figure, axes = chart(legend, height=4.0 if placed else 3.0)
    axes.grid(False)
    axes.set_aspect("equal")
    if placed:
        sites, users = np.array(snapshot["sites_m"], float), np.array(snapshot["users_m"], float)
        stations, apart_m = sites.repeat(SECTORS, axis=0), np.hypot(*(sites[1:] - sites[0]).T)
        spacing_m = apart_m.min() if len(apart_m) else np.ptp(users)
        facing = np.resize(FACING_DEGREES, len(stations))
        _wedges(axes, stations, facing, _SECTOR_DEGREES, _SECTOR_REACH * spacing_m, powers_w, colour)
        users, muted = users[:_MOST_USERS], powers_w[cell[:_MOST_USERS]].sum(axis=1) == 0
        axes.plot(*users[~muted].T, **legend["user"])
        axes.plot(*users[muted].T, **legend["user of a muted cell"])
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.locator_params(nbins=5)
    else:
        _in_rows(axes, powers_w, np.bincount(cell[cell >= 0], minlength=len(powers_w)), colour)
    axes.autoscale_view()
    return figure


def _in_rows(axes: Axes, powers_w: Floats, counts: Ints, colour: str) -> None:
    """In place of positions: a disc for each station, above its number and that of its users."""
    row, column = np.divmod(np.arange(len(counts)), math.ceil(1.2 * math.sqrt(len(counts))))
    centres = np.c_[column, -row].astype(float)
    _wedges(axes, centres, np.zeros(len(counts)), 360, 0.28, powers_w, colour)
    if len(counts) <= _MOST_NAMED:
        for station, (x, y) in enumerate(centres):
            axes.text(x, y - 0.33, f"{station} ({counts[station]})", size=7, ha="center", va="top")
    axes.set_axis_off()


def _wedges(
    axes: Axes, centres: Floats, facing: Floats, angle: float, radius: float, powers_w: Floats, colour: str
) -> None:
    bands = powers_w.shape[1]
    rings = [
        Wedge(
            (x, y), radius * (band + 1) / bands, middle - angle / 2, middle + angle / 2, width=radius / bands
        )
        for (x, y), middle in zip(centres, facing, strict=True)
        for band in range(bands)
    ]
    darkness = (powers_w / (powers_w.max() or 1.0)).reshape(-1, 1)
    faces = 1 - darkness * (1 - np.array(to_rgb(colour)))
    axes.add_collection(PatchCollection(rings, facecolors=faces, edgecolors=_RIM, linewidths=0.4))
