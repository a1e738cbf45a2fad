"""A coordinator runs as a Ray actor. It plays whole batches, and streams their events to the command."""

import io
import time
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from typing import NamedTuple

from bpnet.cluster.actor_pool import ActorPool
from bpnet.cluster.channel_host_group import CHANNELS_UP_TO_LINKS, ChannelHostGroup
from bpnet.cluster.host_actor import opened
from bpnet.cluster.launch import Actor, ActorSettings
from bpnet.cluster.ray_host_group import RayHostGroup
from bpnet.cluster.shipping import Shipment
from bpnet.emulator.batches import Batch, BatchEvent, Done, Failed, Progress, attempt
from bpnet.emulator.failures import explain
from bpnet.emulator.host_group import HostGroup, LocalHostGroup, ProcessInfo
from bpnet.emulator.scheme import Task
from bpnet.errors import BpnetError, Flag, RunError
from bpnet.usercode import actor_files
from bpnet.usercode.opening import Refused


class BatchRequest(NamedTuple):
    batch: Batch
    hosts: tuple[str, ...]
    """The machine of each host actor. With none, the one host is in the coordinator's own."""
    deadline_s: float
    report_every_s: float


class ReplicaReport(NamedTuple):
    events: list[BatchEvent]
    printed: str = ""
    hosts: list[ProcessInfo] | None = None
    """Given once, when they are ready."""


class BpnetCoordinator(Actor):
    def __init__(self, settings: ActorSettings) -> None:
        super().__init__(settings)
        self._pool = ActorPool(settings)

    def play(self, shipment: Shipment, request: BatchRequest) -> Iterator[ReplicaReport]:
        """The shipment holds a task and its recorder."""
        try:
            task, recorder = opened(shipment)
            yield ReplicaReport([])
            group: HostGroup = LocalHostGroup(0)
            if task.scheme.protocol:
                self._pool.arrange(request.hosts)
                group = self._host_group(task, request.hosts, shipment)
            yield ReplicaReport(
                [], hosts=group.process_info() if request.hosts else [self.process_info()] * group.size
            )
            self._pool.in_doubt = True
            stream = attempt(replace(task, deadline_s=request.deadline_s), request.batch, group, recorder)
            for report in _reports(stream, request.report_every_s):
                self._pool.in_doubt = not isinstance(report.events[-1], Done)
                yield report
        except BpnetError as error:
            yield ReplicaReport([Failed(error)])
        except Refused as refused:
            yield ReplicaReport([Failed(refused.args[0])])

    def compute(self, shipment: Shipment) -> Iterator[ReplicaReport]:
        try:
            yield ReplicaReport([Done(shipment.open(place=str)(), 0.0)])
        except (Exception, Refused) as error:  # This machine may lack a library. The command then computes.
            yield ReplicaReport([Failed(RunError(repr(error)))])

    def _host_group(self, task: Task, machines: tuple[str, ...], shipment: Shipment) -> HostGroup:
        links = len(task.world.links)
        if not machines:
            return LocalHostGroup(1)
        all_here = machines == (self.process_info().machine,) * 2 * links
        has_channels = all_here and links <= CHANNELS_UP_TO_LINKS and not task.scheme.is_event_driven
        return (ChannelHostGroup if has_channels else RayHostGroup)(self._pool, links, shipment)


def _reports(stream: Iterator[BatchEvent], every_s: float) -> Iterator[ReplicaReport]:
    """Each costs the command some time, so slots are reported together unless they have output."""
    drop_slots, due = 0, 0.0
    while True:
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
            events = _next(stream)
        if not isinstance(events, Progress):
            yield ReplicaReport([Progress(drop_slots), events], output.getvalue())
            return
        drop_slots += events.drop_slots
        if events.flushed or output.tell() or time.monotonic() >= due:
            yield ReplicaReport([Progress(drop_slots, events.flushed)], output.getvalue())
            drop_slots, due = 0, time.monotonic() + every_s


def _next(stream: Iterator[BatchEvent]) -> BatchEvent:
    try:
        if isinstance(event := next(stream), Done):
            actor_files.check()
        return event
    except Refused as refused:
        return Failed(refused.args[0])
    except BpnetError as error:
        return Failed(error)
    except MemoryError:
        cure = f"Use fewer links, candidates or slots, or a smaller {Flag.BATCH}."
        return Failed(RunError(f"A coordinator ran out of memory. {cure}"))
    except (Exception, SystemExit) as error:
        return Failed(RunError(f"An actor could not go on:\n{explain(error)}"))
