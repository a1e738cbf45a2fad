"""The coordinator keeps the time for one batch of drops.

Invariants:
- It never decodes a frame, computes for a protocol or draws fading: its work in a slot grows with the users.
- Rates come from the true gains, whatever the nodes knew.
- Weights and queues see only what was delivered, after coordination has taken its time.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpnet.channel.ledger import Ledger
from bpnet.emulator.engine import Counts, Engine, SlotRecord, TimeSpent
from bpnet.emulator.events.engine import EventEngine
from bpnet.emulator.host_group import HostGroup
from bpnet.emulator.rounds.engine import RoundEngine
from bpnet.emulator.scheme import Task
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.radio.world import Episode


class Recorder:
    """A recorder watches one attempt at one batch, beside its coordinator. This one asks for nothing."""

    def wants(self, episode: Episode, slot: int) -> tuple[Mask | None, Mask | None]:
        """[rows] whose frames and shown values to trace, and whose shown values to check and keep."""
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
    relayed_bytes: int = 0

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
    engine = (EventEngine if task.scheme.is_event_driven else RoundEngine)(job, episode, group)
    coordinator = Coordinator(episode, engine, recorder)
    for slot in range(task.world.slots):
        coordinator.open(slot)
        coordinator.play(slot)
        yield slot
    result = coordinator.result()  # Only with their last answer do the hosts tell what was relayed.
    return replace(result, relayed_bytes=group.relayed_bytes) if task.scheme.protocol else result


class Coordinator:
    """Call `open` and then `play` for each slot in turn. An environment lets its agents act in between."""

    def __init__(self, episode: Episode, engine: Engine, recorder: Recorder) -> None:
        self._episode, self._engine, self._recorder = episode, engine, recorder
        shape = (len(episode.drops), episode.world.slots, episode.links)
        self._choices, self._rates = np.empty(shape, np.int64), np.empty(shape)
        self._utility = np.empty(shape[:2])
        self._warmup_counts: Counts | None = None

    def open(self, slot: int) -> None:
        if slot == self._episode.world.warmup_slots > 0:
            self._warmup_counts = self._engine.counts()
        self._episode.open(slot)

    def play(self, slot: int) -> Floats:
        """Give [drops, users] the delivered rates."""
        episode, drops = self._episode, len(self._episode.drops)
        record, outcome = self._engine.play(slot, *self._recorder.wants(episode, slot))
        delivered = outcome.rates.reshape(drops, -1)
        episode.settle(delivered, outcome.interference)
        self._choices[:, slot] = record.choices.reshape(drops, -1)
        self._rates[:, slot] = episode.users.sum_by_link(delivered)
        self._utility[:, slot] = outcome.utilities.reshape(drops, -1).sum(axis=1)
        self._recorder.saw(episode, slot, record, self._rates[:, slot])
        return delivered

    def result(self) -> BatchResult:
        """End the batch, after its last slot."""
        episode, engine, world = self._episode, self._engine, self._episode.world
        present, warmup = np.maximum(world.present_slots, 1), world.warmup_slots
        return BatchResult(
            episode.drops,
            self._choices,
            self._rates,
            self._rates[:, warmup:].sum(axis=1) / present,
            episode.service.total_rate / present[episode.users.cell],
            episode.service.longest_gap,
            episode.users.cell if world.links.scheduler else None,
            self._utility,
            engine.counts(last=True),
            self._warmup_counts,
            engine.spent,
            1 - engine.spent.data_share[:, warmup:].mean(axis=1),
            episode.queues.record(warmup) if episode.queues else {},
        )
