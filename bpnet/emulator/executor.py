"""An executor gives the work queue replicas of the network, on which batches are played."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from bpnet.emulator.batches import Batch, BatchEvent, Done, attempt
from bpnet.emulator.host_group import LocalHostGroup, ProcessInfo
from bpnet.emulator.work import ReplicaInfo, SideTask, Work
from bpnet.errors import RunError


class HeadLost(RunError):
    """The cluster itself is gone, through no fault of the work."""


class Worker(NamedTuple):
    """A worker is a place on a machine, where one replica runs."""

    number: int
    machine: str


class Executor(ABC):
    @abstractmethod
    def cpus(self) -> int: ...

    def growth(self) -> float:
        """Give the factor by which the CPUs may soon grow. Batches are cut to leave some for new ones."""
        return 1.0

    @abstractmethod
    def workers(self, work: Work, all_drops: int) -> Sequence[Worker]:
        """Give the workers that can take this work just now, while the queue holds `all_drops`."""

    @abstractmethod
    def play(self, worker: Worker, work: Work, batch: Batch) -> None:
        """Start an attempt at a free one of the workers that were last given."""

    @abstractmethod
    def compute(self, worker: Worker, side_task: SideTask) -> None:
        """Start a side task at a free worker. It ends with the event `Done` or `Failed`."""

    @abstractmethod
    def events(self) -> list[tuple[Worker, BatchEvent]]:
        """Wait briefly for events, and give those that have come."""

    @abstractmethod
    def replicas(self) -> list[ReplicaInfo]: ...


class LocalExecutor(Executor):
    """This executor has one replica, in this process. It plays a slot whenever it is asked for events."""

    _WORKER = Worker(0, "here")

    def __init__(self, hosts: int | None, deadline_s: float) -> None:
        """None is a host for each node."""
        self._hosts, self._deadline_s, self._size = hosts, deadline_s, 0
        self._stream: Iterator[BatchEvent] = iter(())

    def cpus(self) -> int:
        return 1

    def workers(self, work: Work, all_drops: int) -> Sequence[Worker]:
        return [self._WORKER]

    def play(self, worker: Worker, work: Work, batch: Batch) -> None:
        nodes = work.task.scheme.nodes(len(work.task.world.links))
        group = LocalHostGroup(min(self._hosts or nodes, nodes))
        self._size = group.size or self._size
        self._stream = attempt(replace(work.task, deadline_s=self._deadline_s), batch, group, work.recorder)

    def compute(self, worker: Worker, side_task: SideTask) -> None:
        self._stream = iter([Done(side_task.compute(), 0.0)])

    def events(self) -> list[tuple[Worker, BatchEvent]]:
        return [(self._WORKER, next(self._stream))]

    def replicas(self) -> list[ReplicaInfo]:
        here = ProcessInfo(os.getpid(), self._WORKER.machine)
        return [ReplicaInfo(here, [here] * self._size)]
