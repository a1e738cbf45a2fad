"""The mail counts a drop's frames, applies the channel's faults to them, and delivers them.

Invariants:
- A frame is counted once, when it leaves its node.
- A delivery is counted as received only when its event has come. So the ledger balances only if the agenda
  has lost nothing.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bpnet import randomness
from bpnet.channel.addresses import address_of, role_of
from bpnet.channel.air import Cause
from bpnet.channel.ledger import Count
from bpnet.channel.traced_events import Fate, TracedSending
from bpnet.emulator.events.actions import Send
from bpnet.emulator.events.agenda import Notice, Stage
from bpnet.emulator.events.drop import Drop, Stamp
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.randomness import Stream

_RECEIVED = int(Count.RECEIVED)


class Posted(NamedTuple):
    """A frame that has left its sender."""

    sender: int
    send: Send
    listeners: Ints
    faulty: Mask
    """[listeners] where a fault of the channel loses it."""
    stamp: Stamp | None


class Mail:
    def __init__(self, drop: Drop) -> None:
        self._drop, nodes = drop, len(drop.start_ns)
        self._counts: dict[str, Ints] = defaultdict(lambda: np.zeros((len(Count), nodes), np.int64))
        self._keys = randomness.key(drop.job.world.seed, Stream.MAIL, drop.number, np.arange(nodes))
        self._frames_sent = [0] * nodes
        self.undecoded = np.zeros(len(Cause), np.int64)

    def post(self, sender: int, send: Send) -> Posted:
        """Count a frame that leaves now."""
        drop, counts = self._drop, self._counts[send.kind][:, sender]
        listeners = drop.listeners(sender, send.to)
        counts[: Count.RECEIVED] += (
            send.to is None,
            send.to is not None,
            send.numbers,
            len(send.frame),
            len(listeners),
        )
        self._frames_sent[sender] += 1
        return Posted(sender, send, listeners, self._faults(sender, listeners), drop.stamp(sender))

    def uniform(self, stream: Stream, sender: int, listeners: Ints) -> Floats:
        """Draw a number for each listener of the frame that the sender has just posted."""
        return randomness.uniform(self._keys[sender], stream, self._frames_sent[sender], listeners)

    def settle(self, posted: Posted, arrivals_ns: list[int], causes: list[int]) -> None:
        """Each listener either loses the frame, for some `Cause`, or will get it at its time of arrival."""
        sender, (kind, _, frame, _), listeners = posted.sender, posted.send, posted.listeners.tolist()
        counts, agenda = self._counts[kind], self._drop.agenda
        for listener, arrival_ns, cause in zip(listeners, arrivals_ns, causes, strict=True):
            if cause:
                counts[Count.LOST, listener] += 1
                self.undecoded[cause] += 1
            else:
                agenda.add(
                    arrival_ns, Stage.MAIL, listener, self._deliver, listener, kind, frame, sender=sender
                )
        self.trace(posted, arrivals_ns, causes)

    def trace(self, posted: Posted, arrivals_ns: list[int], causes: list[int]) -> None:
        if posted.stamp:
            fates = list(map(self._fate, posted.listeners.tolist(), arrivals_ns, causes))
            end_us = max((each / 1000 for each in arrivals_ns), default=posted.stamp.start_us)
            self._drop.traced.append(TracedSending(*posted.stamp, end_us, posted.send.frame, fates))

    def counts(self, on_air: Iterable[Posted]) -> dict[str, Ints]:
        """Give [Count, nodes] for each kind. Frames that are still under way count as late."""
        counts = {kind: each.copy() for kind, each in self._counts.items()}
        for listener, kind, _ in self._drop.agenda.pending(self._deliver):
            counts[kind][Count.LATE, listener] += 1
        for posted in on_air:
            counts[posted.send.kind][Count.LATE, posted.listeners] += 1
        return counts

    def _deliver(self, listener: int, kind: str, frame: bytes) -> tuple[Notice]:
        self._counts[kind][_RECEIVED, listener] += 1
        return ((listener, "on_frame", (frame,)),)

    def _fate(self, listener: int, arrival_ns: int, cause: int) -> Fate:
        if cause:
            return Fate(listener, "lost", None, Cause(cause).name.lower())
        return Fate(
            listener, "received" if arrival_ns < self._drop.end_ns else "late", arrival_ns / 1000, None
        )

    def _faults(self, sender: int, listeners: Ints) -> Mask:
        drop, conditions = self._drop, self._drop.job.conditions
        if conditions.faultless:
            return np.zeros(len(listeners), bool)
        places_m, role = drop.places_m, role_of(address_of(sender, drop.links))
        distance_m = None if places_m is None else np.hypot(*(places_m[listeners] - places_m[sender]).T)
        lost = conditions.blocked(drop.slot, role, np.array([sender // 2]), listeners // 2, distance_m)
        return lost | (self.uniform(Stream.LOSS, sender, listeners) < conditions.loss)
