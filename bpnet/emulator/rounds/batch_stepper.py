"""Stepping batch nodes: one object for each group."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnet.channel.sender import OutgoingFrames
from bpnet.emulator.failures import BrokenRule
from bpnet.emulator.rounds.stepper import Stepper
from bpnet.emulator.views import Group
from bpnet.model.arrays import Ints, Mask
from bpnet.node.batch import Payload
from bpnet.node.inbox import Arrival, Audience, Inbox
from bpnet.node.send_filter import BatchSendFilter


class BatchStepper(Stepper):
    def _start(self) -> None:
        if self.slot_input.slot == 0:
            self.nodes = [self.node_class.__new__(self.node_class) for _ in self.groups]
        for node, group, view in zip(self.nodes, self.groups, self.views, strict=True):
            self.active = group.nodes
            node._view, node._draws = view, 0
            if self.slot_input.slot == 0:
                line = _Line(self, group)
                node._line = BatchSendFilter(node, self.send_if, line) if self.send_if else line
                node.__init__()
            node.start()

    def _step(self, mail_of: int) -> None:
        for node, _, inbox in self._with_mail(mail_of):
            if node.step(inbox) is not None:
                raise BrokenRule(
                    "step() returns nothing: send with self.broadcast and self.unicast.", node.step
                )

    def _decide(self, mail_of: int) -> list[Ints]:
        mail = self._with_mail(mail_of)
        return [
            self.checked_patterns(node.decide(inbox), at.site, at.site.link.shape) for node, at, inbox in mail
        ]

    def _observe(self, mail_of: int) -> Iterator[tuple[Any, tuple[int, ...]]]:
        return ((node.observe(inbox), at.site.link.shape) for node, at, inbox in self._with_mail(mail_of))

    def _with_mail(self, round: int) -> Iterator[tuple[Any, Group, Inbox]]:
        arrivals: list[list[Arrival]] = [[] for _ in self.groups]
        for kind, sent, ports, arrays in sorted(self.frame_receiver.arrays(round), key=lambda each: each[1]):
            cuts = [0, len(ports)]
            if len(self.groups) > 1:
                order = np.argsort(ports, kind="stable")
                ports, arrays = ports[order], [array[order] for array in arrays]
                cuts = np.searchsorted(ports, [0, *(group.ports.stop for group in self.groups)]).tolist()
            for group, found, a, b in zip(self.groups, arrivals, cuts, cuts[1:], strict=False):
                if a < b:
                    row, neighbour = np.divmod(ports[a:b] - group.ports.start, group.site.neighbours.shape[1])
                    found.append(Arrival(kind, sent, row, neighbour, [array[a:b] for array in arrays]))
        for node, group, found in zip(self.nodes, self.groups, arrivals, strict=True):
            self.active = group.nodes
            site = group.site
            users = Audience(site.users, site.room, site.bands) if site.links.scheduler else None
            yield node, group, Inbox(len(site.link), site.neighbours.shape[1], found, users)


class _Line:
    """Encodes a group's frames at once, so that a fault shows at the line that sent them."""

    def __init__(self, stepper: Stepper, group: Group) -> None:
        self._stepper, self._group = stepper, group
        self._link, self._neighbours = group.site.link, group.site.neighbours

    def broadcast(self, kind: str, payload: Payload, where: Mask | None) -> None:
        rows, arrays = self._select(kind, payload, where, self._link.shape)
        degree = self._neighbours.shape[1]
        ports = (rows[:, None] * degree + np.arange(degree)).ravel()
        self._post(kind, payload, arrays, rows, ports, np.arange(len(rows)).repeat(degree))

    def unicast(self, kind: str, payload: Payload, where: Mask | None, partner: bool) -> None:
        chosen, arrays = self._select(
            kind, payload, where, (self._link if partner else self._neighbours).shape
        )
        degree = self._neighbours.shape[1]
        ports = chosen * degree if partner else chosen
        self._post(kind, payload, arrays, ports // degree, ports, None)

    def show(self, name: str, values: NDArray[Any]) -> None:
        self._stepper.keep_shown(name, self._group.nodes, values)

    def _select(
        self, kind: str, payload: Payload, where: Mask | None, lead: tuple[int, ...]
    ) -> tuple[Ints, list[NDArray[Any]]]:
        self._stepper.check_may_send()
        arrays, count = payload if isinstance(payload, tuple) else (payload,), lead[0] * (lead[1:] or (1,))[0]
        for array in arrays:
            if not isinstance(array, np.ndarray) or array.shape[: len(lead)] != lead:
                found = (
                    f"shape {array.shape}" if isinstance(array, np.ndarray) else f"a {type(array).__name__}"
                )
                raise BrokenRule(
                    f"The payload of '{kind}' must be an array whose shape starts with {lead}, or a tuple "
                    f"of such arrays, but holds {found}."
                )
        flat = [array.reshape(count, *array.shape[len(lead) :]) for array in arrays]
        if where is None:
            return np.arange(count), flat
        if not isinstance(where, np.ndarray) or where.dtype != bool or where.shape != lead:
            raise BrokenRule(f"`where` for '{kind}' must be an array of bool with shape {lead}.")
        chosen = np.flatnonzero(where)
        return chosen, [array.take(chosen, axis=0) for array in flat]

    def _post(
        self,
        kind: str,
        payload: Payload,
        arrays: list[NDArray[Any]],
        rows: Ints,
        ports: Ints,
        frame: Ints | None,
    ) -> None:
        if not len(rows):
            return
        stepper, group = self._stepper, self._group
        addresses = [self._link[rows], *([self._neighbours.ravel()[ports]] if frame is None else [])]
        frames, numbers = stepper.codec.encode_many(
            kind, addresses, stepper.round, arrays, not isinstance(payload, tuple)
        )
        stepper.frame_sender.post(
            OutgoingFrames(kind, frames, numbers, rows + group.nodes.start, ports + group.ports.start, frame)
        )
