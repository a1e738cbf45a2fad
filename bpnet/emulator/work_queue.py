"""One queue for the batches of any number of works, which keeps every replica of the network busy.

Invariants:
- It runs in one thread of the command's process, and so does every method of a sink.
- A drop is waiting, under way in one replica, or kept. An attempt that is not kept leaves no trace.
- Works begin in their order, and are drawn from their source only a little ahead of their turn.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from bpnet.emulator.backlog import Backlog
from bpnet.emulator.batches import BatchEvent, Done, Failed, Progress, TooSlow
from bpnet.emulator.executor import Executor, Worker
from bpnet.emulator.host_group import HostLost, Restart
from bpnet.emulator.work import Finished, SideTask, Work
from bpnet.errors import BpnetError, RunError
from bpnet.usercode.data_files import FilesWanted, watching

MOST_DEATHS = 3
"""How often one batch may lose an actor before the run gives up."""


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
        with watching() as self._files:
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
            batch = backlog.take(len(self._workers), all_drops)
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
        if isinstance(error, FilesWanted):
            self._files.answer(error.args[0])
            return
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
