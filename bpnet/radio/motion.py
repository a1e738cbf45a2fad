"""Links move in straight lines and turn back at their bounds. Their path loss and shadowing follow."""

import math

import numpy as np

from bpnet import randomness
from bpnet.model.arrays import Floats
from bpnet.model.graph import Graph
from bpnet.radio.layouts import Layout
from bpnet.randomness import Stream

_SHADOWING_DISTANCE_M = 10.0
"""Shadowing keeps a correlation of exp(-distance moved / this)."""


def peer_seed(seed: int, end: int) -> int:
    """The pairs of two TXs (0), or of two RXs (1), draw their shadowing and fading from this seed."""
    return int(randomness.key(seed, Stream.PEERS, end)[0] >> np.uint64(1))


class Motion:
    """The mean gains of a graph's pairs in each slot. Slots may be skipped, but never go back."""

    def __init__(
        self,
        layout: Layout,
        step_m: float,
        graph: Graph,
        start: Floats,
        seed: int,
        drops: range,
        end: int | None = None,
    ) -> None:
        """`start` [2, rows, 2] holds the TXs and the RXs of slot 0, and links move `step_m` a slot.

        With an `end`, the graph's pairs are two TXs (0) or two RXs (1).
        """
        self._layout, self._graph, self._start = layout, graph, start
        self._ends = (0, 1) if end is None else (end, end)
        drop, link = np.divmod(np.arange(graph.rows), graph.links)
        heading = 2 * np.pi * randomness.uniform(seed, Stream.HEADING, drop + drops.start, link)
        self._step_m = step_m * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
        seed = seed if end is None else peer_seed(seed, end)
        self._keys = randomness.key(seed, Stream.SHADOWING, *graph.path_names(drops))
        self._slot, self._shadowing = 0, randomness.normal(seed, Stream.SHADOWING, *graph.path_names(drops))
        self._memory = math.exp(-step_m / _SHADOWING_DISTANCE_M)

    def __call__(self, slot: int) -> tuple[Floats, Floats]:
        """Give [pairs] each one's gain and its direction. Before slot 0, the links stood still."""
        layout, graph = self._layout, self._graph
        while self._slot < slot:
            self._slot += 1
            if layout.shadowing_db:
                fresh = math.sqrt(1 - self._memory**2) * randomness.normal(self._keys, self._slot)
                self._shadowing = self._memory * self._shadowing + fresh
        places = layout.moved(self._start[0], self._start[1], self._slot * self._step_m)
        tx, rx = places[self._ends[0]][graph.tx], places[self._ends[1]][graph.rx]
        loss_db = layout.loss_db(tx, rx, graph.serving) + layout.shadowing_db * self._shadowing
        east, north = (rx - tx).T
        return 10 ** (-loss_db / 10), np.arctan2(north, east)
