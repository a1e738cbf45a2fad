"""The batch form of the node API: one object steps B independent nodes at once.

Each row along the leading axis is one node in one drop. Rows may belong to different drops and to
different links, so a row must never look at another. All rows of an object have the same number N
of neighbours (index 0 is the other end of the node's own link) and C of candidates. A candidate has
X entries and the interference Z. In a cell, z has an entry for each of U users and each band. A TX's U is
the most users of any cell that it reaches, and the places past a cell's last user hold zeros.

An object lives for a whole drop. In each coordination it gets `start`, then `step` in each round (all TXs,
then all RXs), and a TX finally gets `decide`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpnet import randomness
from bpnet.errors import InputError
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.node.inbox import Inbox
from bpnet.node.view import View

T = TypeVar("T")
Payload = NDArray[Any] | tuple[NDArray[Any], ...]


class Known(Generic[T]):
    """An attribute that the host provides. A node's own attribute of the same name takes its place."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        self._read = read

    def __get__(self, node: object, owner: object = None) -> T:
        return self if node is None else self._read(node)  # type: ignore[return-value]


class Node:
    """What all nodes know, in either form."""

    _view: View

    options: Known[Any] = Known(lambda node: node._view.site.options)
    """The protocol's options, as attributes."""
    rounds: Known[int] = Known(lambda node: node._view.site.rounds)
    round: Known[int] = Known(lambda node: node._view.round)
    """From 1 to `rounds`; 0 in `start`."""
    slot: Known[int] = Known(lambda node: node._view.slot)
    """The slot in which this coordination began."""
    slot_ms: Known[float] = Known(lambda node: node._view.site.schedule.slot_ms)
    wait_slots: Known[int] = Known(lambda node: node._view.site.schedule.wait_slots)
    """How many slots later its decision takes hold."""
    hold_slots: Known[int] = Known(lambda node: node._view.site.schedule.hold_slots)
    """For how many slots the decision holds, which is also how often nodes coordinate."""
    noise: Known[Floats] = Known(lambda node: node._view.site.noise)
    """[Z]. An entry with zero noise is no power, and may be negative."""

    def start(self) -> None:
        """A coordination begins, with new gains and weights."""

    def utility_of(
        self, signal: ArrayLike, z: ArrayLike, weight: ArrayLike, x: ArrayLike, link: ArrayLike
    ) -> Floats:
        """Any link's weighted utility, without its price on power, from numbers that it has sent.

        The form of the utility is common knowledge. `signal` and `z` are [..., Z] and `x` is
        [..., X]; all broadcast against each other. Only a user's own utility reads `x` and `link`.
        """
        if self._view.site.links.scheduler:
            raise InputError(
                "This protocol cannot run on cells: utility_of takes one weight for a link, and a cell has "
                "one for each user. Send self.user_weights in its place, and call utility_of_users."
            )
        return self.utility_of_users(signal, z, np.asarray(weight)[..., None], x, link)

    def utility_of_users(
        self, signal: ArrayLike, z: ArrayLike, user_weights: ArrayLike, x: ArrayLike, link: ArrayLike
    ) -> Floats:
        """`utility_of` for cells and pairs alike, with that link's `user_weights` [..., users]."""
        links = self._view.site.links
        x, signal, z, weights = (
            np.atleast_1d(np.asarray(each, float)) for each in (x, signal, z, user_weights)
        )
        at = links.reception(np.asarray(link), x, signal, z, weights)
        return links.objective.value(at) * links.weight(weights)


class BatchLine(Protocol):
    """The host's end of a batch node."""

    def broadcast(self, kind: str, payload: Payload, where: Mask | None) -> None: ...
    def unicast(self, kind: str, payload: Payload, where: Mask | None, partner: bool) -> None: ...
    def show(self, name: str, values: NDArray[Any]) -> None: ...


class BatchNode(Node):
    _line: BatchLine
    _draws: int

    link: Known[Ints] = Known(lambda node: node._view.site.link)
    """[B]."""
    neighbours: Known[Ints] = Known(lambda node: node._view.site.neighbours)
    """[B, N] links: the node's own, and then the others in rising order."""
    candidates: Known[Floats] = Known(lambda node: node._view.site.candidates)
    """[B, C, X] those of its own link."""
    powers_w: Known[Floats] = Known(lambda node: node._view.site.powers_w)
    """[B, C] the power that each of them transmits."""
    weight: Known[Floats] = Known(lambda node: node._view.weight)
    """[B]. A cell's is 1."""
    user_weights: Known[Floats] = Known(lambda node: node._view.user_weights)
    """[B, U] those of a cell's own users, or a pair's one weight."""
    last_rate: Known[Floats] = Known(lambda node: node._view.by_user(node._view.feedback.last_rate))
    """[B], or [B, U] in cells: the mean delivered rate since the last `start`, in bit/s/Hz."""
    last_interference: Known[Floats] = Known(
        lambda node: node._view.feedback.last_interference.reshape(len(node._view.site.link), -1)
    )
    """[B, Z] the mean true interference at the link's RX since the last `start`, in watts."""
    backlog_packets: Known[Floats] = Known(
        lambda node: node._view.by_user(node._view.feedback.backlog_packets)
    )
    """[B], or [B, U] in cells: the packets waiting now. Without traffic they are infinite."""
    mixing: Known[Floats] = Known(lambda node: node._view.mixing)
    """[B, N, Z, X] an RX's row of A, or a TX's column."""
    gains: Known[Floats] = Known(lambda node: node._view.gains)
    """[B, N] each edge's power gain, averaged over bands and users, and without array gain."""
    signal: Known[Floats] = Known(lambda node: node._view.signal)
    """[B, C, Z] what each own candidate delivers to the link's RX."""
    effects: Known[Floats] = Known(lambda node: node._view.effects)
    """[B, N, C, Z] what each candidate of an edge's TX delivers to that edge's RX."""

    def step(self, inbox: Inbox) -> None:
        """Read what the other side sent, and send."""

    def utility(self, z: Floats) -> Floats:
        """[B, C, ...] the own link's utility, with its weight, for each candidate at each z [B, ..., Z]."""
        return self._view.utility(z)

    def alone(self) -> Floats:
        """[B, C] the utility without interference."""
        return self._view.utility(np.zeros((len(self.link), len(self.noise))))

    def slope(self, z: Floats) -> Floats:
        """[B, C, ..., Z] the derivative of `utility` in z."""
        return self._view.slope(z)

    def second_derivative(self, z: Floats) -> Floats:
        """[B, C, ..., Z, Z] the derivative of `slope` in z."""
        return self._view.second_derivative(z)

    def rate(self, z: Floats) -> Floats:
        """[B, C, ...] like `utility`, in bit/s/Hz."""
        return self._view.rate(z)

    def random(self, *shape: int) -> Floats:
        """[B, *shape] fresh numbers, uniform on (0, 1), from each row's own stream for this slot."""
        first, self._draws = self._draws, self._draws + int(np.prod(shape))
        return randomness.uniform(self._view.keys[:, None], np.arange(first, self._draws)).reshape(-1, *shape)

    def broadcast(self, kind: str, payload: Payload, where: Mask | None = None) -> None:
        """One frame from each row (of `where` [B]) to all its neighbours. Payload arrays are [B, ...]."""
        self._line.broadcast(kind, payload, where)

    def unicast(self, kind: str, payload: Payload, where: Mask | None = None) -> None:
        """A frame to each neighbour (of `where` [B, N]). Payload arrays are [B, N, ...]."""
        self._line.unicast(kind, payload, where, False)

    def to_partner(self, kind: str, payload: Payload, where: Mask | None = None) -> None:
        """A unicast from each row (of `where` [B]) along its own link. Payload arrays are [B, ...]."""
        self._line.unicast(kind, payload, where, True)

    def show(self, name: str, values: NDArray[Any]) -> None:
        """Let the report see [B, ...] values. It draws a TX's "scores" [B, C] and an RX's "strong" [B, N]."""
        self._line.show(name, values)


class BatchTx(BatchNode, ABC):
    @abstractmethod
    def decide(self, inbox: Inbox) -> NDArray[Any]:
        """Read the last RX half, and give [B] the index of each row's candidate, or [B, K] slot patterns."""


class BatchRx(BatchNode):
    neighbour_candidates: Known[Floats] = Known(lambda node: node._view.site.neighbour_candidates)
    """[B, N, C, X]. Here and in `effects`, C is the network's largest count: short sets repeat their last."""
    neighbour_counts: Known[Ints] = Known(lambda node: node._view.site.neighbour_counts)
    """[B, N] how many candidates each neighbour really has."""
