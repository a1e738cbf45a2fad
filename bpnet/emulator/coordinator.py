"""The coordinator keeps the time for one batch of drops.

Invariants:
- It never decodes a frame, computes for a protocol or draws fading: its work in a slot grows with the users.
- Rates come from the true gains, whatever the nodes knew.
- Weights and queues see only what was delivered, after coordination has taken its time.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bpnet.channel.air import Cause, HalfRound
from bpnet.channel.ledger import Ledger
from bpnet.channel.sender import TracedFrame
from bpnet.emulator.clock import Clock, TimeSpent
from bpnet.emulator.dispatcher import Dispatcher
from bpnet.emulator.host import HostCounters
from bpnet.emulator.host_group import HostGroup
from bpnet.emulator.scheme import Task
from bpnet.emulator.stepper import ShownValues
from bpnet.errors import RunError
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.radio.world import Episode


class SlotRecord(NamedTuple):
    """The choices in force in a slot, and the records of a coordination that began in it."""

    choices: Ints
    traced: list[TracedFrame]
    shown: list[ShownValues]
    half_rounds: list[HalfRound]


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


class CellRecord(NamedTuple):
    """[drops, users] each user's cell, and its mean rate over the slots."""

    user_cells: Ints
    user_rates: Floats


@dataclass(frozen=True)
class BatchResult:
    drops: range
    choices: Ints
    """[drops, slots, links], those in force, and the delivered `rates` likewise."""
    rates: Floats
    cells: CellRecord | None
    utility: Floats
    """[drops, slots] the sum of each slot's weighted utilities, before paying for time."""
    ledger: Ledger
    nearby: Ints
    """[2, drops, links] frames and bytes sent by all the neighbours of a link's RX and of its TX."""
    undecoded: Ints
    """[drops, Cause] deliveries that the air lost."""
    spent: TimeSpent
    traffic: dict[str, Ints]
    carried_bytes: int
    relayed_bytes: int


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
    slots, schedule = task.world.slots, job.schedule
    nodes = Dispatcher(job, episode, group)
    task.scheme.refuse_if_unfit(task.world.links, nodes.degree, math.ceil(slots / schedule.hold_slots))
    clock = Clock(job, nodes.graph)
    shape = (len(drops), slots, episode.links)
    choices, rates, utility = np.empty(shape, np.int64), np.empty(shape), np.empty(shape[:2])
    user_totals = np.zeros(episode.users.cell.shape)
    due: dict[int, Ints] = {}
    for slot in range(slots):
        episode.open(slot)
        traced: list[TracedFrame] = []
        shown: list[ShownValues] = []
        half_rounds: list[HalfRound] = []
        if slot % schedule.hold_slots == 0:
            decision, traced, shown, air_bytes = nodes.coordinate(slot, *recorder.wants(episode, slot))
            due[slot + schedule.wait_slots], half_rounds = decision, clock.charge(slot, air_bytes)
        if slot < schedule.wait_slots:
            in_force = nodes.stand_by(slot)
        elif slot in due:
            in_force = due.pop(slot)
        gross, utilities = (each.reshape(len(drops), -1) for each in nodes.score(slot, in_force))
        choices[:, slot], utility[:, slot] = in_force.reshape(len(drops), -1), utilities.sum(axis=1)
        delivered = gross * clock.spent.data_share[:, slot, None]
        rates[:, slot] = episode.users.sum_by_link(delivered)
        user_totals += delivered
        episode.settle(delivered)
        decided = SlotRecord(in_force, clock.stamped(traced, half_rounds), shown, half_rounds)
        recorder.saw(episode, slot, decided, rates[:, slot])
        yield slot
    counters = nodes.end()
    return BatchResult(
        drops,
        choices,
        rates,
        CellRecord(episode.users.cell, user_totals / slots) if task.world.links.scheduler else None,
        utility,
        _balanced(counters, episode),
        _nearby(counters, episode),
        sum((each.undecoded for each in counters), np.zeros((len(drops), len(Cause)), np.int64)),
        clock.spent,
        episode.queues.record() if episode.queues else {},
        sum(each.carried_bytes for each in counters),
        group.relayed_bytes if task.scheme.protocol else 0,
    )


def _balanced(counters: list[HostCounters], episode: Episode) -> Ledger:
    ledger = Ledger(np.arange(episode.rows))
    for each in counters:
        ledger.merge(each.ledger)
    if not ledger.balances():
        raise RunError("The ledger does not balance: a frame was neither received, lost nor late.")
    return ledger


def _nearby(counters: list[HostCounters], episode: Episode) -> Ints:
    total = np.zeros((2, episode.rows), np.int64)
    for each in counters:
        for rows, amounts in each.nearby:
            total[:, rows] += amounts
    return total.reshape(2, -1, episode.links)
