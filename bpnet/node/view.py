"""What a set of like nodes may know. Both forms of the node API read from here, and nowhere else."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from bpnet import randomness
from bpnet.channel.ledger import ROLES, Role
from bpnet.channel.medium import Schedule
from bpnet.model.arrays import Floats, Ints, apply
from bpnet.model.feedback import Feedback
from bpnet.model.links import Links
from bpnet.model.objective import Reception

Array = TypeVar("Array", bound=np.ndarray[Any, Any])


def frozen(array: Array) -> Array:
    """Nodes share these arrays across rounds, so a stray `+=` must fail."""
    array.flags.writeable = False
    return array


@dataclass
class Site:
    """What stays the same for a drop. Each of the B rows is one node in one drop.

    A node's arrays have `room` for the most users on any of its edges. At an RX that is just its own.
    At a TX, the places past an edge's last user hold no gain and no weight.
    """

    role: Role
    options: Any
    rounds: int
    schedule: Schedule
    seed: int
    drop: Ints
    neighbours: Ints
    users: Ints
    """[B, N] how many users the RX of each edge has."""
    links: Links = field(repr=False)
    last_action: Ints = field(init=False, repr=False)
    """[B] what was last chosen for TXs that are agents. It alone changes in the course of a drop."""

    def __post_init__(self) -> None:
        self.link = frozen(self.neighbours)[:, 0]
        self.room, self.bands = int(self.users.max()), len(self.links.objective.noise)
        self.paths, self.own_users = int(self.users.sum()), int(self.users[:, 0].sum())
        self.noise = frozen(self.links.noise(self.room))
        self.candidates = frozen(self.links.candidates[self.link, : self.links.counts[self.link[0]]])
        self.powers_w = frozen(self.links.power_w(self.candidates))

    @cached_property
    def neighbour_candidates(self) -> Floats:
        return frozen(self.links.candidates[self.neighbours])

    @cached_property
    def neighbour_counts(self) -> Ints:
        return frozen(self.links.counts[self.neighbours])


@dataclass
class View:
    """A site in one slot."""

    site: Site
    slot: int
    path_mixing: Floats
    """[paths, bands, X] edge after edge."""
    packed_feedback: Floats
    """[users, ...] row after row."""
    round: int = 0

    @cached_property
    def mixing(self) -> Floats:
        seated = _seated(self.path_mixing, self.site.users, self.site.room)
        return frozen(seated.reshape(*seated.shape[:2], -1, seated.shape[-1]))

    @cached_property
    def feedback(self) -> Feedback:
        """Each array is [B, U, ...]."""
        return Feedback.unpacked(frozen(_seated(self.packed_feedback, self.site.users[:, 0], self.site.room)))

    @cached_property
    def user_weights(self) -> Floats:
        return frozen(self.feedback.weight.copy())

    def by_user(self, values: Floats) -> Floats:
        """Give [B, U] for cells, and [B] for pairs."""
        return values if self.site.links.scheduler else values[:, 0]

    @cached_property
    def weight(self) -> Floats:
        return frozen(self.site.links.weight(self.user_weights))

    @cached_property
    def gains(self) -> Floats:
        site = self.site
        by_user = _seated(site.links.gain(self.path_mixing), site.users, site.room)
        return frozen(by_user.sum(axis=-1) / site.users)

    @cached_property
    def effects(self) -> Floats:
        site = self.site
        x = site.neighbour_candidates if site.role == "rx" else site.candidates[:, None]
        return frozen(apply(self.mixing[:, :, None], x))

    @cached_property
    def signal(self) -> Floats:
        return frozen(apply(self.mixing[:, :1], self.site.candidates))

    @cached_property
    def keys(self) -> randomness.Keys:
        site = self.site
        return randomness.key(
            site.seed, randomness.Stream.NODE, site.drop, self.slot, ROLES.index(site.role), site.link
        )

    def utility(self, z: Floats, rows: slice = slice(None)) -> Floats:
        """[B, C, ...] for each own candidate at each interference [B, ..., Z]."""
        value = self.site.links.utility(self._reception(z, rows), self.weight[rows, None, None])
        return value.reshape(*value.shape[:2], *z.shape[1:-1])

    def slope(self, z: Floats, rows: slice = slice(None)) -> Floats:
        """[B, C, ..., Z]."""
        slope = (
            self.site.links.objective.slope(self._reception(z, rows)) * self.weight[rows, None, None, None]
        )
        return slope.reshape(*slope.shape[:2], *z.shape[1:])

    def second_derivative(self, z: Floats) -> Floats:
        """[B, C, ..., Z, Z]."""
        objective = self.site.links.objective
        second = objective.derivative(objective.slope, self._reception(z, slice(None)))
        second = second * self.weight[:, None, None, None, None]
        return second.reshape(*second.shape[:2], *z.shape[1:], z.shape[-1])

    def rate(self, z: Floats, rows: slice = slice(None)) -> Floats:
        """[B, C, ...]."""
        rate = self.site.links.objective.rate(self._reception(z, rows))
        return rate.reshape(*rate.shape[:2], *z.shape[1:-1])

    def _reception(self, z: Floats, rows: slice) -> Reception:
        site = self.site
        link, dims = site.link[rows], len(site.noise)
        if z.ndim < 2 or z.shape[0] != len(link) or z.shape[-1] != dims:
            raise ValueError(f"the interference must have shape [{len(link)}, ..., {dims}], not {z.shape}")
        x, signal = site.candidates[rows, :, None], self.signal[rows, :, None]
        z, weights = z.reshape(len(link), 1, -1, dims), self.user_weights[rows, None, None]
        return site.links.reception(link[:, None, None], x, signal, z, weights)


def _seated(values: Floats, users: Ints, room: int) -> Floats:
    """[*users.shape, room, ...] from runs of so many values, each filled up with zeros."""
    shape = (*users.shape, room, *values.shape[1:])
    if len(values) == users.size * room:
        return values.reshape(shape)
    seated = np.zeros(shape)
    seated[np.arange(room) < users[..., None]] = values
    return seated
