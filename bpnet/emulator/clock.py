"""What coordination costs in time: when its decisions hold, and how much of each slot is left for data."""

from typing import NamedTuple

import numpy as np

from bpnet.channel.air import HalfRound, Turns
from bpnet.channel.ledger import ROLES, Role
from bpnet.channel.sender import TracedFrame
from bpnet.emulator.scheme import Job
from bpnet.model.arrays import Floats, Ints
from bpnet.model.graph import Graph


class TimeSpent(NamedTuple):
    """The time that a batch's coordinations took."""

    coordination_ms: Floats
    """[drops, slots], 0 where none begins."""
    data_share: Floats
    """[drops, slots] the share of each slot in which data moved."""
    overruns: Ints
    """[drops] periods that coordination filled."""


class Clock:
    def __init__(self, job: Job, graph: Graph) -> None:
        self._job, air = job, job.conditions.air
        self._turns = air and Turns(air, graph, job.world.seed, job.drops)
        shape = (len(job.drops), job.world.slots)
        self.spent = TimeSpent(np.zeros(shape), np.ones(shape), np.zeros(len(job.drops), np.int64))

    def charge(self, slot: int, air_bytes: dict[Role, Floats]) -> list[HalfRound]:
        """Book a coordination that begins in this slot. Gives its half-rounds, if it is on the air."""
        job, conditions = self._job, self._job.conditions
        if not self._turns:
            self.spent.coordination_ms[:, slot] = conditions.backhaul_ms(job.scheme.rounds)
            return []
        halves, took_us = self._turns.coordination(slot, air_bytes)
        self.spent.coordination_ms[:, slot] = took_ms = took_us / 1000
        self.spent.overruns[took_ms >= job.schedule.hold_slots * conditions.slot_ms] += 1
        period = self.spent.data_share[:, slot : slot + job.schedule.hold_slots]
        slots_passed = np.arange(1, period.shape[1] + 1)
        period[:] = np.clip(slots_passed - took_ms[:, None] / conditions.slot_ms, 0, 1)
        return halves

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
