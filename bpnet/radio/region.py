"""Nature around some rows of a batch: their gains in each slot, what nodes know of them, and true rates."""

import numpy as np

from bpnet import randomness
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.model.graph import starts
from bpnet.model.links import Slot
from bpnet.radio.world import World


class Region:
    """The pairs into the RXs of `rx` [rows], and the edges out of the TXs of `tx` [rows].

    Slots may be skipped, but never go back. `edges` are indices into `graph`.
    """

    def __init__(self, world: World, drops: range, rx: Mask, tx: Mask) -> None:
        self._world, self._drops = world, drops
        self._pairs = pairs = world.network.pairs(world.seed, drops, rx, tx)
        self.graph, self.positions = pairs.graph.only(pairs.is_edge), pairs.positions
        """The protocols' edges."""
        self._edge_pair = np.flatnonzero(pairs.is_edge)
        into_own = rx[pairs.graph.rx]
        self._scored = slice(None) if into_own.all() else pairs.graph.paths(np.flatnonzero(into_own))
        self.scored = pairs.graph if into_own.all() else pairs.graph.only(into_own)
        """The pairs that count for the rates of its RXs."""
        self._mixings = pairs.mixings(0)
        self._lagging = pairs.mixings(-world.gain_lag_slots) if world.gain_lag_slots else None
        self._means = pairs.means() if world.tx_sees_means else None
        self._slot: int | None = None

    def true_gains(self, slot: int, edges: Ints) -> Floats:
        """[edges] each the mean over the edge's paths."""
        gains = self._world.links.gain(self._mixing(slot)[self._paths(edges)])
        if not self.graph.users:
            return gains
        users = self.graph.users_of(self.graph.rx[edges])
        return np.add.reduceat(gains, starts(users)) / users

    def known(self, slot: int, edges: Ints, at_rx: bool) -> Floats:
        """[paths, Z, X] the mixing of these edges as the TXs, or the RXs, have measured it."""
        world, graph = self._world, self.graph
        measured, then = self._mixing(slot), slot - world.gain_lag_slots
        if self._lagging:
            measured = self._without_absent(self._lagging(then), then, slot)
        if self._means and not at_rx:
            means = self._without_absent(self._means(then), then, slot)
            measured = np.where(self._pairs.graph.by_user.serving[:, None, None], measured, means)
        mixing = measured.take(self._paths(edges), axis=0)
        if not world.gain_error_db:
            return mixing
        names = graph.only(edges).path_names(self._drops)
        keys = randomness.key(world.seed, randomness.Stream.GAIN_ERROR, *names)
        errors_db = world.gain_error_db * randomness.normal(keys, slot, int(at_rx))
        return mixing * 10 ** (errors_db[:, None, None] / 10)

    def truth(self, slot: int, weights: Floats, idle: Ints | None = None) -> Slot:
        """The true problem of its RXs, whose users' weights these are. The `idle` rows radiate nothing."""
        mixing = self._mixing(slot)[self._scored]
        if idle is not None and len(idle):
            mixing = mixing * ~np.isin(self.scored.by_user.tx, idle)[:, None, None]
        return Slot(self._world.links, self.scored, mixing, weights)

    def _paths(self, edges: Ints) -> Ints:
        return self._pairs.graph.paths(self._edge_pair[edges])

    def _mixing(self, slot: int) -> Floats:
        if slot != self._slot:
            self._slot, self._now = slot, self._without_absent(self._mixings(slot), slot)
        return self._now

    def _without_absent(self, mixing: Floats, *slots: int) -> Floats:
        """The pairs of a link that is absent in any of these slots have no gain."""
        graph = self._pairs.graph
        for absent in map(self._world.absent, slots):
            if absent is not None:
                there = ~(absent[graph.rx % graph.links] | absent[graph.tx % graph.links])
                mixing = mixing * there.repeat(graph.users_of(graph.rx))[:, None, None]
        return mixing
