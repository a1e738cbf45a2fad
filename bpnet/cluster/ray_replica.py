"""The command sees a replica of the network as a coordinator actor, and the reports that it sends."""

import sys
from typing import Any

import ray
from ray.exceptions import RayError

from bpnet.cluster.coordinator_actor import BatchRequest, BpnetCoordinator, ReplicaReport
from bpnet.cluster.launch import ActorSettings, failed_start, remote, translated
from bpnet.cluster.ray_host_group import LOADING_SECONDS, patience_s
from bpnet.deadline import Deadline
from bpnet.emulator.batches import BatchEvent, Failed, Progress
from bpnet.emulator.host_group import HostLost, ProcessInfo, Restart

_COORDINATOR = remote(enable_task_events=False)(BpnetCoordinator)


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
