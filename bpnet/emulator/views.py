"""A host gives each of its nodes a view: the gains on its own edges, and the feedback of its own link."""

from itertools import pairwise
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from bpnet.emulator.placement import Shard
from bpnet.emulator.scheme import Job
from bpnet.model.arrays import Floats, Mask
from bpnet.node.view import Site, View


class SlotInput(NamedTuple):
    """What a shard needs from the coordinator to begin a slot."""

    slot: int
    feedback: Floats
    """That of the nodes' own users, packed, node after node."""
    traced: Mask | None
    """[rows] whose frames and shown values are recorded, whichever host holds them."""
    watched: Mask | None
    """[nodes] whose shown values are checked and kept."""


class Group(NamedTuple):
    """Nodes with as many neighbours, candidates and users as each other."""

    site: Site
    nodes: slice
    ports: slice


def groups_of(job: Job, shard: Shard) -> list[Group]:
    scheme, world, ports, groups = job.scheme, job.world, shard.ports, []
    for first, last in pairwise(shard.groups):
        span = slice(*np.searchsorted(ports.node, [first, last]).tolist())
        neighbours = (ports.far_row[span] % ports.links).reshape(last - first, -1)
        drop, options = ports.drop_of(ports.rows[first:last]), SimpleNamespace(**scheme.options)
        users = shard.users[span].reshape(neighbours.shape)
        site = Site(
            ports.role, options, scheme.rounds, job.schedule, world.seed, drop, neighbours, users, world.links
        )
        groups.append(Group(site, slice(first, last), span))
    return groups


def views_of(groups: list[Group], slot: int, mixing: Floats, feedback: Floats) -> list[View]:
    """`mixing` holds the paths of all the groups' nodes, and `feedback` their users, node after node."""
    views = []
    for site, _, _ in groups:
        views.append(View(site, slot, mixing[: site.paths], feedback[: site.own_users]))
        mixing, feedback = mixing[site.paths :], feedback[site.own_users :]
    return views
