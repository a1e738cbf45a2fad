"""This host group's hosts are Ray actors, and a watchdog keeps their deadline.

No alarm reaches a node that is stuck in compiled code, so the coordinator has to notice it.
Calls are made in an order in which they can run. So when none has finished for a whole deadline,
the oldest unfinished one has all that it needs, and its nodes are to blame.
"""

import pickle
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import ray
from ray import exceptions

from bpnet.channel.ledger import ROLES
from bpnet.cluster.actor_pool import ActorPool, responds
from bpnet.cluster.host_actor import opened
from bpnet.cluster.launch import translated
from bpnet.cluster.shipping import Shipment
from bpnet.deadline import POLL_SECONDS, Deadline
from bpnet.emulator.events.nature import SlotStart
from bpnet.emulator.failures import Failure, NodeError
from bpnet.emulator.host import FrameBatch, HostCounters
from bpnet.emulator.host_group import Answer, Future, HostCall, HostGroup, HostLost, Inbound, ProcessInfo
from bpnet.emulator.placement import Placement
from bpnet.emulator.scheme import Job
from bpnet.emulator.views import SlotInput
from bpnet.errors import Flag, RunError
from bpnet.model.arrays import Ints

DIRECT_FROM_LINKS = 200
"""From this size, frame batches go through the object store however small they are."""
_EVENT_CALLS = ("play", "serve", "resume")
_GRACE_SECONDS = 5.0
"""The host's own alarm, which knows the node and the line, comes first."""
LOADING_SECONDS, _LOADING_SECONDS_A_NODE = 60.0, 0.002
"""For a host's own work, such as finding its nodes' edges."""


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

    def step(
        self, host: int, call: HostCall[Any], inbound: Inbound, outputs: int
    ) -> list[Future[FrameBatch]]:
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
                late = self._watchdog.overdue(self._finished_among(self._watchdog.calls))
            if late:
                # It may be waiting for frames from any of them.
                if not all(map(responds, {each.machine for each in self.process_info() if each.machine})):
                    raise HostLost("A machine has stopped answering.")
                self._pool.dismiss(late.host)
                raise NodeError(self._watchdog.blame(late))

    def _finished_among(self, calls: list["PendingCall"]) -> list["PendingCall"]:
        results = [pending.result for pending in calls]
        done = set(ray.wait(results, num_returns=len(results), timeout=0, fetch_local=False)[0])
        return [pending for pending in calls if pending.result in done]

    def _translated(self, error: BaseException) -> RunError:
        for actor, place in zip(self._pool.actors, self.process_info(), strict=True):
            if (getattr(error, "actor_id", None) or "no id") in repr(actor):
                return translated(error, f"An actor (process {place.pid})")
        return translated(error)


def patience_s(deadline_s: float) -> float:
    """How long an actor may be silent before it is ended from outside."""
    return 1.1 * deadline_s + _GRACE_SECONDS


class PendingCall(NamedTuple):
    result: Any
    host: int
    call: HostCall[Any]


class Watchdog:
    def __init__(self) -> None:
        self.calls: list[PendingCall] = []
        """The calls that may still be running."""
        self._idle, self._slot = Deadline(0), 0

    def begin(self, job: Job, placement: Placement) -> None:
        self._job, self._placement = job, placement

    def reset(self) -> None:
        self.calls, self._idle = [], Deadline(0)

    def overdue(self, done: list[PendingCall]) -> PendingCall | None:
        """Give the call that is stuck, if there is one. Ask after each poll, with the calls that are done."""
        for _, _, call in self.calls:
            starts = (each for each in call.args if isinstance(each, SlotInput | SlotStart))
            self._slot = next((each.slot for each in starts), self._slot)
        finished = set(done)
        self.calls = [pending for pending in self.calls if pending not in finished]
        if done:
            self._idle = Deadline(0)
        if not self.calls:
            return None
        oldest = self.calls[0]
        self._idle.seconds = patience_s(self._job.deadline_s)
        if oldest.call.name not in ("step", "close", *_EVENT_CALLS):
            self._idle.seconds += LOADING_SECONDS + _LOADING_SECONDS_A_NODE * len(
                self._rows(oldest.host, "rx")
            )
        return oldest if self._idle.passed() else None

    def blame(self, pending: PendingCall) -> Failure:
        job = self._job
        role = next((each for each in ROLES if len(self._rows(pending.host, each))), "controller")
        round, moment = 0, "in a handler" if job.scheme.is_event_driven else "between rounds"
        if pending.call.name == "step":
            role, round, _ = pending.call.args
            moment = f"round {round}"
        elif pending.call.name == "close":
            moment = "at the decision"
        drop, link = np.divmod(self._rows(pending.host, role), len(self._placement[role]) // len(job.drops))
        links, drops = (tuple(np.unique(each).tolist()) for each in (link, drop + job.drops.start))
        explanation = (
            f"still at work after {job.deadline_s:g} s, in code that cannot be interrupted, so its actor "
            f"was ended. If it only needs longer, raise {Flag.DEADLINE}."
        )
        links = () if role == "controller" else links
        if len(links) > 1:
            explanation += f" With {Flag.PER_NODE} this message names a single node."
        return Failure(self._slot, 2 * round + (role == "rx"), links, drops, role, moment, explanation, True)

    def _rows(self, host: int, role: str) -> Ints:
        return np.flatnonzero(self._placement[role] == host)
