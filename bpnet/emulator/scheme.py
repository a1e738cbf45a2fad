"""A scheme is a protocol with its settings, and a task is a scheme in a world."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bpnet.channel.medium import Conditions, Schedule
from bpnet.emulator.failures import users_problem
from bpnet.errors import InputError
from bpnet.model.arrays import Ints
from bpnet.model.links import Links, Slot
from bpnet.model.search import exhaustive, refuse_large_search
from bpnet.model.static import refuse_unplannable
from bpnet.node.batch import BatchTx
from bpnet.node.protocol import Protocol, Size, Value
from bpnet.radio.world import World

MAX_NODE_WORK = 2**26
"""Numbers in one node's largest array: half a gigabyte, of which a step holds a few."""
MAX_RUN_WORK = 1e12
_LIGHT = ("gaussian", "first-order", "accord")


@dataclass(frozen=True)
class Scheme:
    name: str
    protocol: Protocol | None
    """None is a centralised search, which has no nodes."""
    rounds: int
    options: Mapping[str, Value]
    search: Callable[[Slot], Ints] | None = exhaustive
    """What decides each slot in place of nodes. None is `static`, which plans a pattern once a drop."""
    standby: type[BatchTx] | None = None
    """What decides on a backhaul, until the protocol's first decision arrives."""

    @property
    def is_exhaustive(self) -> bool:
        return self.protocol is None and self.search is exhaustive

    @property
    def is_event_driven(self) -> bool:
        return bool(self.protocol and self.protocol.is_event_driven)

    @property
    def sends(self) -> bool:
        """Whether its nodes can send frames, and so meet the control channel."""
        return self.rounds > 0 or self.is_event_driven

    def nodes(self, links: int) -> int:
        return 2 * links + bool(self.protocol.controller) if self.protocol else 0

    def own_links(self, links: Links) -> Links:
        """The links, with the protocol's pattern of power, if it has one, as each one's only candidate."""
        if not (self.protocol and self.protocol.pattern):
            return links
        shares = np.resize(self.protocol.pattern(len(links.power_entries)), links.candidates[:, 0].shape)
        pattern = shares * links.power_w(links.candidates).max(axis=1, keepdims=True)
        return replace(links, candidates=pattern[:, None], counts=np.ones_like(links.counts))

    def work(self, links: Links, neighbours: int) -> float:
        """The protocol's estimate for one node with that many neighbours."""
        if self.protocol is None:
            return len(links)
        return max(self.protocol.work(_size(links, neighbours, self.options)), 1)

    def refuse_if_unfit(self, links: Links, neighbours: int, decisions: int, medium: str = "ideal") -> None:
        """Raise InputError if the problem does not suit the protocol, or is too large for it."""
        if self.protocol is None:
            if self.is_exhaustive:
                refuse_large_search(links, decisions)
            elif self.search is None:
                refuse_unplannable(self.name, links, neighbours)
            return
        if self.protocol.only_observes:
            raise InputError(
                f"'{self.name}' observes, but nothing decides for it. Give {self.protocol.tx.__name__} "
                "a method decide(self, inbox), or run bpnet.policy(function, protocol) in its place."
            )
        size = replace(_size(links, neighbours, self.options), medium=medium)
        if reason := self.protocol.unfit(size):
            raise InputError(f"'{self.name}' cannot run on this problem: {reason}")
        work = self.work(links, neighbours)
        lighter = ", ".join(f"'{name}'" for name in _LIGHT if name != self.protocol.name)
        cure = f"Use a lighter protocol ({lighter}), or fewer"
        if work > MAX_NODE_WORK:
            raise InputError(
                f"'{self.name}' is too large here: a node with {neighbours} neighbours and {size.candidates} "
                f"candidates would work on about 10^{math.log10(work):.1f} numbers at once, and the limit is "
                f"{MAX_NODE_WORK:,}. {cure} links or candidates."
            )
        total = work * len(links) * decisions * self.rounds
        if total > MAX_RUN_WORK:
            raise InputError(
                f"'{self.name}' is too large here: it would work on {total:.1e} numbers in all, and the "
                f"limit is {MAX_RUN_WORK:.0e}. {cure} drops, slots or candidates."
            )


@dataclass(frozen=True)
class Task:
    """One scheme in one world."""

    scheme: Scheme
    world: World
    conditions: Conditions = field(default_factory=Conditions)
    deadline_s: float = 120.0
    alone: bool = False
    """Step every node by itself, so that a failure is pinned on one."""

    def refuse_if_unfit(self, neighbours: int, decisions: int) -> None:
        medium = self.conditions.medium if self.scheme.sends else "ideal"
        self.scheme.refuse_if_unfit(self.world.links, neighbours, decisions, medium)

    def job(self, drops: range) -> "Job":
        """No medium holds up a scheme that sends nothing."""
        with users_problem():
            world = replace(self.world, network=self.world.network.only(self.world.seed, drops))
        conditions = self.conditions if self.scheme.sends else Conditions(slot_ms=self.conditions.slot_ms)
        return Job(self.scheme, world, conditions, self.deadline_s, self.alone, drops=drops)


@dataclass(frozen=True, kw_only=True)
class Job(Task):
    """A task for one batch of drops. It is all that a host needs."""

    drops: range

    @property
    def schedule(self) -> Schedule:
        return self.conditions.schedule(self.scheme.rounds)


def _size(links: Links, neighbours: int, options: Mapping[str, Value]) -> Size:
    _, most, x_entries = links.candidates.shape
    is_power = links.objective.is_power
    signed = bool(not is_power.all() or links.candidates.min() < 0)
    return Size(
        neighbours=neighbours,
        candidates=most,
        x_entries=x_entries,
        z_entries=len(is_power) * links.most_users,
        signed=signed,
        users=links.most_users if links.scheduler else None,
        sectors=links.sectors,
        options=options,
    )
