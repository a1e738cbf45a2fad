"""The loop, the medium and the mail of one drop share its nodes, its clock and its trace."""

from typing import NamedTuple

import numpy as np

from bpnet import randomness
from bpnet.channel.traced_events import TracedEvent
from bpnet.emulator.events.agenda import Agenda, nanoseconds
from bpnet.emulator.scheme import Job
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.radio.world import presence


class Stamp(NamedTuple):
    """The fields with which every record of a trace begins."""

    drop: int
    slot: int
    node: int
    start_us: float


class Drop:
    """A node is known by the number of its address. The controller counts as one link past the last."""

    def __init__(self, job: Job, number: int, neighbours: list[Ints], places_m: Floats | None) -> None:
        """`neighbours` are each link's neighbouring links, and `places_m` is [TX or RX, links, 2]."""
        world, conditions = job.world, job.conditions
        self.job, self.number, self.links, self.agenda = job, number, len(world.links), Agenda()
        self.slot_ns, self.compute_ns = (
            nanoseconds(each) for each in (1000 * conditions.slot_ms, conditions.compute_us)
        )
        self.end_ns = world.slots * self.slot_ns
        self._near = [np.sort(np.concatenate([2 * each, 2 * each + 1])) for each in neighbours]
        # A cell without users has no neighbours, not even itself, and no nodes.
        ends = [node for node in range(2 * self.links) if len(neighbours[node // 2])]
        self._near.append(np.array(ends, np.int64))
        self.nodes = ends + [2 * self.links] * (job.scheme.nodes(self.links) % 2)
        draws = randomness.uniform(world.seed, randomness.Stream.START, number, self.nodes)
        self.start_ns = np.full(2 * self.links + 1, np.iinfo(np.int64).max)
        self.start_ns[self.nodes] = draws * nanoseconds(conditions.start_spread_us)
        self._present = None
        if world.absences:
            self._present = presence(world.absences, world.slots + 1, self.links + 1)
        self.places_m = None
        if places_m is not None:
            self.places_m = np.vstack([places_m.swapaxes(0, 1).reshape(-1, 2), [np.nan, np.nan]])
        self.traced: list[TracedEvent] = []

    def open(self, slot: int, tracing: Mask | None) -> None:
        """`tracing` [links] marks whose doings are traced. The controller's are, if anybody's are."""
        self.slot = slot
        self._tracing = None if tracing is None else [*tracing.tolist(), tracing.any()]

    def stamp(self, node: int) -> Stamp | None:
        """Give the first fields of a record that begins now, or None if the node is not traced."""
        if self._tracing and self._tracing[node // 2]:
            return Stamp(self.number, self.slot, node, self.agenda.now_ns / 1000)
        return None

    def listeners(self, sender: int, to: int | None) -> Ints:
        if to is not None:
            return np.array([to])
        near = self._near[sender // 2]
        return near[near != sender]

    def is_absent(self, node: int) -> bool:
        return self._present is not None and not self._present[self.slot, node // 2]

    def are_deaf(self, nodes: Ints, time_ns: Ints | int) -> Mask:
        """Give which of these nodes have not started, or are absent, at those times."""
        deaf = self.start_ns[nodes] > time_ns
        if self._present is not None:
            deaf |= ~self._present[np.minimum(time_ns, self.end_ns) // self.slot_ns, nodes // 2]
        return deaf
