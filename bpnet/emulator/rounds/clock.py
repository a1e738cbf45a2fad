"""What coordination costs in time: when its decisions hold, and how much of each slot is left for data."""

import numpy as np

from bpnet.channel.air import HalfRound, Turns
from bpnet.channel.ledger import ROLES, Role
from bpnet.channel.sender import TracedFrame
from bpnet.emulator.engine import TimeSpent, Timing
from bpnet.emulator.scheme import Job
from bpnet.model.arrays import Floats, Ints
from bpnet.model.graph import Graph


class Clock:
    def __init__(self, job: Job, graph: Graph, spent: TimeSpent) -> None:
        """The clock fills in `spent`."""
        self._job, air = job, job.conditions.air
        self._turns = air and Turns(air, graph, job.world.seed, job.drops)
        self.spent = spent

    def charge(self, slot: int, sent_bytes: dict[Role, Floats]) -> Timing:
        """Count the time of a coordination that begins in this slot, from what each node sent."""
        job, conditions, halves = self._job, self._job.conditions, 2 * self._job.scheme.rounds
        charged = (
            self._up_to_last_frame(sent_bytes)
            if conditions.stop_when_silent
            else np.full(len(job.drops), halves)
        )
        # Nodes need a moment to notice that nobody has anything more to say.
        noticing = charged < halves
        if not (self._turns and conditions.air):
            took_ms = (charged + noticing) * (conditions.latency_ms or 0.0)
            self.spent.coordination_ms[:, slot] = took_ms
            return Timing(slot + conditions.slots_for(took_ms), [], charged)
        half_rounds, bounds_us = self._turns.half_rounds(slot, sent_bytes)
        silence_us = conditions.air.preamble_us + conditions.air.turnaround_us
        took_ms = (bounds_us[np.arange(len(charged)), charged] + noticing * silence_us) / 1000
        self.spent.coordination_ms[:, slot] = took_ms
        self.spent.overruns[took_ms >= job.schedule.hold_slots * conditions.slot_ms] += 1
        period = self.spent.data_share[:, slot : slot + job.schedule.hold_slots]
        slots_passed = np.arange(1, period.shape[1] + 1)
        period[:] = np.clip(slots_passed - took_ms[:, None] / conditions.slot_ms, 0, 1)
        return Timing(np.full(len(charged), slot), half_rounds, charged)

    def _up_to_last_frame(self, sent_bytes: dict[Role, Floats]) -> Ints:
        """Give [drops] the number of the last half-round that has a frame, or 0."""
        by_half = np.stack([sent_bytes[role] for role in ROLES], axis=1)
        busy = by_half.reshape(2 * self._job.scheme.rounds, len(self._job.drops), -1).max(axis=2) > 0
        return (busy * np.arange(1, len(busy) + 1)[:, None]).max(axis=0)

    def stamped(self, traced: list[TracedFrame], halves: list[HalfRound]) -> list[TracedFrame]:
        """The frames with their turns and start times."""
        job, latency_ms = self._job, self._job.conditions.latency_ms
        starts_us = [half.turn_starts_us for half in halves] if traced else []

        def stamp(frame: TracedFrame) -> TracedFrame:
            half, drop = 2 * (frame.round - 1) + ROLES.index(frame.role), frame.drop - job.drops.start
            if not halves:
                return frame if latency_ms is None else frame._replace(start_us=1000 * latency_ms * half)
            turn = int(halves[half].turn[drop * len(job.world.links) + frame.sender])
            return frame._replace(turn=turn, start_us=float(starts_us[half][drop, turn]))

        return list(map(stamp, traced))
