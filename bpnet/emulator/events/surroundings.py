"""Nature around the event-driven nodes of a batch: who is whose neighbour, and the gains among all nodes."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bpnet.emulator.events.transmissions import Reach
from bpnet.emulator.scheme import Job
from bpnet.model.arrays import Floats, Ints
from bpnet.model.graph import Graph
from bpnet.radio.networks import RadioNetwork
from bpnet.radio.peers import Peers, peers_of
from bpnet.radio.region import Region


class Surroundings:
    """Two links are neighbours if an edge joins them in either direction. So `graph` is symmetric."""

    def __init__(self, job: Job) -> None:
        world, self._job = job.world, job
        every = np.ones(len(job.drops) * len(world.links), bool)
        self.region = Region(world, job.drops, every, every)
        edges, self._peers = self.region.graph, list[Peers]()
        if job.conditions.air and isinstance(world.network, RadioNetwork):
            self._peers = [peers_of(world.network, world.seed, job.drops, end) for end in (0, 1)]
            self._lay_out_the_air()
        joined = [edges, *(each.graph.only(each.is_edge) for each in self._peers)]
        both_ways = [
            a * edges.rows + b for each in joined for a, b in ((each.rx, each.tx), (each.tx, each.rx))
        ]
        # The region's own edges come first, so `source` names one of them wherever there is one.
        pairs, source = np.unique(np.concatenate(both_ways), return_index=True)
        graph, order = Graph.sorted(edges.drops, edges.links, *np.divmod(pairs, edges.rows))
        self.graph, self._source = replace(graph, users=edges.users), source[order]

    def neighbours(self) -> list[Ints]:
        """Give the neighbouring links of each row, its own link among them."""
        graph = self.graph
        return np.split(graph.tx % graph.links, np.searchsorted(graph.rx, np.arange(1, graph.rows)))

    def known(self, slot: int, edges: Ints, at_rx: bool) -> Floats:
        """Give [paths, Z, X] as `Region.known` does, with zeros where the region has no edge."""
        is_real = self._source[edges] < len(self.region.graph.rx)
        known = self.region.known(slot, self._source[edges][is_real], at_rx)
        on_real = is_real.repeat(self.graph.users_of(self.graph.rx[edges]))
        mixing = np.zeros((len(on_real), *known.shape[1:]))
        mixing[on_real] = known
        return mixing

    def reaches(self, slot: int) -> list[Reach]:
        """Give each drop's true gains on the air."""
        absent, links = self._job.world.absent(slot), self.graph.links
        gains = [self.region.truth(slot, np.zeros(0)).mixing.ravel()]
        for each in self._peers:
            there = (
                True if absent is None else ~(absent[each.graph.rx % links] | absent[each.graph.tx % links])
            )
            gains.append(each.mixings(slot).ravel() * there)
        every_way = np.concatenate(gains)[self._pair]
        return [Reach(first, self._listeners, every_way) for first in self._firsts]

    def _lay_out_the_air(self) -> None:
        """Sort both directions of every pair of nodes by their sender."""
        scored, nodes = self.region.scored, 2 * self.region.graph.links
        one, other = [2 * scored.tx], [2 * scored.rx + 1]
        for end, each in enumerate(self._peers):
            one.append(2 * each.graph.tx + end)
            other.append(2 * each.graph.rx + end)
        senders, listeners = np.concatenate(one + other), np.concatenate(other + one)
        order = np.argsort(senders, kind="stable")
        self._pair, self._listeners = order % (len(order) // 2), listeners[order] % nodes
        first = np.searchsorted(senders[order], np.arange(2 * scored.rows + 1)).tolist()
        self._firsts = [first[a : b + 1] for a, b in pairwise(range(0, len(first), nodes))]
