"""One queue for the batches of any number of works, which keeps every replica of the network busy.

Invariants:
- It runs in one thread of the command's process, and so does every method of a sink.
- A drop is waiting, under way in one replica, or kept. An attempt that is not kept leaves no trace.
- Works begin in their order, and are drawn from their source only a little ahead of their turn.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from bpnet.emulator.batches import (
    BATCH_SECONDS,
    PROBE_SLOTS,
    Batch,
    BatchEvent,
    Done,
    Failed,
    Progress,
    TooSlow,
)
from bpnet.emulator.executor import Executor, Worker
from bpnet.emulator.host_group import HostLost, Restart
from bpnet.emulator.scheme import Task
from bpnet.emulator.work import Finished, SideTask, Work
from bpnet.errors import BpnetError, RunError
from bpnet.radio.world import Sample
from bpnet.usercode.data_files import watching

_ROW_SLOTS = 500_000
_EDGE_NUMBERS = 1_000_000
_NODE_WORK = 5e7
_GROWTH = 32
"""Drops differ in their work, so a few of them cannot speak for any number."""
_SMALLEST_SHARE = 4
"""Every batch pays for all its half-rounds, so the last ones are cut only this much finer than the rest."""
MOST_DEATHS = 3
"""How often one batch may lose an actor before the run gives up."""


class Backlog:
    """Batches of many slots start large and are judged as they run. Those of few start small and grow."""

    def __init__(self, work: Work, fixed_size: int | None) -> None:
        self.work, self.waiting = work, work.drops
        self.playing = 0
        """Batches under way."""
        self.deaths: Counter[int] = Counter()
        """By the first drop of the batch that met them."""
        self._pending = sorted(filter(None, work.pending), key=lambda drops: drops.start)
        self._fixed, given = fixed_size is not None, fixed_size or work.most_drops
        self._most = given or _fitting_in_memory(work.task, work.sample)
        self._judged = not given and work.task.world.slots >= 4 * PROBE_SLOTS
        self._grows = not given and not self._judged
        self._size, self._one_drop_seconds = 1 if self._grows else self._most, 0.0

    @property
    def on_trial(self) -> bool:
        """Whether a batch under way will tell that the next ones can be larger."""
        return self._grows and self.playing > 0 and self._size < min(self._most, self.waiting)

    def take(self, replicas: int, all_drops: float) -> Batch:
        """`all_drops` are left in the whole queue. A replica takes no more than its share of them."""
        size = self._size
        if not self._fixed:
            if self.work.task.scheme.is_event_driven:  # Its drops gain nothing from sharing a batch.
                all_drops = min(all_drops, self.work.drops)
            least = min(self.work.drops / replicas, size / _SMALLEST_SHARE)
            size = min(size, math.ceil(max(all_drops / replicas, least)))
        drops = self._pending.pop(0)
        if drops[size:]:
            self._pending.insert(0, drops[size:])
        drops = drops[:size]
        self.waiting, self.playing = self.waiting - len(drops), self.playing + 1
        return Batch(drops, self._judged and len(drops) > 1, self._one_drop_seconds)

    def kept(self, drops: range, seconds: float) -> None:
        self.playing -= 1
        if self._grows:
            fitting = len(drops) * 0.7 * BATCH_SECONDS / max(seconds, 1e-6)
            self._size = int(max(1, min(fitting, max(self._size, _GROWTH * len(drops)), self._most)))

    def put_back(self, drops: range, slow: TooSlow | None = None) -> None:
        self.waiting, self.playing = self.waiting + len(drops), self.playing - 1
        if slow:
            self._size, self._one_drop_seconds = slow
        joined: list[range] = []
        for each in sorted([*self._pending, drops], key=lambda drops: drops.start):
            touches = joined and joined[-1].stop == each.start
            joined.append(range(joined.pop().start, each.stop) if touches else each)
        self._pending = joined


def _fitting_in_memory(task: Task, sample: Sample) -> int:
    world, links = task.world, len(task.world.links)
    _, candidates, x_entries = world.links.candidates.shape
    edge_numbers = sample.edges * max(candidates, x_entries**2, x_entries * len(world.links.objective.noise))
    limits = (
        _ROW_SLOTS / (links * max(world.slots, task.scheme.rounds * 4)),
        _EDGE_NUMBERS / edge_numbers,
        _NODE_WORK / (links * min(task.scheme.work(world.links, sample.degree), _NODE_WORK)),
    )
    return max(1, int(min(limits)))


@dataclass
class _Attempt:
    backlog: Backlog
    drops: range
    drop_slots: int = 0

    @property
    def drops_left(self) -> float:
        return max(len(self.drops) - self.drop_slots / self.backlog.work.task.world.slots, 0)


class WorkQueue:
    def __init__(self, works: Iterable[Work], executor: Executor, fixed_batch: int | None = None) -> None:
        self._source, self._executor, self._fixed_batch = iter(works), executor, fixed_batch
        self._backlogs: list[Backlog] = []
        self._side_tasks: deque[SideTask] = deque()
        self._busy: dict[Worker, _Attempt | SideTask] = {}
        self._workers: Sequence[Worker] = ()

    def run(self) -> None:
        with watching():
            self._hand_out()
            while self._backlogs or self._side_tasks or self._busy:
                events = self._executor.events() if self._busy else []
                for worker, each in events:
                    self._hear(worker, each)
                # With no batch to replace, there may still be a machine that has joined.
                if not events or not self._busy.keys() >= set(self._workers):
                    self._hand_out()

    def _hand_out(self) -> None:
        while True:
            if self._side_tasks and (worker := self._free_worker()):
                self._busy[worker] = side_task = self._side_tasks.popleft()
                self._start(worker, partial(self._executor.compute, worker, side_task))
                continue
            if not (waiting := self._look_ahead()):
                return
            backlog = next((each for each in waiting if not each.on_trial), waiting[0])
            all_drops = sum(each.waiting for each in waiting) + sum(
                each.drops_left for each in self._busy.values() if isinstance(each, _Attempt)
            )
            self._workers = self._executor.workers(backlog.work, round(all_drops))
            if not (worker := self._free_worker()):
                return
            batch = backlog.take(math.ceil(len(self._workers) * self._executor.growth()), all_drops)
            self._busy[worker] = _Attempt(backlog, batch.drops)
            backlog.work.sink.begin(batch.drops)
            self._start(worker, partial(self._executor.play, worker, backlog.work, batch))

    def _start(self, worker: Worker, start: Callable[[], None]) -> None:
        try:
            start()
        except BpnetError as error:
            self._hear(worker, Failed(error))

    def _free_worker(self) -> Worker | None:
        return next((worker for worker in self._workers if worker not in self._busy), None)

    def _look_ahead(self) -> list[Backlog]:
        """The works with drops to hand out. With one for each CPU in sight, none need be cut."""
        waiting = [each for each in self._backlogs if each.waiting]
        while len(waiting) < 2 * self._executor.cpus() - 1 and (work := next(self._source, None)):
            self._add([work])
            waiting = [each for each in self._backlogs if each.waiting]
        return waiting

    def _add(self, items: Iterable[Work | SideTask]) -> None:
        for item in items:
            if isinstance(item, SideTask):
                self._side_tasks.append(item)
            elif item.drops:
                self._backlogs.append(Backlog(item, self._fixed_batch))
            else:
                self._add(item.sink.done())

    def _hear(self, worker: Worker, events: BatchEvent) -> None:
        busy = self._busy[worker] if isinstance(events, Progress) else self._busy.pop(worker)
        if isinstance(busy, SideTask):
            if not isinstance(events, Progress):
                # Whatever went wrong there, it either works here or fails with its own message.
                busy.then(events.record if isinstance(events, Done) else busy.compute())
        elif busy.backlog in self._backlogs:
            self._hear_of(busy, events)

    def _hear_of(self, attempt: _Attempt, events: BatchEvent) -> None:
        backlog, drops, sink = attempt.backlog, attempt.drops, attempt.backlog.work.sink
        match events:
            case Progress(drop_slots, flushed):
                if flushed:
                    sink.append(drops, flushed)
                if drop_slots:
                    attempt.drop_slots += drop_slots
                    sink.advance(drop_slots)
            case Done(record, seconds):
                sink.keep(Finished(drops, record, seconds, self._executor.replicas()))
                backlog.kept(drops, seconds)
                if not backlog.waiting and not backlog.playing:
                    self._backlogs.remove(backlog)
                    self._add(sink.done())
            case TooSlow():
                sink.advance(-attempt.drop_slots)
                backlog.put_back(drops, events)
            case Failed(error):
                sink.advance(-attempt.drop_slots)
                backlog.put_back(drops)
                self._after(error, backlog, drops)

    def _after(self, error: BpnetError, backlog: Backlog, drops: range) -> None:
        if isinstance(error, HostLost):
            backlog.deaths[drops.start] += 1
            if (deaths := backlog.deaths[drops.start]) <= MOST_DEATHS:
                if not isinstance(error, Restart):
                    backlog.work.sink.recovered(str(error))
                return
            error = RunError(
                f"Gave up after {deaths} deaths in a row in drops {drops[0]} to {drops[-1]}: "
                f"{error} Check the machines' memory, and whether a plug-in ends its process."
            )
        self._backlogs.remove(backlog)
        self._add(backlog.work.sink.failed(error))
