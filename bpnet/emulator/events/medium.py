"""A medium carries the frames and the data of one drop. This file has the backhaul, and `air.py` the air."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from bpnet.channel.air import Cause
from bpnet.emulator.decisions import NO_ENTRY
from bpnet.emulator.events.actions import Choose, Send, Transmit
from bpnet.emulator.events.agenda import nanoseconds
from bpnet.emulator.events.drop import Drop
from bpnet.emulator.events.mail import Mail, Posted
from bpnet.randomness import Stream


class Medium(ABC):
    def __init__(self, drop: Drop) -> None:
        self.mail, self._drop, self._agenda = Mail(drop), drop, drop.agenda

    @abstractmethod
    def act(self, node: int, action: Send | Choose | Transmit) -> None:
        """Carry out a node's action now."""

    def state_of(self, node: int) -> tuple[bool, float | None]:
        """Give whether the node senses a busy channel, and its backlog if that changes within a slot."""
        return False, None

    def on_air(self) -> Iterable[Posted]:
        """Give the frames whose fate the mail has not yet been told."""
        return ()


class Backhaul(Medium):
    """A frame takes the latency and some jitter, and data moves in slots. The ideal medium has no latency."""

    def __init__(self, drop: Drop) -> None:
        super().__init__(drop)
        conditions = drop.job.conditions
        self._latency_ns = nanoseconds(1000 * (conditions.latency_ms or 0.0))
        self._jitter_ns = nanoseconds(1000 * conditions.jitter_ms)
        self._patterns = [[NO_ENTRY]] * drop.links
        self._from_next_slot: dict[int, list[int]] = {}

    def act(self, node: int, action: Send | Choose | Transmit) -> None:
        if isinstance(action, Send):
            self._send(node, action)
        elif isinstance(action, Choose) and self._agenda.now_ns % self._drop.slot_ns:
            self._from_next_slot[node // 2] = action.pattern
        elif isinstance(action, Choose):
            self._patterns[node // 2] = action.pattern

    def close_slot(self) -> list[int]:
        """Give the candidates of the slot that has ended, with `NO_ENTRY` for a TX that has not chosen."""
        choices = [pattern[self._drop.slot % len(pattern)] for pattern in self._patterns]
        while self._from_next_slot:
            link, self._patterns[link] = self._from_next_slot.popitem()
        return choices

    def _send(self, sender: int, send: Send) -> None:
        if self._drop.is_absent(sender):
            return
        posted = self.mail.post(sender, send)
        listeners, delays_ns = posted.listeners, np.array(self._latency_ns)
        if self._jitter_ns:
            draws = self.mail.uniform(Stream.JITTER, sender, listeners)
            delays_ns = delays_ns + np.rint(self._jitter_ns * draws).astype(np.int64)
        # Both ends of a link run at one station.
        arrivals_ns = self._agenda.now_ns + delays_ns * (listeners // 2 != sender // 2)
        lost = posted.faulty | self._drop.are_deaf(listeners, arrivals_ns)
        self.mail.settle(posted, arrivals_ns.tolist(), (lost * Cause.FAULT).tolist())
