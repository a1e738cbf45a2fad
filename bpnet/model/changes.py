"""What a change of one TX's candidate would add to the sum of the utilities, in any problem or in cells."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask, apply, sums_without_each
from bpnet.model.candidates import full_reuse
from bpnet.model.graph import runs, starts
from bpnet.model.links import Slot

_GROUP_NUMBERS = 2**16
"""RXs are weighed together up to about this many numbers, so that their arrays stay in cache."""
_MOST_PADDING = 1.4
"""Cells share a group if their numbers of users, and of neighbours, are within this factor."""


class Changes(ABC):
    """A utility is a sum of parts. Each depends on one part of x, which takes one of some levels."""

    def __init__(self, slot: Slot, levels: Floats, level_of: Ints) -> None:
        """[links, L, X] the values of x, and [links, C, parts] the level of each candidate in each part."""
        self._slot, link = slot, np.arange(slot.graph.rows) % slot.graph.links
        self._levels, self._level_of = levels[link], level_of[link]
        edges, count, parts = len(slot.graph.rx), levels.shape[1], level_of.shape[2]
        self._now = np.full((len(link), parts), -1)
        self._changes = np.zeros((count - 1, parts, edges + 1))
        """What each trial of an edge's TX adds at its RX. The last place takes what is of no edge."""
        self.utilities = np.zeros((len(link), parts))
        """Under the choices that were last weighed."""

    def weigh(self, choices: Ints) -> tuple[Floats, Floats]:
        """[rows, C] the gain of each change from these choices, and [rows] the size of the terms in it."""
        graph, count = self._slot.graph, self._levels.shape[1]
        now = self._level_of[np.arange(graph.rows), choices]
        stale = [np.bincount(graph.rx, moved[graph.tx], graph.rows) > 0 for moved in (now != self._now).T]
        self._now, now = now, now[:, None]
        # Trial t moves each part t levels on, round the end. Trial 0 is the present choice.
        trials = np.take_along_axis(self._levels, (now + np.arange(count)[:, None]) % count, axis=1)
        self._recompute(trials, np.stack(stale, axis=1))
        by_trial, changes = np.zeros((graph.rows, count, len(stale))), self._changes[..., :-1]
        for trial, part in np.ndindex(changes.shape[:2]):
            by_trial[:, trial + 1, part] = np.bincount(graph.tx, changes[trial, part], graph.rows)
        gains = np.take_along_axis(by_trial, (self._level_of - now) % count, axis=1).sum(axis=2)
        # A utility that no trial moves adds no rounding, however large it is.
        sizes = changes.any(axis=(0, 1)) * np.abs(self.utilities).sum(axis=1)[graph.rx]
        return gains, np.asarray(np.bincount(graph.tx, sizes, graph.rows), float)

    @abstractmethod
    def _recompute(self, trials: Floats, stale: Mask) -> None:
        """Set the utilities of the `stale` [rows, parts], and their changes under `trials` [rows, L, X]."""


class CandidateChanges(Changes):
    """All of x is one part, and each candidate is a level."""

    def __init__(self, slot: Slot) -> None:
        links, count = slot.links.candidates.shape[:2]
        super().__init__(slot, slot.links.candidates, np.tile(np.arange(count)[:, None], (links, 1, 1)))
        self._groups = list(_receiver_groups(slot))

    def _recompute(self, trials: Floats, stale: Mask) -> None:
        links = self._slot.links
        for group in self._groups:
            if not len(chosen := np.flatnonzero(stale[group.tx[:, 0]])):
                continue
            tx, users = group.tx[chosen], group.weights[chosen, None, None]
            x, link = trials[tx], tx[:, :1, None] % len(links)
            effects = apply(group.mixing[chosen, :, None], x)
            interference = effects[:, :, 0].copy()
            interference[:, 0] = 0.0
            rest = sums_without_each(interference)[:, :, None]
            moved, weight = rest[:, 1:] + effects[:, 1:, 1:], links.weight(users)
            own = links.utility(links.reception(link, x[:, :1], effects[:, :1], rest[:, :1], users), weight)
            held = links.reception(link, x[:, :1, :1], effects[:, :1, :1], moved, users)
            others = links.utility(held, weight)
            self.utilities[tx[:, 0], 0] = own[:, 0, 0]
            changes = np.concatenate([own[..., 1:], others], axis=1) - own[..., :1]
            self._changes[:, 0, group.edges[chosen]] = np.moveaxis(changes, 2, 0)


def full_reuse_choices(slot: Slot) -> Ints:
    """[rows] what `reuse-1` sends."""
    links, graph = slot.links, slot.graph
    serving = Slot(links, graph.only(graph.serving), slot.mixing[graph.by_user.serving], slot.weights)
    choices = np.zeros(graph.rows, np.int64)
    for group in _receiver_groups(serving):
        link = group.tx % len(links)
        x = links.candidates[link[:, 0]]
        signal = apply(group.mixing, x)
        alone = links.reception(link, x, signal, np.zeros(signal.shape[2]), group.weights[:, None])
        choices[group.tx[:, 0]] = full_reuse(
            x, links.power_w(x), signal, alone.noise, links.objective.rate(alone)
        )
    return choices


class _ReceiverGroup(NamedTuple):
    """RXs with as many users and neighbours as each other."""

    edges: Ints
    """[B, N]."""
    tx: Ints
    """[B, N] rows, the RX's own first."""
    mixing: Floats
    """[B, N, Z, X]."""
    weights: Floats
    """[B, users]."""


def _receiver_groups(slot: Slot) -> Iterator[_ReceiverGroup]:
    graph = slot.graph
    first_edge = np.flatnonzero(graph.serving)
    degrees, counts = np.diff(first_edge, append=len(graph.rx)), graph.users_of(graph.receivers)
    first_user, numbers = starts(counts), slot.links.candidates.shape[1] * slot.mixing.shape[1]
    for degree, users in np.unique(np.stack([degrees, counts], axis=1), axis=0).tolist():
        alike = np.flatnonzero((degrees == degree) & (counts == users))
        size = max(_GROUP_NUMBERS // (degree * users * numbers), 1)
        for chosen in np.split(alike, range(size, len(alike), size)):
            edges = first_edge[chosen, None] + np.arange(degree)
            mixing = slot.mixing[graph.paths(edges.ravel())].reshape(*edges.shape, -1, slot.mixing.shape[2])
            weights = slot.weights[runs(first_user[chosen], counts[chosen])].reshape(-1, users)
            yield _ReceiverGroup(edges, graph.tx[edges], mixing, weights)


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
    """A cell's utility is a sum over bands, and each band's part depends on the powers in that band alone.

    So it is enough to try each power level once, and only in the bands where something has moved.
    """

    def __init__(self, slot: Slot) -> None:
        super().__init__(slot, *_levels(slot.links.candidates))
        self._groups = list(_band_groups(slot, self._levels.shape[1] - 1))

    def _recompute(self, trials: Floats, stale: Mask) -> None:
        links, by_trial = self._slot.links, trials.swapaxes(0, 1).copy()
        assert links.scheduler
        curve, bands = links.scheduler.curve, links.scheduler.bands
        for group in self._groups:
            if not len(chosen := np.flatnonzero(stale[group.tx[0], group.band])):
                continue
            band, edges, tx = (each.take(chosen, axis=-1) for each in group[:3])
            gains, weights = (each.take(chosen, axis=-1) for each in group[3:])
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


def _band_groups(slot: Slot, trials: int) -> Iterator[_BandGroup]:
    graph, bands = slot.graph, slot.mixing.shape[1]
    first_edge = np.flatnonzero(graph.serving)
    degrees, counts = np.diff(first_edge, append=len(graph.rx)), graph.users_of(graph.receivers)
    first_path, first_user = starts(degrees * counts), starts(counts)
    gains = np.vstack([slot.mixing.diagonal(0, 1, 2), np.zeros(bands)])
    weights = np.append(slot.weights, 0.0)
    sizes = np.floor(np.log([degrees, counts]) / np.log(_MOST_PADDING))
    kinds = sizes[0] * (sizes[1].max() + 1) + sizes[1]
    for kind in np.unique(kinds):
        alike = np.flatnonzero(kinds == kind)
        neighbour, user = np.arange(degrees[alike].max())[:, None], np.arange(counts[alike].max())[:, None]
        size = max(_GROUP_NUMBERS // (len(neighbour) * len(user) * bands * trials), 1)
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
