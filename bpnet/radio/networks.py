"""Networks: for some rows of a batch of drops, the pairs that disturb each other and their mixing.

Every gain is a hash of who and when. So all who ask for a pair get the same, whatever else they ask for.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, Self, TypeVar

import numpy as np

from bpnet import randomness
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.model.candidates import Family
from bpnet.model.graph import Graph, Users
from bpnet.radio.fading import Fading
from bpnet.radio.layouts import Layout, nearby_pairs, pairs_touching
from bpnet.radio.motion import Motion
from bpnet.randomness import Stream

Model = TypeVar("Model")
PathsIn = Callable[[int], tuple[Floats, Floats | None]]
"""Gives [paths] the gains before fading and the directions, for a slot."""
Mixings = Callable[[int], Floats]
"""Gives [paths, Z, X] for a slot. Slots may be skipped or repeated, but never go back."""


@dataclass(frozen=True)
class Pairs:
    """Pairs that count for the true rates."""

    graph: Graph
    is_edge: Mask
    """[E] the pairs that are also edges for the protocols."""
    positions: Floats | None
    mixings: Callable[[int], Mixings]
    """Takes the first slot that will be asked for, which is 0 or earlier."""
    means: Callable[[], Mixings]
    """The same without fading."""


class Network(ABC):
    placed = False
    """Whether its nodes have positions."""
    instances: int | None = None
    """Where it is given and not drawn, drops repeat after so many."""

    def positions(self, seed: int, drops: range) -> Floats | None:
        """[2, rows, 2] the TXs and then the RXs, in metres."""
        return None

    def users(self, seed: int, drops: range) -> Users | None:
        """None for pairs."""
        return None

    @abstractmethod
    def pairs(self, seed: int, drops: range, rx: Mask, tx: Mask) -> Pairs:
        """Every pair into the RXs of `rx` [rows], and every edge out of the TXs of `tx` [rows]."""

    def only(self, seed: int, drops: range) -> "Network":
        """The same for these drops, without what only others need: this is what travels to hosts."""
        return self


def _cycled(instances: Floats, drops: range) -> Floats:
    """The instances of these drops, turned so that drop `d` finds its own at `d % len(drops)`."""
    return np.roll(instances, drops.start % len(drops), axis=0)


@dataclass(frozen=True)
class GivenMixing(Network):
    """Matrices [rx, tx, Z, X] for each drop, the same in every slot. A zero matrix is no edge."""

    of_drop: Callable[[int, int], Floats]
    """Takes the seed and the drop."""
    instances: int | None = None

    def pairs(self, seed: int, drops: range, rx: Mask, tx: Mask) -> Pairs:
        stack = np.stack([self.of_drop(seed, drop) for drop in drops])
        links = stack.shape[1]
        rx_row, tx_row = pairs_touching(rx, tx, links)
        mixing = stack.reshape(-1, *stack.shape[2:])[rx_row, tx_row % links]
        kept = mixing.any(axis=(1, 2)) | (rx_row == tx_row)
        graph, order = Graph.sorted(len(drops), links, rx_row[kept], tx_row[kept])
        mixing = mixing[kept][order]
        return Pairs(
            graph,
            np.ones(len(order), bool),
            None,
            lambda first: lambda slot: mixing,
            lambda: lambda slot: mixing,
        )

    def only(self, seed: int, drops: range) -> Network:
        stack = _cycled(np.stack([self.of_drop(seed, drop) for drop in drops]), drops)
        return GivenMixing(lambda seed, drop: stack[drop % len(stack)])


@dataclass(frozen=True)
class FadingNetwork(Network, Generic[Model]):
    """Mean gains from a model or from a stack [instance, rx or user, tx], then fading.

    The cut-offs are the mean gain that a TX needs towards an RX, for each TX or one for all.
    """

    source: Model | Floats
    family: Family
    fading: Fading | None = None
    edge_gain: Floats | float = 0.0
    scored_gain: Floats | float = 0.0
    over_time: Floats | None = None
    """[instance, slot, rx or user, tx] the gains of each slot, if the stack holds only their means."""

    @property
    def placed(self) -> bool:  # type: ignore[override]
        return not isinstance(self.source, np.ndarray)

    @property
    def instances(self) -> int | None:  # type: ignore[override]
        return len(self.source) if isinstance(self.source, np.ndarray) else None

    def only(self, seed: int, drops: range) -> Self:
        stack = self.source
        if not isinstance(stack, np.ndarray) or len(stack) <= len(drops):
            return self
        kept = np.array(drops) % len(stack)
        over_time = None if self.over_time is None else _cycled(self.over_time[kept], drops)
        return replace(self, source=_cycled(stack[kept], drops), over_time=over_time)

    def mixings(self, graph: Graph, paths: PathsIn, seed: int, drops: range, first: int) -> Mixings:
        """Fade the paths of this graph, from the slot `first` on."""
        drop, user, tx = graph.path_names(drops)
        amplitudes = None
        if self.fading:
            keys = randomness.key(seed, Stream.FADING, drop, user, tx)[:, None]
            amplitudes = self.fading.amplitudes(
                randomness.key(keys, range(self.family.paths)), seed, drop, first
            )

        def mixing(slot: int) -> Floats:
            gain, angle = paths(slot)
            if self.over_time is not None:
                gain = self.over_time[drop % len(self.over_time), max(slot, 0), user, tx] * (gain > 0)
            return self.family.mixing(gain, angle, amplitudes(slot) if amplitudes else None)

        return mixing

    def _still_pairs(
        self,
        graph: Graph,
        is_edge: Mask,
        positions: Floats | None,
        gain: Floats,
        angle: Floats | None,
        seed: int,
        drops: range,
    ) -> Pairs:
        def means() -> Mixings:
            still = self.family.mixing(gain, angle, None)
            return lambda slot: still

        def mixings(first: int) -> Mixings:
            if self.fading is None and self.over_time is None:
                return means()
            return self.mixings(graph, lambda slot: (gain, angle), seed, drops, first)

        return Pairs(graph, is_edge, positions, mixings, means)


@dataclass(frozen=True, kw_only=True)
class RadioNetwork(FadingNetwork[Layout]):
    step_m: float = 0.0
    """How far the links of a layout move in a slot."""
    peers: tuple["RadioNetwork", ...] = ()
    """For gains from a file, those between the TXs and those between the RXs, once they have been read."""

    def only(self, seed: int, drops: range) -> "RadioNetwork":
        return replace(super().only(seed, drops), peers=tuple(each.only(seed, drops) for each in self.peers))

    @property
    def links(self) -> int:
        return self.source.links if isinstance(self.source, Layout) else self.source.shape[1]

    def positions(self, seed: int, drops: range) -> Floats | None:
        if not isinstance(self.source, Layout):
            return None
        rngs = (randomness.generator(seed, Stream.LAYOUT, drop) for drop in drops)
        return np.concatenate([np.stack(self.source.place(rng)) for rng in rngs], axis=1)

    def pairs(self, seed: int, drops: range, rx: Mask, tx: Mask) -> Pairs:
        positions, angle = self.positions(seed, drops), None
        graph, gain, is_edge = self.mean_gains(seed, drops, positions, rx, tx)
        if positions is not None:
            east, north = (positions[1, graph.rx] - positions[0, graph.tx]).T
            angle = np.arctan2(north, east)
        if not (self.step_m and isinstance(self.source, Layout) and positions is not None):
            return self._still_pairs(graph, is_edge, positions, gain, angle, seed, drops)
        motion, unfaded = (
            partial(Motion, self.source, self.step_m, graph, positions, seed, drops),
            replace(self, fading=None),
        )
        return Pairs(
            graph,
            is_edge,
            positions,
            lambda first: self.mixings(graph, motion(), seed, drops, first),
            lambda: unfaded.mixings(graph, motion(), seed, drops, 0),
        )

    def mean_gains(
        self, seed: int, drops: range, positions: Floats | None, rx: Mask, tx: Mask
    ) -> tuple[Graph, Floats, Mask]:
        """The graph of `pairs`, [E] their gains before fading, and [E] which of them are edges."""
        links, source = self.links, self.source
        for_edge, for_score = (np.broadcast_to(each, links) for each in (self.edge_gain, self.scored_gain))
        kept = []
        if isinstance(source, Layout) and positions is not None:
            blocks = nearby_pairs(source, positions, float(for_score.min()), rx, tx)
        else:
            blocks = iter([pairs_touching(rx, tx, links)])
        for rx_row, tx_row in blocks:
            gain, serving = self._mean_gain(seed, drops, positions, rx_row, tx_row), rx_row == tx_row
            is_edge = serving | ((gain > 0) & (gain >= for_edge[tx_row % links]))
            keep = is_edge | (rx[rx_row] & (gain > 0) & (gain >= for_score[tx_row % links]))
            kept.append((rx_row[keep], tx_row[keep], gain[keep], is_edge[keep]))
        rx_row, tx_row, gain, is_edge = (np.concatenate(column) for column in zip(*kept, strict=True))
        graph, order = Graph.sorted(len(drops), links, rx_row, tx_row)
        return graph, gain[order], is_edge[order]

    def _mean_gain(self, seed: int, drops: range, positions: Floats | None, rx: Ints, tx: Ints) -> Floats:
        links, source = self.links, self.source
        drop = rx // links + drops.start
        if not isinstance(source, Layout):
            return source[drop % len(source), rx % links, tx % links]
        assert positions is not None
        loss_db = source.loss_db(
            positions[0, tx], positions[1, rx], rx == tx, source.rise_m(tx % links, rx % links)
        )
        if source.shadowing_db:
            shadowing = randomness.normal(seed, Stream.SHADOWING, drop, rx % links, tx % links)
            loss_db += source.shadowing_db * shadowing
        return 10 ** (-loss_db / 10)
