"""A session: the choice of back end and actors, shared by any number of runs."""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain, islice
from typing import TYPE_CHECKING, Literal, Self, cast

from bpnet.arguments import NUMBER, TEXT, check_fields
from bpnet.cluster import capacity
from bpnet.cluster.capacity import ResourceRequest
from bpnet.emulator.executor import LocalExecutor
from bpnet.emulator.work import Work
from bpnet.emulator.work_queue import WorkQueue
from bpnet.errors import InputError, shown

if TYPE_CHECKING:
    from bpnet.cluster.ray_executor import RayExecutor

_MOST = 10**9
_MOST_CPUS = 10_000
"""Each is a request of its own to the cluster's head."""


@dataclass
class Session:
    """Use it in a `with` block. Ray starts when it is first needed, and ends with the block.

    A Ray that the caller has already started is used as it is, and left running.
    """

    backend: Literal["ray", "local"] = "ray"
    _: KW_ONLY
    address: str | None = None
    """A cluster to join. By default `RAY_ADDRESS`, or else an embedded Ray."""
    actors: int | Literal["auto", "per-node"] = "auto"
    """The hosts in each copy of the network. A lone host lives in the actor of its coordinator."""
    copies: int | None = None
    """Copies of the network, which play batches side by side. By default as many as the CPUs serve."""
    batch: int | None = None
    """Drops in flight in each copy. By default as many as take about half a minute."""
    deadline_s: float = 120.0
    """How long a host's nodes may take over one half-round."""
    cpus: int | None = None
    """How many CPUs to reserve on a cluster until the session ends. By default it uses the free ones."""
    wait_s: float | None = None
    """How long to wait for CPUs. By default 300 s for reserved ones. Work starts with the first."""
    _started: "RayExecutor | None" = field(default=None, init=False, repr=False, compare=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False, repr=False, compare=False)
    """Threads that share a session take turns on its actors."""

    def __post_init__(self) -> None:
        check_fields(self, backend=TEXT, address=TEXT, actors=TEXT | NUMBER, deadline_s=NUMBER, wait_s=NUMBER)
        if self.backend not in ("ray", "local"):
            raise InputError(f"The backend is 'ray' or 'local', not {shown(self.backend)}.")
        if self.backend == "local" and self.address:
            raise InputError("An address needs the Ray back end. Leave out either it or the local backend.")
        if self.actors not in ("auto", "per-node") and not _is_count(self.actors):
            raise InputError(
                f"actors must be 'auto', 'per-node' or from 1 to 10^9, not {shown(self.actors)}."
            )
        if self.backend == "local" and self.cpus is not None:
            raise InputError("The local backend uses one CPU. Leave out either it or the number of CPUs.")
        if self.cpus is not None and not (_is_count(self.cpus) and self.cpus <= _MOST_CPUS):
            raise InputError(f"cpus must be a whole number from 1 to {_MOST_CPUS:,}, not {shown(self.cpus)}.")
        if self.wait_s is not None:
            if not self.wait_s >= 0:
                raise InputError(f"The wait must be 0 or more seconds, not {shown(self.wait_s)}.")
            self.wait_s = min(self.wait_s, _MOST)
        for name, value in (("copies", self.copies), ("batch", self.batch)):
            if value is not None and not _is_count(value):
                raise InputError(f"{name} must be a whole number from 1 to 10^9, not {shown(value)}.")
        if not self.deadline_s > 0:
            raise InputError(
                f"The deadline must be a positive number of seconds, not {shown(self.deadline_s)}."
            )
        self.deadline_s = min(self.deadline_s, _MOST)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """End the actors, and the embedded Ray if this session started it."""
        started, self._started = self._started, None
        if started:
            started.close()


def _is_count(value: object) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and 1 <= value <= _MOST


def _warn(text: str) -> None:
    print(text, file=sys.stderr)


def work_through(
    session: Session, works: Iterable[Work], *, many: bool = False, note: Callable[[str], None] = _warn
) -> None:
    """Play the batches of all these works side by side, and give each to its work's sink.

    With `many`, as in a sweep, `auto` puts a whole replica in one actor for each CPU.
    `note` hears how the wait for CPUs is going.
    """
    source = iter(works)
    ahead = list(islice(source, 1) if many else source)
    request = ResourceRequest(session.actors, session.copies, many, session.wait_s)
    # Centralised search alone is not worth the start of Ray.
    if session.backend == "local" or not any(each.task.scheme.protocol or many for each in ahead):
        hosts = {"auto": 1, "per-node": None}.get(str(request.actors), cast(int, request.actors))
        WorkQueue(
            map(_fitting_here, chain(ahead, source)), LocalExecutor(hosts, session.deadline_s), session.batch
        ).run()
        return
    with session._lock:
        if session._started is None:
            session._started = _ray(session, request, next(filter(lambda each: each.drops, ahead), ahead[0]))
        executor = session._started
        try:
            with executor.serving(request, session.deadline_s, note):
                WorkQueue(chain(ahead, source), executor, session.batch).run()
        finally:
            if executor.lost:
                session.close()


def _fitting_here(work: Work) -> Work:
    if work.drops and work.sample.memory_bytes > capacity.ACTOR_BYTES:
        capacity.refuse_too_large(work.sample.memory_bytes, capacity.free_bytes(), "this machine has")
    return work


def _ray(session: Session, request: ResourceRequest, first: Work) -> "RayExecutor":
    from bpnet.cluster.ray_executor import RayExecutor

    address = session.address
    if address in (None, "", "auto"):
        address = os.environ.get("RAY_ADDRESS") or address
    actors = (request.given_hosts(2 * len(first.task.world.links)) or 1) * min(
        request.replicas or 1, first.drops
    )
    drop_bytes = first.sample.memory_bytes if first.drops else 0
    # To Ray, "local" means a new one, and that must have the guard.
    return RayExecutor(None if address in ("", "local") else address, session.cpus, actors, drop_bytes)
