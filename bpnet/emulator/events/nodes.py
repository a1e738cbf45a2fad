"""The event-driven nodes of one host, each with its view of the present slot."""

from types import SimpleNamespace

import numpy as np

from bpnet.channel.addresses import address_of, role_of
from bpnet.channel.frames import Codec
from bpnet.channel.ledger import ROLES
from bpnet.emulator.events.actions import Action, Call
from bpnet.emulator.events.line import NodeLine
from bpnet.emulator.events.surroundings import Surroundings
from bpnet.emulator.failures import Failure, Stuck, explain
from bpnet.emulator.placement import Placement, wire
from bpnet.emulator.scheme import Job
from bpnet.emulator.views import groups_of, views_of
from bpnet.model.arrays import Floats
from bpnet.model.graph import Users
from bpnet.node.view import Site, View


class EventNodes:
    """A node is known by its drop's place in the batch, and by its number."""

    def __init__(
        self, job: Job, around: Surroundings, placement: Placement, host: int, has_controller: bool
    ) -> None:
        protocol, links, graph = job.scheme.protocol, job.world.links, around.graph
        assert protocol
        self._job, self._around, self._slot = job, around, -1
        self.codec = Codec(protocol.kinds, job.scheme.nodes(len(links)), job.conditions.precision_bits)
        self._lines: dict[tuple[int, int], NodeLine] = {}
        self._shards, self._controllers = [], []
        self._active = 0, Call(0, "start", (), 0, False, None)
        users = graph.users or Users.of_pairs(graph.drops, graph.links)
        for end, role in enumerate(ROLES):
            if not (placement[role][graph.receivers] == host).any():
                continue
            shard = wire(graph, None, job.drops, placement, host, role, links.counts, lambda _: graph.rows)
            groups = groups_of(job, shard)
            lines = [self._add(getattr(protocol, role), end, group.site) for group in groups]
            self._shards.append((shard, users.of(shard.ports.rows), groups, lines))
        for place in range(len(job.drops) * has_controller):
            line = NodeLine(job, self.codec, protocol.controller, 2 * len(links), list(range(len(links))))
            self._lines[place, 2 * len(links)] = line
            self._controllers.append((line, _controllers_site(job, job.drops[place])))

    def open_slot(self, slot: int, feedback: Floats) -> None:
        """`feedback` is that of all users, packed."""
        if slot == self._slot:
            return
        self._slot = slot
        for shard, users, groups, lines in self._shards:
            mixing = self._around.known(slot, shard.edges, shard.ports.role == "rx")
            for view, of_group in zip(views_of(groups, slot, mixing, feedback[users]), lines, strict=True):
                for line in of_group:
                    line.open_slot(view)
        for line, site in self._controllers:
            line.open_slot(View(site, slot, np.zeros(0), np.zeros(0)))

    def run(self, place: int, call: Call) -> list[Action]:
        self._active = place, call
        return self._lines[place, call.node].run(call)

    def blame(self, error: BaseException) -> Failure:
        """Blame the node that was called last."""
        (place, call), links = self._active, len(self._job.world.links)
        role, own = role_of(address_of(call.node, links)), (call.node // 2,) * (call.node < 2 * links)
        time_us = f"{call.now_ns / 1000:,.3f}".rstrip("0").rstrip(".")
        moment, drops = f"at {time_us} us, in {call.handler}", (self._job.drops[place],)
        return Failure(self._slot, 0, own, drops, role, moment, explain(error), isinstance(error, Stuck))

    def dismiss(self) -> None:
        for line in self._lines.values():
            del line.node

    def _add(self, node_class: type, end: int, site: Site) -> list[NodeLine]:
        lines = []
        for row, (drop, neighbours) in enumerate(
            zip(site.drop.tolist(), site.neighbours.tolist(), strict=True)
        ):
            number = 2 * neighbours[0] + end
            lines.append(line := NodeLine(self._job, self.codec, node_class, number, neighbours))
            line.node._row, line.node._neighbours = row, tuple(neighbours)
            self._lines[drop - self._job.drops.start, number] = line
        return lines


def _controllers_site(job: Job, drop: int) -> Site:
    """It serves only for what is common knowledge, such as the noise and the form of the utility."""
    options, one = SimpleNamespace(**job.scheme.options), np.ones((1, 1), np.int64)
    return Site(
        "rx", options, 0, job.schedule, job.world.seed, np.array([drop]), 0 * one, one, job.world.links
    )
