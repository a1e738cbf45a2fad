"""A host group whose hosts are Ray actors."""

import pickle
from functools import partial
from typing import Any, cast

import ray
from ray import exceptions

from bpnet.cluster.actor_pool import ActorPool, responds
from bpnet.cluster.host_actor import opened
from bpnet.cluster.launch import translated
from bpnet.cluster.shipping import Shipment
from bpnet.cluster.watchdog import PendingCall, Watchdog
from bpnet.deadline import POLL_SECONDS
from bpnet.emulator.failures import NodeError
from bpnet.emulator.host import FrameBatch, HostCounters
from bpnet.emulator.host_calls import Answer, HostCall, Step
from bpnet.emulator.host_group import Future, HostGroup, HostLost, Inbound, ProcessInfo
from bpnet.emulator.placement import Placement
from bpnet.emulator.stepper import Job
from bpnet.errors import RunError

DIRECT_FROM_LINKS = 200
"""From this size, frame batches go through the object store however small they are."""


class RayHostGroup(HostGroup):
    def __init__(self, pool: ActorPool, links: int, shipment: Shipment) -> None:
        """`shipment` brought the task here, and holds the text of the user's modules."""
        self._pool, self._shipment = pool, shipment
        self.size, self._direct = len(pool.actors), links >= DIRECT_FROM_LINKS
        self._methods: dict[tuple[int, int], Any] = {}
        self._turns = [0] * self.size
        self._watchdog = Watchdog()

    def ship(self, job: Job, placement: Placement) -> Inbound:
        self.relayed_bytes = 0
        self._watchdog.begin(job, placement)
        return [cast(Any, ray.put(partial(opened, self._shipment.holding((job, placement)))))]

    def send(self, host: int, call: HostCall[Answer], inbound: Inbound = ()) -> Future[Answer]:
        return self._submit(host, call, inbound, 1)[0]

    def step(self, host: int, call: Step, inbound: Inbound, outputs: int) -> list[Future[FrameBatch]]:
        return self._submit(host, call, inbound, outputs)

    def get(self, answers: list[Future[Answer]]) -> list[Answer]:
        try:
            results = self._wait(answers)
        except exceptions.RayError as error:
            raise self._translated(error) from None
        finally:
            self._watchdog.reset()
        for k, result in enumerate(results):
            if isinstance(result, tuple) and isinstance(result[0], HostCounters):
                results[k] = result[0]
                self.relayed_bytes += result[1]
        return results

    def process_info(self) -> list[ProcessInfo]:
        return self._pool.process_info

    def _submit(self, host: int, call: HostCall[Any], inbound: Inbound, outputs: int) -> list[Any]:
        if (host, outputs) not in self._methods:
            if (actor := self._pool.actors[host]) is None:
                raise HostLost("An actor is gone.")
            self._methods[host, outputs] = actor.call.options(num_returns=outputs)
        self._turns[host] = turn = self._turns[host] + 1
        packed = pickle.dumps((turn, call, self._direct), pickle.HIGHEST_PROTOCOL)
        handles = self._methods[host, outputs].remote(packed, *inbound)
        handles = handles if outputs > 1 else [handles]
        self._watchdog.calls.append(PendingCall(handles[0], host, call))
        return handles

    def _wait(self, handles: list[Any]) -> list[Any]:
        while True:
            try:
                return ray.get(handles, timeout=POLL_SECONDS)
            except exceptions.GetTimeoutError:
                late = self._watchdog.overdue()
            if late:
                # It may be waiting for frames from any of them.
                if not all(map(responds, {each.machine for each in self.process_info() if each.machine})):
                    raise HostLost("A machine has stopped answering.")
                self._pool.dismiss(late.host)
                raise NodeError(self._watchdog.blame(late))

    def _translated(self, error: BaseException) -> RunError:
        for actor, place in zip(self._pool.actors, self.process_info(), strict=True):
            if actor is not None and actor._actor_id.hex() == getattr(error, "actor_id", None):
                return translated(error, f"An actor (process {place.pid})")
        return translated(error)
