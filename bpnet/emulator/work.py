"""What goes into the queue: a task's drops, with what to record of them and where that goes.

A recorder travels to the coordinator, which may be on a machine that cannot see the command's files.
A sink stays in the command's process, which serves every replica and so must do little for each batch.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from bpnet.emulator.coordinator import Recorder
from bpnet.emulator.failures import users_problem
from bpnet.emulator.host_group import ProcessInfo
from bpnet.emulator.scheme import Task
from bpnet.errors import BpnetError
from bpnet.radio.world import Sample


class ReplicaInfo(NamedTuple):
    """The processes of one replica of the network."""

    coordinator: ProcessInfo
    hosts: list[ProcessInfo]


class Finished(NamedTuple):
    drops: range
    record: Any
    seconds: float
    """Wall time, without the start of actors."""
    replicas: list[ReplicaInfo]
    """The living replicas that have had a batch of this queue."""


class Sink:
    """Takes the results of one work. Its batches run side by side, and end in any order."""

    def begin(self, drops: range) -> None:
        """An attempt at a batch starts. What earlier attempts appended for these drops is void."""

    def advance(self, drop_slots: int) -> None:
        """Progress; negative when an attempt is abandoned."""

    def append(self, drops: range, data: bytes) -> None: ...

    def keep(self, batch: Finished) -> None: ...

    def recovered(self, reason: str) -> None: ...

    def failed(self, error: BpnetError) -> Iterable[Work | SideTask]:
        """Raising ends the whole queue. Returning, as from `done`, gives up this work alone."""
        raise error

    def done(self) -> Iterable[Work | SideTask]:
        """Every drop is kept. Gives whatever follows from that, which joins the queue."""
        return ()


@dataclass(frozen=True, eq=False)
class Work:
    task: Task
    pending: Sequence[range]
    sink: Sink
    recorder: Callable[[], Recorder] = Recorder
    most_drops: int | None = None
    """A size of batch that is known to be quick and to fit in memory. By default it is found by trial."""
    known_sample: Sample | None = None

    @property
    def drops(self) -> int:
        return sum(map(len, self.pending))

    @cached_property
    def sample(self) -> Sample:
        """Of its first drop."""
        with users_problem():
            return self.known_sample or self.task.world.sample(
                min(drops.start for drops in self.pending if drops)
            )


@dataclass(frozen=True, eq=False)
class SideTask:
    """A side task is computing that would hold up the command. The next free coordinator does it."""

    compute: Callable[[], Any]
    """It travels, and must have no other effect than its result."""
    then: Callable[[Any], None]


class Collector(Sink):
    """Keeps the records in memory."""

    def __init__(self) -> None:
        self._by_first_drop: dict[int, Any] = {}

    def keep(self, batch: Finished) -> None:
        self._by_first_drop[batch.drops.start] = batch.record

    @property
    def records(self) -> list[Any]:
        """In the order of the drops."""
        return [self._by_first_drop[first] for first in sorted(self._by_first_drop)]
