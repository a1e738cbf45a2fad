"""The coordinator keeps the time for one batch of drops.

Invariants:
- It never decodes a frame, computes for a protocol or draws fading: its work in a slot grows with the users.
- Rates come from the true gains, whatever the nodes knew.
- Weights and queues see only what was delivered, after coordination has taken its time.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bpnet.channel.ledger import Ledger
from bpnet.channel.sender import TracedFrame
from bpnet.emulator.clock import Clock, TimeSpent, Timing
from bpnet.emulator.decisions import Decisions
from bpnet.emulator.dispatcher import Counts, Dispatcher
from bpnet.emulator.host_group import HostGroup
from bpnet.emulator.scheme import Task
from bpnet.emulator.stepper import ShownValues
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.radio.world import Episode


class SlotRecord(NamedTuple):
    """The choices in force in a slot, and the records of a coordination that began in it."""

    choices: Ints
    patterns: Ints | None = None
    traced: Sequence[TracedFrame] = ()
    shown: Sequence[ShownValues] = ()
    timing: Timing | None = None


class Recorder:
    """A recorder watches one attempt at one batch, beside its coordinator. This one asks for nothing."""

    def wants(self, episode: Episode, slot: int) -> tuple[Mask | None, Mask | None]:
        """[rows] whose frames to trace, and whose shown values to keep."""
        return None, None

    def saw(self, episode: Episode, slot: int, decided: SlotRecord, rates: Floats) -> None:
        """Called after each slot."""

    def flush(self) -> bytes:
        """Give what is too bulky to hold until the batch ends. It is asked after each slot."""
        return b""

    def record(self, played: "BatchResult") -> Any:
        """Give what the work's sink gets."""
        return played


@dataclass(frozen=True)
class BatchResult:
    drops: range
    choices: Ints
    """[drops, slots, links], those in force, and the delivered `rates` likewise."""
    rates: Floats
    mean_rates: Floats
    """[drops, links] over the measured slots in which each is present, and `user_rates` likewise."""
    user_rates: Floats
    longest_gap_slots: Ints
    """[drops, users] the longest run of slots with data but no rate."""
    user_cells: Ints | None
    """[drops, users] in cells."""
    utility: Floats
    """[drops, slots] the sum of each slot's weighted utilities, before paying for time."""
    counts: Counts
    warmup_counts: Counts | None
    """The part of the counts that fell in the warm-up, if there is one."""
    spent: TimeSpent
    air_share: Floats
    """[drops] the share of the time after the warm-up in which no data moved."""
    traffic: dict[str, Ints]
    relayed_bytes: int

    @property
    def ledger(self) -> Ledger:
        return self.counts.ledger


def play(task: Task, drops: range, group: HostGroup, recorder: Recorder) -> BatchResult:
    """Play all slots of these drops."""
    slots = unfold(task, drops, group, recorder)
    while True:
        try:
            next(slots)
        except StopIteration as end:
            return end.value


def unfold(
    task: Task, drops: range, group: HostGroup, recorder: Recorder
) -> Generator[int, None, BatchResult]:
    """`play`, yielding each slot as it ends."""
    job = task.job(drops)
    episode = Episode(job.world, drops)
    slots, warmup, schedule = task.world.slots, task.world.warmup_slots, job.schedule
    nodes = Dispatcher(job, episode, group)
    task.scheme.refuse_if_unfit(task.world.links, nodes.degree, math.ceil(slots / schedule.hold_slots))
    clock, decisions = Clock(job, nodes.graph), Decisions(len(drops), episode.links, nodes.stand_by)
    shape, warmup_counts = (len(drops), slots, episode.links), None
    choices, rates, utility = np.empty(shape, np.int64), np.empty(shape), np.empty(shape[:2])
    for slot in range(slots):
        if slot == warmup > 0:
            warmup_counts = nodes.counts()
        episode.open(slot)
        if slot % schedule.hold_slots == 0:
            patterns, traced, shown, sent_bytes = nodes.coordinate(slot, *recorder.wants(episode, slot))
            timing = clock.charge(slot, sent_bytes)
            decisions.add(patterns, timing.first_slots)
            traced = clock.stamped(traced, timing.half_rounds)
            record = SlotRecord(decisions.in_force(slot), patterns, traced, shown, timing)
        else:
            record = SlotRecord(decisions.in_force(slot))
        outcome = nodes.score(slot, record.choices)
        delivered = outcome.rates.reshape(len(drops), -1) * clock.spent.data_share[:, slot, None]
        episode.settle(delivered, outcome.interference)
        choices[:, slot] = record.choices.reshape(len(drops), -1)
        rates[:, slot] = episode.users.sum_by_link(delivered)
        utility[:, slot] = outcome.utilities.reshape(len(drops), -1).sum(axis=1)
        recorder.saw(episode, slot, record, rates[:, slot])
        yield slot
    present = np.maximum(task.world.present_slots, 1)
    return BatchResult(
        drops,
        choices,
        rates,
        rates[:, warmup:].sum(axis=1) / present,
        episode.service.total_rate / present[episode.users.cell],
        episode.service.longest_gap,
        episode.users.cell if task.world.links.scheduler else None,
        utility,
        nodes.counts(last=True),
        warmup_counts,
        clock.spent,
        1 - clock.spent.data_share[:, warmup:].mean(axis=1),
        episode.queues.record(warmup) if episode.queues else {},
        group.relayed_bytes if task.scheme.protocol else 0,
    )
