"""What a change of one TX's candidate would add to the sum of the utilities, in any problem."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask, apply, sums_without_each
from bpnet.model.full_reuse import full_reuse
from bpnet.model.graph import runs, starts
from bpnet.model.links import Slot

BLOCK_WORK = 2**16
"""RXs are weighed together up to about this many numbers, so that their arrays stay in cache."""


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
        self._renew(trials, np.stack(stale, axis=1))
        by_trial, changes = np.zeros((graph.rows, count, len(stale))), self._changes[..., :-1]
        for trial, part in np.ndindex(changes.shape[:2]):
            by_trial[:, trial + 1, part] = np.bincount(graph.tx, changes[trial, part], graph.rows)
        gains = np.take_along_axis(by_trial, (self._level_of - now) % count, axis=1).sum(axis=2)
        # A utility that no trial moves adds no rounding, however large it is.
        sizes = changes.any(axis=(0, 1)) * np.abs(self.utilities).sum(axis=1)[graph.rx]
        return gains, np.asarray(np.bincount(graph.tx, sizes, graph.rows), float)

    @abstractmethod
    def _renew(self, trials: Floats, stale: Mask) -> None:
        """Set the utilities of the `stale` [rows, parts], and their changes under `trials` [rows, L, X]."""


class CandidateChanges(Changes):
    """All of x is one part, and each candidate is a level."""

    def __init__(self, slot: Slot) -> None:
        links, count = slot.links.candidates.shape[:2]
        super().__init__(slot, slot.links.candidates, np.tile(np.arange(count)[:, None], (links, 1, 1)))
        self._blocks = list(_blocks(slot))

    def _renew(self, trials: Floats, stale: Mask) -> None:
        links = self._slot.links
        for block in self._blocks:
            if not len(chosen := np.flatnonzero(stale[block.tx[:, 0]])):
                continue
            tx, weights = block.tx[chosen], block.weights[chosen, None]
            x, link = trials[tx], tx[:, :1, None] % len(links)
            effects = apply(block.mixing[chosen, :, None], x)
            interference = effects[:, :, 0].copy()
            interference[:, 0] = 0.0
            rest = sums_without_each(interference)[:, :, None]
            own = links.utility(links.reception(link, x[:, :1], effects[:, :1], rest[:, :1]), weights)
            moved = rest[:, 1:] + effects[:, 1:, 1:]
            others = links.utility(links.reception(link, x[:, :1, :1], effects[:, :1, :1], moved), weights)
            self.utilities[tx[:, 0], 0] = own[:, 0, 0]
            changes = np.concatenate([own[..., 1:], others], axis=1) - own[..., :1]
            self._changes[:, 0, block.edges[chosen]] = np.moveaxis(changes, 2, 0)


def full_reuse_choices(slot: Slot) -> Ints:
    """[rows] what `reuse-1` sends."""
    links, graph = slot.links, slot.graph
    serving = Slot(links, graph.only(graph.serving), slot.mixing[graph.by_user.serving], slot.weights)
    choices = np.zeros(graph.rows, np.int64)
    for block in _blocks(serving):
        link = block.tx % len(links)
        x = links.candidates[link[:, 0]]
        signal = apply(block.mixing, x)
        alone = links.reception(link, x, signal, np.zeros(signal.shape[2]), block.weights[:, None])
        choices[block.tx[:, 0]] = full_reuse(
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


def _blocks(slot: Slot) -> Iterator[_ReceiverGroup]:
    graph = slot.graph
    first_edge = np.flatnonzero(graph.serving)
    degrees, counts = np.diff(first_edge, append=len(graph.rx)), graph.users_of(graph.receivers)
    first_user, numbers = starts(counts), slot.links.candidates.shape[1] * slot.mixing.shape[1]
    for degree, users in np.unique(np.stack([degrees, counts], axis=1), axis=0).tolist():
        alike = np.flatnonzero((degrees == degree) & (counts == users))
        size = max(BLOCK_WORK // (degree * users * numbers), 1)
        for chosen in np.split(alike, range(size, len(alike), size)):
            edges = first_edge[chosen, None] + np.arange(degree)
            mixing = slot.mixing[graph.paths(edges.ravel())].reshape(*edges.shape, -1, slot.mixing.shape[2])
            weights = slot.weights[runs(first_user[chosen], counts[chosen])].reshape(-1, users)
            yield _ReceiverGroup(edges, graph.tx[edges], mixing, weights)
