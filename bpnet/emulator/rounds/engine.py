"""In each slot, the round-based engine coordinates if that is due, and scores the decisions in force."""

import math

from bpnet.emulator.decisions import Decisions
from bpnet.emulator.engine import Engine, SlotRecord
from bpnet.emulator.host_group import HostGroup, LocalHostGroup
from bpnet.emulator.rounds.clock import Clock
from bpnet.emulator.rounds.dispatcher import Coordination, Dispatcher
from bpnet.emulator.scheme import Job
from bpnet.model.arrays import Mask
from bpnet.model.links import Outcome
from bpnet.radio.world import Episode


class RoundEngine(Engine):
    def __init__(self, job: Job, episode: Episode, group: HostGroup) -> None:
        super().__init__(job, episode, group if job.scheme.protocol else LocalHostGroup(1))
        self._nodes, self._hold_slots = Dispatcher(job, episode, self._group), job.schedule.hold_slots
        job.refuse_if_unfit(self._nodes.degree, math.ceil(job.world.slots / self._hold_slots))
        self._clock = Clock(job, self._nodes.graph, self.spent)
        self._decisions = Decisions(len(job.drops), episode.links, self._nodes.stand_by)

    def play(self, slot: int, traced: Mask | None, watched: Mask | None) -> tuple[SlotRecord, Outcome]:
        if slot % self._hold_slots == 0:
            patterns, frames, shown, sent_bytes = self._coordinate(slot, traced, watched)
            timing = self._clock.charge(slot, sent_bytes)
            self._decisions.add(patterns, timing.first_slots)
            frames = self._clock.stamped(frames, timing.half_rounds)
            record = SlotRecord(self._decisions.in_force(slot), patterns, frames, shown, timing)
        else:
            record = SlotRecord(self._decisions.in_force(slot))
        outcome = self._nodes.score(slot, record.choices)
        share = self.spent.data_share[:, slot].repeat(self._episode.users.per_drop)
        return record, outcome._replace(rates=outcome.rates * share)

    def _coordinate(self, slot: int, traced: Mask | None, watched: Mask | None) -> Coordination:
        return self._nodes.coordinate(slot, traced, watched)
