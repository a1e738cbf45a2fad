"""The capacity of the machines sets how many replicas run, with how many hosts each, and where.

Under `taskset`, a cgroup or `ulimit`, a process may use less than its machine has.
"""

import math
import os
import resource
import shutil
import sys
from bisect import bisect
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Literal, NamedTuple

import psutil

from bpnet.emulator.executor import Worker
from bpnet.errors import Flag, InputError

ACTOR_BYTES = 70e6
"""An idle actor's own memory, with a margin for its nodes."""
_HANDLES_AN_ACTOR, _OTHER_HANDLES = 4, 100
"""In the busiest process on an actor's machine, which is Ray's raylet."""
_SMALLEST_STORE_BYTES = 80e6
"""Ray takes no less."""
_LARGEST_MAC_STORE_BYTES = 2**31
"""On macOS it takes no more."""
CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
PER_NODE_UP_TO_LINKS = 16
_LINKS_A_CALLED_HOST = 100
"""The calls to one host take a coordinator about as long as a host takes to play this many links."""
_BATCH_BYTES = 100e6
"""A full batch of a small network."""


def _cgroup_values(controller: str, *names: str) -> Iterator[list[float]]:
    """The numbers in these files, for each cgroup that sets them, from this process's own up to the root."""
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                for group in (own, *own.parents):
                    with suppress(OSError, ValueError):
                        texts = [(CGROUPS / controllers / group / name).read_text() for name in names]
                        yield [float(word) for text in texts for word in text.split()]


def _limit(kind: int, hard: bool = False) -> float:
    limit = resource.getrlimit(kind)[hard]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def usable_cpus() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = (
        *_cgroup_values("cpu", "cpu.max"),
        *_cgroup_values("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    )
    return min([allowed, *(math.ceil(quota / period) for quota, period in quotas if quota > 0)])


def free_bytes() -> float:
    limits = (*_cgroup_values("memory", "memory.max"), *_cgroup_values("memory", "memory.limit_in_bytes"))
    return min([psutil.virtual_memory().available, *(limit for (limit,) in limits)])


def address_space_bytes() -> float:
    return min(_limit(resource.RLIMIT_AS), _limit(resource.RLIMIT_DATA))


def store_bytes() -> int:
    """The size of an embedded Ray's object store: a file in memory, which every process maps whole."""
    if (file_bytes := _limit(resource.RLIMIT_FSIZE)) < 1.1 * _SMALLEST_STORE_BYTES:
        raise InputError(
            f"Ray needs a file of {_SMALLEST_STORE_BYTES / 1e6:g} MB, and the limit is "
            f"{file_bytes / 1e6:.3g} MB. Raise `ulimit -f`, or use {Flag.LOCAL}."
        )
    sizes = [0.3 * free_bytes(), address_space_bytes() / 32, 0.9 * file_bytes]
    if sys.platform == "darwin":
        sizes.append(_LARGEST_MAC_STORE_BYTES)
    with suppress(OSError):
        sizes.append(0.9 * shutil.disk_usage("/dev/shm").free)
    return int(max(min(sizes), _SMALLEST_STORE_BYTES))


def refuse_too_large(drop_bytes: float, memory_bytes: float, where: str) -> None:
    if drop_bytes > memory_bytes:
        raise InputError(
            f"One drop needs about {drop_bytes / 1e9:,.1f} GB of memory, and {where} "
            f"{memory_bytes / 1e9:,.1f} GB. Use fewer links, a lower network.scoring_below_noise_db, "
            "or more machines."
        )


class Capacity(NamedTuple):
    """The memory and the file handles that actors may use."""

    memory_bytes: float
    handles: float

    @staticmethod
    def within(memory_bytes: float) -> "Capacity":
        # Ray raises the soft limit to the hard one by itself.
        return Capacity(memory_bytes, _limit(resource.RLIMIT_NOFILE, hard=True))

    @property
    def actors(self) -> int:
        return int(min(self.memory_bytes / ACTOR_BYTES, (self.handles - _OTHER_HANDLES) / _HANDLES_AN_ACTOR))

    def refuse_too_many(self, actors: int) -> None:
        cure = f"Use {Flag.LOCAL}"
        if self.actors >= 1:
            cure = f"Use {Flag.AUTO} without {Flag.COPIES}, or smaller numbers, so that nodes share actors"
        need = f"{actors:,} actors need" if actors > 1 else "One actor needs"
        if actors * ACTOR_BYTES > self.memory_bytes:
            raise InputError(
                f"{need} about {actors * ACTOR_BYTES / 1e9:,.1f} GB of memory, and there is room for "
                f"{int(self.memory_bytes // ACTOR_BYTES):,} in {self.memory_bytes / 1e9:,.1f} GB. {cure}."
            )
        if (handles := _OTHER_HANDLES + _HANDLES_AN_ACTOR * actors) > self.handles:
            raise InputError(
                f"{need} about {handles:,} file handles in one process, and the limit is "
                f"{self.handles:,}. {cure}, or raise `ulimit -Hn`."
            )


class Machine(NamedTuple):
    id: str
    cpus: int
    memory_bytes: float


Layout = tuple[str, ...]
"""The machine of each host. A lone host lives in its coordinator's actor."""


@dataclass(frozen=True)
class ResourceRequest:
    """The actors and replicas that the user has asked for."""

    actors: int | Literal["auto", "per-node"]
    replicas: int | None
    many: bool
    """Whether the works are those of a sweep or a ranking, which want speed and not an actor a node."""
    wait_s: float | None = None

    def given_hosts(self, nodes: int) -> int | None:
        if self.actors == "auto":
            return None
        return nodes if self.actors == "per-node" else min(self.actors, nodes)


class Workload(NamedTuple):
    links: int
    drop_bytes: float
    drops: int
    """How many could be played side by side."""
    is_event_driven: bool = False
    has_controller: bool = False

    def replica_bytes(self, hosts: int) -> float:
        return _processes(hosts) * ACTOR_BYTES + max(self.drop_bytes, _BATCH_BYTES)


def arrange(
    request: ResourceRequest, load: Workload, machines: list[Machine], capacity: Capacity
) -> dict[Worker, Layout]:
    links = load.links
    hosts = request.given_hosts(2 * links + load.has_controller) or _hosts(request, load, machines, capacity)
    # A TX rests while the RXs work.
    cpus_a_replica = max(links, 2) if hosts >= 2 * links else hosts
    most = max(capacity.actors // _processes(hosts), 1)
    fitting = [
        min(each.cpus // cpus_a_replica, int(each.memory_bytes // load.replica_bytes(hosts)))
        for each in machines
    ]
    if request.replicas or not (all(fitting) or hosts >= 2 * links):
        cpus = [each.cpus for each in machines]
        replicas = request.replicas or max(
            min(sum(cpus) // hosts, int(capacity.memory_bytes // load.replica_bytes(hosts)), most), 1
        )
        places = [machines[k].id for k in cut_among(cpus, replicas * hosts)]
        layouts = [tuple(places[replica * hosts : (replica + 1) * hosts]) for replica in range(replicas)]
    else:
        layouts = [(m.id,) * hosts for m, n in zip(machines, fitting, strict=True) for _ in range(n or 1)]
    placed: Counter[str] = Counter()
    plan = {}
    for layout in layouts:
        plan[Worker(placed[layout[0]], layout[0])] = layout
        placed[layout[0]] += 1
    # In this order, a few batches are spread over the machines.
    return {worker: plan[worker] for worker in sorted(plan)[: request.replicas or most]}


def useful_hosts(links: int) -> int:
    """With more, the coordinator's calls would take longer than each host's share of the links."""
    return math.isqrt(links // _LINKS_A_CALLED_HOST)


def _hosts(request: ResourceRequest, load: Workload, machines: list[Machine], capacity: Capacity) -> int:
    """Every host costs calls, so a network is cut only as far as replicas of it would leave CPUs idle."""
    if load.is_event_driven:  # A drop has thousands of instants, and a call for each would take minutes.
        return 1
    hosts = 2 * load.links
    if request.many or load.links > PER_NODE_UP_TO_LINKS:
        fitting = sum(each.memory_bytes // load.replica_bytes(1) for each in machines)
        replicas = max(min(load.drops, fitting), 1)
        hosts = min(math.ceil(sum(each.cpus for each in machines) / replicas), useful_hosts(load.links))
    return max(min(hosts, capacity.actors - 1), 1)


def _processes(hosts: int) -> int:
    return hosts + (hosts > 1)


def cut_among(cpus: list[int], places: int) -> list[int]:
    """Give each place's machine. Consecutive places hold neighbours, or one replica, and stay together."""
    ends = list(accumulate(cpus))
    return [bisect(ends, (place + 0.5) * ends[-1] / places) for place in range(places)]
