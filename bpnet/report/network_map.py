"""A map of the sample slot: who disturbs whom, and who transmits."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.report.style import INK, chart, key, whole_numbers

FOCUS = 5
"""This many of the watched links are named on the map, and followed in the other figures of the slot."""
MOST_EDGES = 250
"""Of each sort. Where there are more, those with the largest gains are drawn."""
_CROWD = 20
"""More links in view get smaller markers."""
_MOST_NAMED_IN_A_ROW = 7


def strong_edges(sample: dict[str, Any]) -> Mask:
    """For each edge, what its RX last showed as "strong", or else whether it is as loud as the own link."""
    rx, tx, gains = _edges(sample)
    serving = np.zeros(len(sample["choices"]))
    serving[rx[rx == tx]] = gains[rx == tx]
    strong = gains >= serving[rx]
    for each in sample["shown"]:
        if (each["role"], each["name"]) == ("rx", "strong"):
            own, values = rx == each["link"], np.asarray(each["values"])
            if values.dtype == bool and values.shape == (own.sum(),):
                strong[own] = values
    return strong & (rx != tx)


def network_map(sample: dict[str, Any], colour: str, name_choices: bool) -> Figure:
    legend = {
        "TX on": key(colour, "^", markersize=7),
        "TX off": key("#777777", "^", markerfacecolor="white", markersize=7),
        "RX": key(INK, "o", markersize=3.5),
        "own link": key(colour, linestyle="-", linewidth=2),
        "strong edge": key("#333333", linestyle=(0, (4, 1.5)), linewidth=1),
        "weak edge": key("#c4c4c4", linestyle="-", linewidth=0.6),
    }
    placed, watched = sample["positions_m"] is not None, np.array(sample["watched"])
    figure, axes = chart(legend, height=4.0 if placed else 2.3)
    axes.grid(False)
    tx_at, rx_at = (_on_map if placed else _two_rows)(axes, sample, watched)
    rx, tx, gains = _edges(sample)
    strong = strong_edges(sample)
    for name, chosen in (("weak edge", ~strong & (rx != tx)), ("strong edge", strong)):
        kept = np.flatnonzero(chosen)[np.argsort(-gains[chosen], kind="stable")[:MOST_EDGES]]
        _draw_segments(axes, tx_at[tx[kept]], rx_at[rx[kept]], legend[name])
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    tx_seen, rx_seen = (((low <= at) & (at <= high)).all(axis=1) for at in (tx_at, rx_at))
    seen = tx_seen | rx_seen
    on, size = np.array(sample["powers_w"]) > 0, 1.0 if seen.sum() <= _CROWD else 0.7
    _draw_segments(axes, tx_at[seen & ~on], rx_at[seen & ~on], key("#999999", linestyle="-", linewidth=1.2))
    _draw_segments(axes, tx_at[seen & on], rx_at[seen & on], legend["own link"])
    for name, points in (("TX off", tx_at[seen & ~on]), ("TX on", tx_at[seen & on]), ("RX", rx_at[seen])):
        axes.plot(*points.T, **{**legend[name], "markersize": size * legend[name]["markersize"]})
    names = {k: f"{k}: #{sample['choices'][k]}" if name_choices else str(k) for k in watched}
    if placed:
        along = np.linspace(tx_at[seen], rx_at[seen], 6).reshape(-1, 2)
        _place_labels(axes, {link: names[link] for link in watched[:FOCUS]}, tx_at, along)
    elif name_choices and len(watched) <= _MOST_NAMED_IN_A_ROW:
        for link, text in names.items():
            axes.text(link, 1.14, text, size=9, ha="center")
    return figure


def _edges(sample: dict[str, Any]) -> tuple[Ints, Ints, Floats]:
    rx, tx, gains = np.array(sample["edges"], float).T
    return rx.astype(np.int64), tx.astype(np.int64), gains


def _on_map(axes: Axes, sample: dict[str, Any], watched: Ints) -> Floats:
    """Set the view to a square around the watched links, and give [2, links, 2] the TX and RX positions."""
    positions = np.array(sample["positions_m"], float)
    low, high = positions[:, watched].min(axis=(0, 1)), positions[:, watched].max(axis=(0, 1))
    (x, y), half = (low + high) / 2, 0.58 * (high - low).max() or 1.0
    axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half), xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal")
    axes.locator_params(nbins=5)
    return positions


def _two_rows(axes: Axes, sample: dict[str, Any], watched: Ints) -> Floats:
    """In place of positions: the TXs in a row above their RXs."""
    links = np.arange(len(sample["choices"]))
    axes.set(xlim=(-0.6, watched.max() + 0.6), ylim=(-0.15, 1.35), xlabel="Link")
    axes.set_yticks([0, 1], ["RX", "TX"])
    whole_numbers(axes)
    return np.array([np.c_[links, np.full(len(links), row)] for row in (1.0, 0.0)])


def _draw_segments(axes: Axes, starts: Floats, ends: Floats, look: dict[str, Any]) -> None:
    """Draw all segments as one broken line, which is a single element of the SVG."""
    breaks = np.full_like(starts, np.nan)
    x, y = np.stack([starts, ends, breaks], axis=1).reshape(-1, 2).T
    axes.plot(x, y, **look)


def _place_labels(axes: Axes, names: dict[int, str], tx_at: Floats, taken: Floats) -> None:
    """Put each name on the side of its TX that is furthest from every link and every earlier name."""
    span = np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1)
    angles = np.arange(8) * np.pi / 4
    for link, text in names.items():
        reach = 0.035 + 0.008 * len(text), 0.045  # As shares of the view: enough to clear the marker.
        places = tx_at[link] + span * reach * np.c_[np.cos(angles), np.sin(angles)]
        room = np.linalg.norm((places[:, None] - taken) / (span * reach), axis=2).min(axis=1)
        best = places[room.argmax()]
        box = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}
        axes.text(best[0], best[1], text, size=9, ha="center", va="center", bbox=box, in_layout=False)
        taken = np.vstack([taken, best])
