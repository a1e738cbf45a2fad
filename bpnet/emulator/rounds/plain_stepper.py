"""Stepping plain nodes: one object for each node in each drop."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bpnet.channel.ledger import OTHER
from bpnet.channel.sender import OutgoingFrames
from bpnet.emulator.failures import BrokenRule, NotNeighbour
from bpnet.emulator.rounds.stepper import Stepper
from bpnet.errors import shown
from bpnet.model.arrays import Ints
from bpnet.node.send_filter import PlainSendFilter
from bpnet.node.view import View


class PlainStepper(Stepper):
    def send(self, kind: str, to: int | None, payload: object) -> None:
        """Encode one frame of the active node."""
        self.check_may_send()
        index, role = self.active.start, self.ports.role
        neighbours = self.nodes[index]._neighbours
        if to is not None and to not in neighbours:
            listed = ", ".join(map(str, sorted(neighbours)[:20])) + (", ..." if len(neighbours) > 20 else "")
            raise NotNeighbour(
                f"{role.upper()} {neighbours[0]} sent to {OTHER[role].upper()} {_named(to)} "
                f"in round {self.round}, but its neighbours are {listed}."
            )
        place = 0 if to is None else neighbours.index(to)
        addressee = None if to is None else neighbours[place]
        frame, numbers = self.codec.encode(kind, neighbours[0], addressee, self.round, payload)
        self._outbox[self._turn, kind, to is None, len(frame), numbers].append((frame, index, place))
        self._turn += 1

    def show(self, name: str, values: ArrayLike) -> None:
        self.keep_shown(name, self.active, [values])

    def _start(self) -> None:
        if self.slot_input.slot == 0:
            self.nodes = [self.node_class.__new__(self.node_class) for _ in self.ports.rows]
        for _, node, view, row in self._each():
            node._view, node._cache = view, {}
            if self.slot_input.slot == 0:
                node._line = PlainSendFilter(node, self.send_if, self) if self.send_if else self
                node._row, node._neighbours = row, tuple(view.site.neighbours[row].tolist())
                node.__init__()
            node.start()

    def _step(self, mail_of: int) -> None:
        # Frames are posted in the order of their turn at their node, whichever nodes share the host.
        self._outbox: dict[tuple[int, str, bool, int, int], list[tuple[bytes, int, int]]] = defaultdict(list)
        inboxes = self.frame_receiver.messages(mail_of)
        for index, node, _, _ in self._each():
            self._turn = 0
            if node.step(inboxes.get(index, [])) is not None:
                raise BrokenRule(
                    "step() returns nothing: send with self.broadcast and self.unicast.", node.step
                )
        for (_, kind, is_broadcast, length, numbers), sent in sorted(self._outbox.items()):
            data, senders, places = zip(*sent, strict=True)
            frames, nodes = np.frombuffer(b"".join(data), np.uint8).reshape(-1, length), np.array(senders)
            ports, frame = self.first_port[nodes] + places, None
            if is_broadcast:
                ports = np.flatnonzero(np.isin(self.ports.node, nodes))
                frame = np.searchsorted(nodes, self.ports.node[ports])
            self.frame_sender.post(OutgoingFrames(kind, frames, numbers, nodes, ports, frame))

    def _decide(self, mail_of: int) -> list[Ints]:
        inboxes = self.frame_receiver.messages(mail_of)
        decided = ((node.decide(inboxes.get(index, [])), view.site) for index, node, view, _ in self._each())
        return [self.checked_patterns(choice, site, ()) for choice, site in decided]

    def _observe(self, mail_of: int) -> Iterator[tuple[Any, tuple[int, ...]]]:
        inboxes = self.frame_receiver.messages(mail_of)
        return ((node.observe(inboxes.get(index, [])), ()) for index, node, _, _ in self._each())

    def _each(self) -> Iterator[tuple[int, Any, View, int]]:
        for group, view in zip(self.groups, self.views, strict=True):
            for row, index in enumerate(range(group.nodes.start, group.nodes.stop)):
                self.active = slice(index, index + 1)
                yield index, self.nodes[index], view, row


def _named(link: object) -> str:
    return str(link) if isinstance(link, np.integer) else shown(link, 40)
