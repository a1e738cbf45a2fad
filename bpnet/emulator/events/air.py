"""On the air, frames and bursts share one channel in continuous time.

Invariants:
- A node has at most one transmission on the air. Its others wait, and follow without a gap.
- Powers change at once, but their effects are worked out only at the end of the instant, in `_settle`.
  So a state that lasts no time harms no frame, and nobody senses it.
"""

from collections import deque
from collections.abc import Iterable
from typing import cast

import numpy as np

from bpnet.channel.air import Cause
from bpnet.channel.traced_events import TracedBurst, TracedBusy
from bpnet.emulator.events.actions import Choose, Send, Transmit
from bpnet.emulator.events.agenda import NOBODY, Notice, Stage, nanoseconds
from bpnet.emulator.events.drop import Drop, Stamp
from bpnet.emulator.events.flows import Flows
from bpnet.emulator.events.mail import Posted
from bpnet.emulator.events.medium import Medium
from bpnet.emulator.events.transmissions import (
    AirUse,
    BurstOnAir,
    FrameOnAir,
    Reach,
    Transmission,
    air_use,
    frame_ns,
)
from bpnet.model.arrays import Floats
from bpnet.model.utilities import SinrRate


class AirMedium(Medium):
    def __init__(self, drop: Drop) -> None:
        super().__init__(drop)
        world, air, nodes = drop.job.world, drop.job.conditions.air, 2 * drop.links
        assert air
        self._air, self._curve = air, cast(SinrRate, world.links.objective.rate)
        self._powers_w = world.links.power_w(world.links.candidates).tolist()
        self._noise_w = float(world.links.objective.noise.sum())
        self._sense_w, self._sense_ns = 10 ** (air.sense_dbm / 10 - 3), nanoseconds(air.sense_us)
        self._slot_bits = air.bandwidth_mhz * drop.slot_ns / 1000
        """What a slot carries at 1 bit/s/Hz."""
        packet_bits = self._slot_bits / world.traffic.packets_per_rate if world.traffic else None
        self._flows = Flows(drop.links, packet_bits)
        self._outbox: list[deque[Send | Transmit]] = [deque() for _ in range(nodes)]
        self._sending: dict[int, Transmission] = {}
        self._frames: dict[Transmission, FrameOnAir] = {}
        self._bursts: dict[Transmission, BurstOnAir] = {}
        self._is_sending, self._is_loud = np.zeros((2, nodes), bool)
        self._busy = [False] * nodes
        self._busy_since: dict[int, Stamp] = {}
        self._settles = False
        self._empty_at_ns = np.full(drop.links, np.inf)

    def open_slot(self, reach: Reach, sendable: Floats) -> None:
        """`sendable` [links] is the rate in bit/s/Hz that would empty each queue in this slot."""
        self._reach, self._in_slot = reach, [each for each in self._sending.values() if each.is_counted]
        self._flows.open_slot(sendable * self._slot_bits)
        # Powers are added and taken away again. The extra digits keep a loud one from leaving a trace.
        self._heard_w = np.zeros(len(self._busy), np.longdouble)
        self._signal_w = np.zeros(self._drop.links)
        for each in self._sending.values():
            each.heard_w = reach.heard_w(each.sender, each.power_w)
            self._radiate(each)

    def close_slot(self) -> tuple[Floats, AirUse]:
        """Give [links] the rates of the slot that has ended, in bit/s/Hz, and its other figures."""
        drop, now_ns = self._drop, self._agenda.now_ns
        bits = self._flows.advance(now_ns)
        for each, burst in self._bursts.items():
            burst.offset_bits += bits.item(each.sender // 2)
        if now_ns == drop.end_ns:
            self._trace_the_unfinished()
        return bits / self._slot_bits, air_use(self._in_slot, drop.links, now_ns - drop.slot_ns, now_ns)

    def act(self, node: int, action: Send | Choose | Transmit) -> None:
        assert not isinstance(action, Choose)
        self._outbox[node].append(action)
        if node not in self._sending and len(self._outbox[node]) == 1:
            self._begin_next(node)

    def state_of(self, node: int) -> tuple[bool, float | None]:
        return self._busy[node], self._flows.backlog_packets(node // 2, self._agenda.now_ns)

    def on_air(self) -> Iterable[Posted]:
        return (frame.posted for frame in self._frames.values())

    def _begin_next(self, node: int) -> None:
        outbox, now_ns = self._outbox[node], self._agenda.now_ns
        while outbox:
            action = outbox.popleft()
            if isinstance(action, Send) or self._flows.backlog_packets(node // 2, now_ns):
                return self._begin(node, action)
        self._agenda.call(now_ns, Stage.MAIL, node, "on_sent")

    def _begin(self, node: int, action: Send | Transmit) -> None:
        link, now_ns, is_counted = node // 2, self._agenda.now_ns, not self._drop.is_absent(node)
        if isinstance(action, Send):
            power_w, duration_ns = max(self._powers_w[link]), frame_ns(self._air, action.frame)
        else:
            power_w, duration_ns = self._powers_w[link][action.candidate], action.duration_ns
        power_w *= is_counted
        heard_w = self._reach.heard_w(node, power_w)
        self._sending[node] = new = Transmission(
            node, action, now_ns, now_ns + duration_ns, power_w, heard_w, is_counted
        )
        if is_counted:
            self._in_slot.append(new)
            if isinstance(action, Send):
                posted = self.mail.post(node, action)
                self._frames[new] = FrameOnAir(posted, *np.zeros((2, len(posted.listeners)), bool))
            else:
                self._bursts[new] = BurstOnAir(self._drop.stamp(node), -self._flows.delivered(link, now_ns))
                self._flows.start(link, now_ns + nanoseconds(self._air.preamble_us))
        self._radiate(new)
        self._agenda.add(new.end_ns, Stage.END, node, self._end, new)

    def _radiate(self, each: Transmission) -> None:
        self._heard_w += each.heard_w
        self._is_sending[each.sender] = True
        if each in self._bursts:
            self._signal_w[each.sender // 2] = each.heard_w[each.sender + 1]
        self._changed()

    def _end(self, each: Transmission, is_empty: bool = False) -> None:
        node, now_ns = each.sender, self._agenda.now_ns
        if self._sending.get(node) is not each:
            return  # Its queue ran empty before its time was up.
        del self._sending[node]
        each.end_ns, self._is_sending[node] = now_ns, False
        self._heard_w -= each.heard_w
        self._changed()
        if not self._sense_ns:
            self._agenda.add(now_ns, Stage.SENSE, NOBODY, self._sense)
        if each in self._frames:
            self._end_frame(each, self._frames.pop(each))
        elif each in self._bursts:
            self._end_burst(each, self._bursts.pop(each), is_empty)
        if self._outbox[node]:
            self._agenda.add(now_ns, Stage.ACT, node, self._begin_next, node)
        else:
            self._agenda.call(now_ns, Stage.MAIL, node, "on_sent")

    def _end_frame(self, each: Transmission, frame: FrameOnAir) -> None:
        """The air comes first: a fault is blamed only for a frame that could have been heard."""
        posted = frame.posted
        causes = (posted.faulty | self._drop.are_deaf(posted.listeners, each.start_ns)) * int(Cause.FAULT)
        causes[frame.failed], causes[frame.weak] = Cause.COLLIDED, Cause.WEAK
        self.mail.settle(posted, [each.end_ns] * len(causes), causes.tolist())

    def _end_burst(self, each: Transmission, burst: BurstOnAir, is_empty: bool) -> None:
        link, now_ns = each.sender // 2, each.end_ns
        self._flows.stop(link, now_ns, is_empty)
        self._signal_w[link] = 0.0
        if (bits := burst.offset_bits + self._flows.delivered(link, now_ns)) > 0:
            self._agenda.call(now_ns, Stage.MAIL, each.sender + 1, "on_data", bits)
        self._trace_burst(each, burst, bits)

    def _end_empty_queues(self) -> None:
        emptied = self._empty_at_ns <= self._agenda.now_ns
        self._empty_at_ns[emptied] = np.inf
        for link in np.flatnonzero(emptied).tolist():
            self._end(self._sending[2 * link], is_empty=True)

    def _changed(self) -> None:
        if not self._settles:
            self._settles = True
            self._agenda.add(self._agenda.now_ns, Stage.SETTLE, NOBODY, self._settle)

    def _settle(self) -> None:
        """Work out what the present powers mean for frames, for bursts and for sensing."""
        self._settles, heard_w, now_ns = False, self._heard_w.astype(float), self._agenda.now_ns
        for each, frame in self._frames.items():
            listeners = frame.posted.listeners
            signal_w = each.heard_w[listeners]
            frame.weak |= signal_w / self._noise_w < self._air.least_sinr
            frame.failed |= self._sinr(signal_w, heard_w[listeners]) < self._air.least_sinr
            frame.failed |= self._is_sending[listeners]
        rates = self._curve.of(self._sinr(self._signal_w, heard_w[1::2]))
        receives = (self._signal_w > 0) & ~self._is_sending[1::2]
        self._flows.set_rates(now_ns, rates * receives * (self._air.bandwidth_mhz / 1000))
        if self._drop.job.world.traffic:
            self._empty_at_ns = self._flows.empty_at_ns()
            if (first_ns := self._empty_at_ns.min()) <= (self._drop.slot + 1) * self._drop.slot_ns:
                self._agenda.add(int(first_ns), Stage.END, NOBODY, self._end_empty_queues)
        self._sense()

    def _sinr(self, signal_w: Floats, heard_w: Floats) -> Floats:
        return signal_w / (self._noise_w + np.maximum(heard_w - signal_w, 0.0))

    def _sense(self) -> None:
        is_loud = self._heard_w >= self._sense_w
        (changed,) = (is_loud != self._is_loud).nonzero()
        if len(changed):
            self._is_loud = is_loud
            noticed_ns = self._agenda.now_ns + self._sense_ns
            self._agenda.add(noticed_ns, Stage.SENSE, NOBODY, self._notice, changed.tolist())

    def _notice(self, nodes: list[int]) -> list[Notice]:
        for node in nodes:
            self._busy[node] = not self._busy[node]
            if node in self._busy_since:
                self._drop.traced.append(TracedBusy(*self._busy_since.pop(node), self._agenda.now_ns / 1000))
            elif self._busy[node] and node % 2 == 0 and (stamp := self._drop.stamp(node)):
                self._busy_since[node] = stamp
        return [(node, "on_busy" if self._busy[node] else "on_idle", ()) for node in nodes]

    def _trace_burst(self, each: Transmission, burst: BurstOnAir, bits: float) -> None:
        if burst.stamp and isinstance(each.action, Transmit):
            end_us = self._agenda.now_ns / 1000
            self._drop.traced.append(TracedBurst(*burst.stamp, end_us, each.action.candidate, bits))

    def _trace_the_unfinished(self) -> None:
        for each, frame in self._frames.items():
            count = len(frame.posted.listeners)
            self.mail.trace(frame.posted, [each.end_ns] * count, [Cause.NONE] * count)
        for each, burst in self._bursts.items():
            self._trace_burst(each, burst, burst.offset_bits)
        self._drop.traced += [
            TracedBusy(*each, self._drop.end_ns / 1000) for each in self._busy_since.values()
        ]
