"""Which host holds which nodes, and how a host wires its own.

The coordinator only deals the nodes out. Each host finds their edges, and numbers those that it shares
with another host just as that one does, so no list of edges has to pass between them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bpnet.channel.ledger import OTHER, ROLES, Role
from bpnet.channel.ports import Ports
from bpnet.model.arrays import Floats, Ints
from bpnet.model.graph import Graph

Placement = dict[str, Ints]
"""For each role, [rows] the host of each node. Controllers have one for each drop."""


@dataclass(frozen=True)
class Shard:
    """The nodes of one role that one host holds."""

    ports: Ports
    edges: Ints
    """[ports] where each lies in the graph of the host's region."""
    users: Ints
    """[ports] how many users the RX of each edge has."""
    groups: list[int]
    """The first node of each run of like nodes that are stepped together, and then the number of nodes."""
    destinations: list[int]
    """The other hosts that hold their neighbours."""


def place(drops: int, links: int, positions: Floats | None, hosts: int) -> Placement:
    """A drop's nodes stand in a line that is cut evenly: south to north, where links share a host."""
    rank = np.arange(drops * links) % links
    if positions is not None and 1 < hosts < links:
        north = positions[0, :, 1].reshape(drops, links)
        rank = np.argsort(np.argsort(north, axis=1), axis=1).ravel()
    return {role: ((2 * rank + k) * hosts // (2 * links)).astype(np.int32) for k, role in enumerate(ROLES)}


def wire(
    graph: Graph,
    positions: Floats | None,
    drops: range,
    placement: Placement,
    host: int,
    role: Role,
    counts: Ints,
    group_size: Callable[[int], int],
) -> Shard:
    """`counts` [links] are the numbers of candidates, and `group_size` takes a number of neighbours."""
    near, far = (graph.tx, graph.rx) if role == "tx" else (graph.rx, graph.tx)
    edges = np.flatnonzero(placement[role][near] == host)
    rows, owner, degree = np.unique(near[edges], return_inverse=True, return_counts=True)
    far_host = placement[OTHER[role]][far[edges]].astype(np.int64)
    by_host = np.argsort(far_host, kind="stable")
    wires = np.empty(len(edges), np.int64)
    wires[by_host] = np.arange(len(edges)) - np.searchsorted(far_host[by_host], far_host[by_host])

    candidates = counts[rows % graph.links]
    room = np.zeros(len(rows), np.int64)
    np.maximum.at(room, owner, graph.users_of(graph.rx[edges]))
    like_together = np.lexsort((room, candidates, degree))
    node = np.argsort(like_together)[owner]
    # The graph's order has each node's other edges rising already.
    order = np.argsort(2 * node + ~graph.serving[edges], kind="stable")
    edges = edges[order]
    ports = Ports(
        role,
        drops,
        graph.links,
        host,
        rows[like_together],
        node=node[order],
        far_row=far[edges],
        far_host=far_host[order],
        wire=wires[order],
        distance_m=None
        if positions is None
        else np.hypot(*(positions[0, graph.tx[edges]] - positions[1, graph.rx[edges]]).T),
    )
    groups = _groups(np.stack([degree, candidates, room])[:, like_together], group_size)
    destinations = [each for each in np.unique(far_host).tolist() if each != host]
    return Shard(ports, edges, graph.users_of(graph.rx[edges]), groups, destinations)


def _groups(shapes: Ints, group_size: Callable[[int], int]) -> list[int]:
    """`shapes` [3, nodes] holds the numbers of neighbours and candidates, and the most users on an edge."""
    degree, changes = shapes[0], (np.flatnonzero(np.diff(shapes).any(axis=0)) + 1).tolist()
    runs = zip([0, *changes], [*changes, len(degree)], strict=True)
    return [first for a, b in runs for first in range(a, b, group_size(int(degree[a])))] + [len(degree)]
