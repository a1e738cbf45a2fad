"""A coordinator makes one attempt at one batch, and reports it as a stream of events.

A batch is as large as memory allows, unless that would keep its results from the disk for too long.
So one of many slots is judged after its first few, and handed back if it is too slow.
"""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from io import StringIO
from itertools import pairwise
from typing import Any, NamedTuple

from bpnet.emulator.coordinator import Recorder, unfold
from bpnet.emulator.failures import NodeError
from bpnet.emulator.host_group import HostGroup, HostLost
from bpnet.emulator.scheme import Task
from bpnet.errors import BpnetError

BATCH_SECONDS = 30.0
PROBE_SLOTS = 3


class Batch(NamedTuple):
    drops: range
    judged: bool = False
    one_drop_seconds: float = 0.0
    """What a batch of one drop takes, if that has been measured."""


class Progress(NamedTuple):
    drop_slots: int = 0
    flushed: bytes = b""


class Done(NamedTuple):
    record: Any
    seconds: float


class TooSlow(NamedTuple):
    size: int
    """The drops that would be quick enough."""
    one_drop_seconds: float


class Failed(NamedTuple):
    error: BpnetError


BatchEvent = Progress | Done | TooSlow | Failed
"""Any but `Progress` ends the attempt."""


def attempt(
    task: Task, batch: Batch, group: HostGroup, recorder: Callable[[], Recorder]
) -> Iterator[BatchEvent]:
    try:
        try:
            ending = yield from _play(task, batch, group, recorder())
        except NodeError as error:
            ending = Failed((yield from _pinned(task, error, group)))
    except BpnetError as error:
        ending = Failed(error)
    yield ending


def _play(
    task: Task, batch: Batch, group: HostGroup, recorder: Recorder
) -> Generator[Progress, None, BatchEvent]:
    began, ticks, slots = time.monotonic(), [], unfold(task, batch.drops, group, recorder)
    while True:
        try:
            slot = next(slots)
        except StopIteration as end:
            return Done(recorder.record(end.value), time.monotonic() - began)
        ticks.append(time.monotonic())
        yield Progress(len(batch.drops), recorder.flush())
        if batch.judged and slot == PROBE_SLOTS:
            seconds = _forecast(task, ticks)
            if seconds > _allowed_seconds(batch.one_drop_seconds):
                slots.close()
                return (yield from _shrunk(task, batch, seconds, group))


def _forecast(task: Task, ticks: list[float]) -> float:
    """The first slot pays for set-up and tracing, and the quickest is the least disturbed."""
    return min(later - earlier for earlier, later in pairwise(ticks)) * task.world.slots


def _allowed_seconds(one_drop_seconds: float) -> float:
    """Where one drop is slow in itself, as with thousands of slots, a smaller batch saves little."""
    return max(BATCH_SECONDS, 1.5 * one_drop_seconds)


def _shrunk(task: Task, batch: Batch, seconds: float, group: HostGroup) -> Generator[Progress, None, TooSlow]:
    one = batch.one_drop_seconds
    if not one:
        ticks = []
        for slot in unfold(task, batch.drops[:1], group, Recorder()):
            ticks.append(time.monotonic())
            yield Progress(1)
            if slot == PROBE_SLOTS:
                break
        one = _forecast(task, ticks)
    allowed = _allowed_seconds(one)
    share = (0.85 * allowed - one) / (seconds - one) if seconds > allowed else 1
    return TooSlow(max(1, int(1 + (len(batch.drops) - 1) * share)), one)


def _pinned(task: Task, error: NodeError, group: HostGroup) -> Generator[Progress, None, NodeError]:
    """Narrow a batch node's failure down to one drop and one node, by playing parts of it again."""

    def failure_in(task: Task, drops: range) -> Generator[Progress, None, NodeError | None]:
        slots = unfold(task, drops, group, Recorder())
        try:
            for _ in range(error.failure.slot + 1):
                with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
                    next(slots)
                yield Progress()
        except NodeError as again:
            return again
        except HostLost:
            pass
        return None

    while len(suspects := error.failure.drops) > 1 and not error.failure.stuck:
        drops = range(suspects[0], suspects[-1] + 1)
        half = len(drops) // 2
        narrower = (yield from failure_in(task, drops[:half])) or (yield from failure_in(task, drops[half:]))
        if narrower is None:
            return error
        error = narrower
    if len(error.failure.links) > 1 and not error.failure.stuck:
        drop = error.failure.drops[0]
        return (yield from failure_in(replace(task, alone=True), range(drop, drop + 1))) or error
    return error
