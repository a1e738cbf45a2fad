"""What a change of one station's candidate would add to the sum of the cells' utilities.

A cell's utility is a sum over bands, and each band's part depends on the powers in that band alone. So it is
enough to try each power level once, and only in the bands where something has moved.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.model.changes import BLOCK_WORK, Changes
from bpnet.model.graph import starts
from bpnet.model.links import Slot

_MOST_FILLING = 1.4
"""Cells share a block if their numbers of users, and of neighbours, are within this factor."""


class _BandGroup(NamedTuple):
    """B bands of cells. Places past a cell's last neighbour or user have no gain, and change no number."""

    band: Ints
    """[B]."""
    edges: Ints
    """[N, B], or -1."""
    tx: Ints
    """[N, B] rows, the cell's own first."""
    gains: Floats
    """[N, U, B]."""
    weights: Floats
    """[U, B]."""


class BandChanges(Changes):
    def __init__(self, slot: Slot) -> None:
        super().__init__(slot, *_levels(slot.links.candidates))
        self._blocks = list(_blocks(slot, self._levels.shape[1] - 1))

    def _renew(self, trials: Floats, stale: Mask) -> None:
        links, by_trial = self._slot.links, trials.swapaxes(0, 1).copy()
        assert links.scheduler
        curve, bands = links.scheduler.curve, links.scheduler.bands
        for block in self._blocks:
            if not len(chosen := np.flatnonzero(stale[block.tx[0], block.band])):
                continue
            band, edges, tx = (each.take(chosen, axis=-1) for each in block[:3])
            gains, weights = (each.take(chosen, axis=-1) for each in block[3:])
            x = by_trial[:, tx, band]
            signals, noise = gains[0] * x[:, :1], links.objective.noise[band]
            rest, total = _interference(gains[1:] * x[0, 1:, None], noise)
            own, others = (
                (curve.of(sinr) * weights).max(axis=-2) / bands
                for sinr in (signals / total, signals[0] / (rest + gains[1:] * x[1:, 1:, None]))
            )
            others -= own[0]
            own -= links.price_per_w * x[:, 0]
            self.utilities[tx[0], band] = own[0]
            self._changes[:, band, edges[0]] = own[1:] - own[0]
            self._changes[:, band, edges[1:]] = others


def _interference(received: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """With the noise: [K, U, B] the sum without each of these terms, and [U, B] that of all.

    It is `sums_without_each`, which on a leading axis is several times slower than these loops.
    """
    rest, total, later = np.empty_like(received), *np.zeros((2, *received.shape[1:]))
    total += noise
    for without, term in zip(rest, received, strict=True):
        without[:] = total
        total += term
    for without, term in zip(rest[::-1], received[::-1], strict=True):
        without += later
        later += term
    return rest, total


def _levels(candidates: Floats) -> tuple[Floats, Ints]:
    """[links, L, bands] the powers that each band takes, and [links, C, bands] those of each candidate."""
    order = np.argsort(candidates, axis=1)
    rising = np.take_along_axis(candidates, order, axis=1)
    level = np.cumsum(np.diff(rising, axis=1, prepend=rising[:, :1]) > 0, axis=1, dtype=np.int64)
    level_of = np.empty_like(level)
    np.put_along_axis(level_of, order, level, axis=1)
    levels = rising[:, -1:].repeat(level.max() + 1, axis=1)
    np.put_along_axis(levels, level, rising, axis=1)
    return levels, level_of


def _blocks(slot: Slot, trials: int) -> Iterator[_BandGroup]:
    graph, bands = slot.graph, slot.mixing.shape[1]
    first_edge = np.flatnonzero(graph.serving)
    degrees, counts = np.diff(first_edge, append=len(graph.rx)), graph.users_of(graph.receivers)
    first_path, first_user = starts(degrees * counts), starts(counts)
    gains = np.vstack([slot.mixing.diagonal(0, 1, 2), np.zeros(bands)])
    weights = np.append(slot.weights, 0.0)
    sizes = np.floor(np.log([degrees, counts]) / np.log(_MOST_FILLING))
    kinds = sizes[0] * (sizes[1].max() + 1) + sizes[1]
    for kind in np.unique(kinds):
        alike = np.flatnonzero(kinds == kind)
        neighbour, user = np.arange(degrees[alike].max())[:, None], np.arange(counts[alike].max())[:, None]
        size = max(BLOCK_WORK // (len(neighbour) * len(user) * bands * trials), 1)
        for cells in np.split(alike, range(size, len(alike), size)):
            is_edge, is_user = neighbour < degrees[cells], user < counts[cells]
            first = first_path[cells] + neighbour * counts[cells]
            paths = np.where(is_edge[:, None] & is_user, first[:, None] + user, -1)
            edges = np.where(is_edge, first_edge[cells] + neighbour, -1).repeat(bands, axis=1)
            yield _BandGroup(
                np.tile(np.arange(bands), len(cells)),
                edges,
                graph.tx[edges],
                gains.take(paths, axis=0).reshape(*paths.shape[:2], -1),
                weights[np.where(is_user, first_user[cells] + user, -1)].repeat(bands, axis=1),
            )
