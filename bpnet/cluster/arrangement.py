"""How many replicas of a network to run, with how many hosts each, and on which machines."""

import math
from bisect import bisect
from collections import Counter
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal, NamedTuple

from bpnet.cluster.capacity import ACTOR_BYTES, Capacity
from bpnet.emulator.executor import Worker

PER_NODE_UP_TO_LINKS = 16
_LINKS_A_CALLED_HOST = 100
"""The calls to one host take a coordinator about as long as a host takes to play this many links."""
_BATCH_BYTES = 100e6
"""A full batch of a small network."""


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

    def given_hosts(self, links: int) -> int | None:
        if self.actors == "auto":
            return None
        return 2 * links if self.actors == "per-node" else min(self.actors, 2 * links)


class Workload(NamedTuple):
    links: int
    drop_bytes: float
    drops: int
    """How many could be played side by side."""

    def replica_bytes(self, hosts: int) -> float:
        return _processes(hosts) * ACTOR_BYTES + max(self.drop_bytes, _BATCH_BYTES)


def arrange(
    request: ResourceRequest, load: Workload, machines: list[Machine], capacity: Capacity
) -> dict[Worker, Layout]:
    links = load.links
    hosts = request.given_hosts(links) or _hosts(request, load, machines, capacity)
    # A TX rests while the RXs work.
    cpus_a_replica = max(links, 2) if hosts == 2 * links else hosts
    most = max(capacity.actors // _processes(hosts), 1)
    fitting = [
        min(each.cpus // cpus_a_replica, int(each.memory_bytes // load.replica_bytes(hosts)))
        for each in machines
    ]
    if request.replicas or not (all(fitting) or hosts == 2 * links):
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
