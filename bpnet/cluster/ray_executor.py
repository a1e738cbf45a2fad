"""The Ray executor runs a session's replicas on whichever machines the cluster has at the moment."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any
from weakref import WeakSet

import ray
from ray.exceptions import RayError

from bpnet.cluster import capacity, head, launch
from bpnet.cluster.allotment import Allotment, FreeCpus, Note, OwnMachine, ReservedCpus
from bpnet.cluster.capacity import Layout, Machine, ResourceRequest, Workload, arrange
from bpnet.cluster.coordinator_actor import BatchRequest, BpnetCoordinator, ReplicaReport
from bpnet.cluster.file_requests import FileServer
from bpnet.cluster.launch import ActorSettings, failed_start, remote, translated
from bpnet.cluster.ray_connection import connected
from bpnet.cluster.ray_host_group import LOADING_SECONDS, patience_s
from bpnet.cluster.shipping import Shipment
from bpnet.deadline import POLL_SECONDS, Deadline
from bpnet.emulator.batches import Batch, BatchEvent, Failed, Progress
from bpnet.emulator.executor import Executor, HeadLost, Worker
from bpnet.emulator.host_group import HostLost, ProcessInfo, Restart
from bpnet.emulator.work import ReplicaInfo, SideTask, Work
from bpnet.errors import Caller

_COORDINATOR = remote(enable_task_events=False)(BpnetCoordinator)
_REPORTS_A_SECOND = 20
"""Of progress, from all replicas together."""
_QUICKEST_REPORT_SECONDS = 0.25


class RayReplica:
    def __init__(self, settings: ActorSettings, machine: str) -> None:
        self.actor = settings.start(_COORDINATOR, machine)
        self.place: ProcessInfo | None = None
        """Known once the actor has started."""
        self.hosts: list[ProcessInfo] | None = None
        """Known once it has had a batch of the present queue."""
        self.dead = False
        self._reading = self.actor.process_info.remote()
        self._stream: Any = None
        self._loading: Deadline | None = None
        self._playing: Deadline | None = None

    def play(self, shipment: Any, request: BatchRequest) -> None:
        self._stream, self._deadline_s = self.actor.play.remote(shipment, request), request.deadline_s
        self._loading, self._playing = Deadline(request.deadline_s + LOADING_SECONDS), None

    def compute(self, shipment: Any) -> None:
        self._stream, self._loading, self._playing = self.actor.compute.remote(shipment), None, None

    @property
    def awaited(self) -> Any:
        """What `ray.wait` can wait for; None if the replica is idle."""
        return self._reading or self._stream

    def read(self) -> list[BatchEvent]:
        """Give all the events that have come. It never waits, as a report may be lost with its machine."""
        events: list[BatchEvent] = []
        while self.awaited and ray.wait([self.awaited], timeout=0)[0]:
            if not self._reading:
                self._reading = next(self._stream)
                continue
            reading, self._reading = self._reading, None
            try:
                events += self._take(ray.get(reading))
            except RayError as error:
                who = f"A coordinator (process {self.place.pid})" if self.place else "A coordinator"
                events.append(self.end((translated if self.place else failed_start)(error, who)))
        return events

    def end(self, error: Any) -> Failed:
        self.dead, self._reading, self._stream = True, None, None
        return Failed(error)

    def overdue(self) -> HostLost | None:
        """A coordinator watches its host actors, but not even an alarm reaches one that is stuck itself."""
        if not (self.place and self._stream):
            return None
        if self._loading and self._loading.passed():
            return HostLost(
                f"A coordinator took over {self._loading.seconds:.0f} s to load the protocol or problem."
            )
        if self._playing and self._playing.passed():
            return Stalled(f"A slot has taken over {self._playing.seconds:.0f} s.")
        return None

    def _take(self, report: ReplicaReport | ProcessInfo) -> list[BatchEvent]:
        if isinstance(report, ProcessInfo):
            self.place = report
            return []
        self._loading = None
        if self._playing or report.hosts == [self.place]:
            self._playing = Deadline(patience_s(self._deadline_s))
        if report.hosts is not None:
            self.hosts = report.hosts or self.hosts or []
        sys.stderr.write(report.printed)
        if not all(isinstance(each, Progress) for each in report.events):
            self._stream = None
        return report.events


class Stalled(Restart):
    """The host inside a coordinator may be stuck. Only from outside can its nodes be timed and named."""


class RayExecutor(Executor):
    def __init__(self, address: str | None, cpus: int | None, fewest_actors: int, drop_bytes: float) -> None:
        """The first work's needs let it refuse before the embedded Ray has started."""
        free_bytes = capacity.free_bytes()
        if not address and not ray.is_initialized():
            capacity.Capacity.within(free_bytes).refuse_too_many(fewest_actors)
            capacity.refuse_too_large(drop_bytes, free_bytes, "this machine has")
        self._stack = ExitStack()
        home = self._stack.enter_context(connected(address))
        self._settings = launch.ActorSettings(launch.build(), home, Caller.at_command_line)
        self._allotment: Allotment = FreeCpus()
        if home:
            self._allotment = OwnMachine(cpus, free_bytes)
        elif cpus:
            with self._stack:
                self._allotment = ReservedCpus(cpus)
                self._stack = self._stack.pop_all()  # The connection stays, unless that has failed.
        self._files = FileServer()
        self._replicas: dict[Worker, RayReplica] = {}
        self._stalled: WeakSet[Work] = WeakSet()
        self._playing: dict[Worker, Work] = {}
        self.lost = False
        """The head has died."""

    @contextmanager
    def serving(self, request: ResourceRequest, deadline_s: float, note: Note) -> Iterator[None]:
        """For the length of one queue. Replicas that are still at work when it ends are ended too."""
        self._request, self._deadline_s = request, deadline_s
        self._plan: dict[Worker, Layout] = {}
        self._planned_for: object = None
        for replica in self._replicas.values():
            replica.hosts = None
        try:
            self._allotment.begin(request.wait_s, note)
            self._look()
            self._starting = Deadline(launch.START_SECONDS)
            yield
        except HeadLost:
            self.lost = True
            if self._settings.home:
                raise HeadLost("The embedded Ray has died. Check this machine's memory.") from None
            raise
        finally:
            self._playing.clear()
            if at_work := [worker for worker, replica in self._replicas.items() if replica.awaited]:
                self._dismiss(at_work)
                self._clean_up(self._files.close)  # Their questions must not reach the next queue.

    def cpus(self) -> int:
        return sum(machine.cpus for machine in self._machines)

    def growth(self) -> float:
        return 1 + self._allotment.cpus_to_come() / self.cpus()

    def workers(self, work: Work, all_drops: int) -> Sequence[Worker]:
        is_large = len(work.task.world.links) > capacity.PER_NODE_UP_TO_LINKS and not self._request.many
        if is_large and self._allotment.cpus_to_come() and work.drops < self.cpus() * self.growth():
            # A drop stays on the machines on which it began, so those that came later would stand idle.
            self._allotment.await_all()
            self._look()
        drops = min(all_drops if self._request.many else work.drops, self.cpus())
        scheme, links = work.task.scheme, len(work.task.world.links)
        load = Workload(
            links, work.sample.memory_bytes, drops, scheme.is_event_driven, scheme.nodes(links) > 2 * links
        )
        if (load, self._machines) != self._planned_for:
            self._planned_for = load, self._machines
            available = capacity.Capacity.within(sum(machine.memory_bytes for machine in self._machines))
            self._plan = arrange(self._request, load, self._machines, available)
            available.refuse_too_many(sum(map(len, list(self._plan.values())[: max(all_drops, 1)])))
            used = next(iter(self._plan.values()))
            memory_bytes = sum(each.memory_bytes for each in self._machines if each.id in used)
            capacity.refuse_too_large(load.drop_bytes, memory_bytes, "the machines of its hosts have")
        self._dismiss(
            [s for s, replica in self._replicas.items() if s not in self._plan and not replica.awaited]
        )
        return list(self._plan)

    def play(self, worker: Worker, work: Work, batch: Batch) -> None:
        # A user's function draws its problems here, since only this machine need have its data.
        task = replace(work.task, world=work.task.job(batch.drops).world)
        shipment = Shipment.of((task, work.recorder), self._files.asking)
        hosts = self._plan[worker] if len(self._plan[worker]) > 1 or work in self._stalled else ()
        every_s = max(len(self._plan) / _REPORTS_A_SECOND, _QUICKEST_REPORT_SECONDS)
        request = BatchRequest(batch, hosts, self._deadline_s, min(every_s, self._deadline_s / 10))
        self._replica_at(worker).play(shipment, request)
        self._playing[worker] = work

    def compute(self, worker: Worker, side_task: SideTask) -> None:
        self._replica_at(worker).compute(Shipment.of(side_task.compute, self._files.asking))

    def events(self) -> list[tuple[Worker, BatchEvent]]:
        awaited = {replica.awaited: worker for worker, replica in self._replicas.items() if replica.awaited}
        question = [self._files.awaited] if self._files.awaited else []
        ready, rest = ray.wait([*awaited, *question], timeout=POLL_SECONDS)
        ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        if question and question[0] in ready:
            ready.remove(question[0])
            self._files.answer()
        events: list[tuple[Worker, BatchEvent]] = []
        for worker in map(awaited.__getitem__, ready):
            if self._replicas[worker].place is None:
                self._starting = Deadline(launch.START_SECONDS)
            events += [(worker, each) for each in self._replicas[worker].read()]
        if time.monotonic() >= self._next_look:
            events += self._overdue()
            self._look()
        elif any(isinstance(each, Failed) for _, each in events):
            self._look()
        self._dismiss([worker for worker, _ in events if self._replicas[worker].dead])
        return events

    def replicas(self) -> list[ReplicaInfo]:
        return [
            ReplicaInfo(each.place, each.hosts)
            for each in self._replicas.values()
            if each.place and each.hosts is not None
        ]

    def close(self) -> None:
        with self._stack:
            self._dismiss(list(self._replicas))
            if ray.is_initialized() and not self.lost:
                self._allotment.release()
            self._clean_up(self._files.close)

    def _clean_up(self, request: Callable[[], object]) -> None:
        """Make a request of the head. If Ray is gone, so is whatever the request would have ended."""
        if ray.is_initialized() and not self.lost:
            with suppress(HeadLost):
                head.ask(request, seconds=5)

    def _replica_at(self, worker: Worker) -> RayReplica:
        if worker not in self._replicas:
            self._replicas[worker] = RayReplica(self._settings, worker.machine)
        return self._replicas[worker]

    def _dismiss(self, workers: list[Worker]) -> None:
        """Ray ends an actor once its last handle is gone, but only when its calls are done."""
        actors = [self._replicas.pop(worker).actor for worker in set(workers)]
        if actors:
            self._clean_up(lambda: [ray.kill(actor) for actor in actors])

    def _overdue(self) -> Iterator[tuple[Worker, BatchEvent]]:
        starting = sum(replica.place is None for replica in self._replicas.values())
        if not starting:
            self._starting = Deadline(launch.START_SECONDS)
        elif self._starting.passed():
            raise launch.late(starting)
        for worker, replica in self._replicas.items():
            if error := replica.overdue():
                if isinstance(error, Stalled):
                    self._stalled.add(self._playing[worker])
                yield worker, replica.end(error)

    def _look(self) -> None:
        self._machines: list[Machine] = self._allotment.machines()
        self._next_look = time.monotonic() + POLL_SECONDS
