"""The coordinator keeps the time for one batch of drops.

Invariants:
- It never decodes a frame, computes for a protocol or draws fading: its work in a slot grows with the users.
- Rates come from the true gains, whatever the nodes knew.
- Weights and queues see only what was delivered, after coordination has taken its time.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpnet.channel.ledger import Ledger
from bpnet.emulator.engine import Counts, SlotRecord, TimeSpent
from bpnet.emulator.events.engine import EventEngine
from bpnet.emulator.host_group import HostGroup
from bpnet.emulator.rounds.engine import RoundEngine
from bpnet.emulator.scheme import Task
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.radio.world import Episode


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
    slots, warmup = task.world.slots, task.world.warmup_slots
    engine = (EventEngine if task.scheme.is_event_driven else RoundEngine)(job, episode, group)
    shape, warmup_counts = (len(drops), slots, episode.links), None
    choices, rates, utility = np.empty(shape, np.int64), np.empty(shape), np.empty(shape[:2])
    for slot in range(slots):
        if slot == warmup > 0:
            warmup_counts = engine.counts()
        episode.open(slot)
        record, outcome = engine.play(slot, *recorder.wants(episode, slot))
        delivered = outcome.rates.reshape(len(drops), -1)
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
        engine.counts(last=True),
        warmup_counts,
        engine.spent,
        1 - engine.spent.data_share[:, warmup:].mean(axis=1),
        episode.queues.record(warmup) if episode.queues else {},
        group.relayed_bytes if task.scheme.protocol else 0,
    )
