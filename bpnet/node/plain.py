"""The plain form of the node API: one object is one node in one drop.

It has the names of the batch form (`batch.py`) without the leading axis, and with dicts by link
where that form has an axis of neighbours. In cells, each array has just the users of one cell.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpnet.channel.messages import Message
from bpnet.model.arrays import Floats
from bpnet.model.objective import Reception
from bpnet.node.batch import Known, Node
from bpnet.node.view import View

T = TypeVar("T")
_FEW_NUMBERS = {(), (1,), *((count, 1) for count in range(1, 9))}
"""The shapes of z over which Python is quicker than numpy."""


class PlainLine(Protocol):
    """The host's end of a plain node."""

    def send(self, kind: str, to: int | None, payload: object) -> None: ...
    def show(self, name: str, values: ArrayLike) -> None: ...


class _PerSlot(Known[T]):
    """It is worked out when a node first asks for it in a slot."""

    def __get__(self, node: Any, owner: object = None) -> T:
        if node is None:
            return self  # type: ignore[return-value]
        if (value := node._cache.get(self)) is None:
            value = node._cache[self] = self._read(node)
        return value


def per_slot(make: Callable[[Any], T]) -> Known[T]:
    return _PerSlot(make)


def _by_link(node: Any, values: Any) -> dict[int, Any]:
    return dict(zip(node._neighbours, values, strict=True))


def _entries(node: Any) -> list[int]:
    """How many entries z has at the RX of each edge."""
    site = node._view.site
    return [site.bands * users for users in site.users[node._row].tolist()]


def _mixing(node: Any) -> dict[int, Floats]:
    pairs = zip(node._view.mixing[node._row], _entries(node), strict=True)
    return _by_link(node, (each[:entries] for each, entries in pairs))


def _trimmed(node: Any, values: Floats) -> dict[int, Floats]:
    site = node._view.site
    if site.role == "tx" and site.room == 1:
        return _by_link(node, values)
    if site.role == "tx":
        return _by_link(
            node, (each[:, :entries] for each, entries in zip(values, _entries(node), strict=True))
        )
    counts = node._view.site.neighbour_counts[node._row].tolist()
    return _by_link(node, (each[:count] for each, count in zip(values, counts, strict=True)))


def _of_users(node: Any, values: Floats) -> Any:
    """Give the node's part of [B, U]: an array in a cell, and a number for a pair."""
    site = node._view.site
    return (
        values[node._row, : site.users[node._row, 0]] if site.links.scheduler else float(values[node._row, 0])
    )


class _OwnLink:
    """What a node's utility needs besides z. It is worked out once a slot, as nodes ask very often."""

    def __init__(self, view: View, row: int) -> None:
        site = view.site
        self.links, self.weight = site.links, view.weight[row]
        users = site.users[row, 0]
        self._noise, self._link = site.noise[: site.bands * users], site.link[row : row + 1]
        self._floor = np.where(self._noise > 0, 0.0, -np.inf)[None]
        self._x = site.candidates[row]
        self._signal = np.maximum(view.signal[row, :, : len(self._noise)], self._floor)
        self._weights = view.user_weights[row, :users] if site.links.scheduler else None

    def at(self, interference: ArrayLike) -> Reception:
        """Fields [C, ...], as `Links.reception` gives them."""
        z = np.asarray(interference, float)
        if z.ndim and z.shape[-1] != len(self._noise):
            raise ValueError(f"the interference must have shape [..., {len(self._noise)}], not {z.shape}")
        x, signal, noise, link = self._x, self._signal, self._noise, self._link
        if z.ndim < 2:
            return Reception(x, signal, np.maximum(z, self._floor), noise, link, self._weights)
        spread = (slice(None), *[None] * (z.ndim - 1))
        z = np.maximum(z, self._floor)[None]
        return Reception(x[spread], signal[spread], z, noise, link[spread], self._weights)


class _OneBand:
    """On one band, a utility follows from the SINR alone. This gives it in half the time of `_OwnLink`."""

    def __init__(self, view: View, row: int, value: Callable[[Floats], Floats]) -> None:
        self._signal, self._value = np.maximum(view.signal[row], 0.0), value
        self._noise, self._weight = view.site.noise.item(), view.weight.item(row)

    def utility(self, z: Floats) -> Floats:
        """Give [C] for z [1] or a number, and [C, K] for z [K, 1]."""
        inverse = [1.0 / (max(each, 0.0) + self._noise) for each in z.ravel().tolist()]
        sinr = self._signal * inverse if z.ndim == 2 else self._signal[:, 0] * inverse[0]
        return self._value(sinr) * self._weight


def _one_band(node: Any) -> _OneBand | Literal[False]:
    links = node._view.site.links
    value = not links.price_per_w and links.objective.value_of_sinr
    return _OneBand(node._view, node._row, value) if value else False


class SingleNode(Node):
    """What one TX or RX knows, whether it is round-based or event-driven."""

    _row: int
    _neighbours: tuple[int, ...]
    _cache: dict[object, Any]
    _own_link: Known[_OwnLink] = per_slot(lambda node: _OwnLink(node._view, node._row))
    _one_band: Known[_OneBand | Literal[False]] = per_slot(_one_band)

    link: Known[int] = Known(lambda node: node._neighbours[0])
    neighbours: Known[tuple[int, ...]] = Known(lambda node: node._neighbours)
    """The node's own link, and then the others in rising order."""
    candidates: Known[Floats] = Known(lambda node: node._view.site.candidates[node._row])
    """[C, X] those of its own link."""
    powers_w: Known[Floats] = Known(lambda node: node._view.site.powers_w[node._row])
    """[C]."""
    weight: Known[float] = Known(lambda node: float(node._view.weight[node._row]))
    user_weights: Known[Floats] = per_slot(
        lambda node: node._view.user_weights[node._row, : node._view.site.users[node._row, 0]]
    )
    last_rate: Known[Any] = Known(lambda node: _of_users(node, node._view.feedback.last_rate))
    last_interference: Known[Floats] = Known(
        lambda node: node._view.feedback.last_interference[node._row].ravel()[: _entries(node)[0]]
    )
    backlog_packets: Known[Any] = Known(lambda node: _of_users(node, node._view.feedback.backlog_packets))
    noise: Known[Floats] = per_slot(lambda node: node._view.site.noise[: _entries(node)[0]])
    signal: Known[Floats] = per_slot(lambda node: node._view.signal[node._row, :, : _entries(node)[0]])
    """[C, Z] what each own candidate delivers to the link's RX."""
    mixing: Known[dict[int, Floats]] = per_slot(_mixing)
    """[Z, X] for each neighbour."""
    gains: Known[dict[int, float]] = per_slot(
        lambda node: _by_link(node, node._view.gains[node._row].tolist())
    )
    effects: Known[dict[int, Floats]] = per_slot(lambda node: _trimmed(node, node._view.effects[node._row]))
    """[C, Z] for each neighbour: what each candidate of the edge's TX delivers to the edge's RX."""
    rng: Known[np.random.Generator] = per_slot(lambda node: np.random.default_rng(node._view.keys[node._row]))
    """The node's own generator for this slot."""

    def utility(self, z: ArrayLike = 0.0) -> Floats:
        """[C, ...] the own link's utility, with its weight, for each candidate at each z [..., Z]."""
        if (quick := self._one_band) and (z := np.asarray(z, float)).shape in _FEW_NUMBERS:
            return quick.utility(z)
        own = self._own_link
        return own.links.utility(own.at(z), own.weight)

    def slope(self, z: ArrayLike = 0.0) -> Floats:
        """[C, ..., Z] the derivative of `utility` in z."""
        own = self._own_link
        return own.links.objective.slope(own.at(z)) * own.weight

    def second_derivative(self, z: ArrayLike = 0.0) -> Floats:
        """[C, ..., Z, Z] the derivative of `slope` in z."""
        own = self._own_link
        return own.links.objective.derivative(own.links.objective.slope, own.at(z)) * own.weight

    def rate(self, z: ArrayLike = 0.0) -> Floats:
        """[C, ...] like `utility`, in bit/s/Hz."""
        own = self._own_link
        return own.links.objective.rate(own.at(z))


class PlainNode(SingleNode):
    _line: PlainLine

    def step(self, inbox: list[Message]) -> None:
        """Read what the other side sent, and send."""

    def broadcast(self, kind: str, payload: object = None) -> None:
        """One frame to all neighbours."""
        self._line.send(kind, None, payload)

    def unicast(self, to: int, kind: str, payload: object = None) -> None:
        """One frame to the neighbour on link `to`."""
        if to is None:
            raise TypeError("a unicast needs the link of a neighbour, not None")
        self._line.send(kind, to, payload)

    def show(self, name: str, values: ArrayLike) -> None:
        """Let the report see values. It draws a TX's "scores" [C] and an RX's "strong" [N]."""
        self._line.show(name, values)


class Tx(PlainNode, ABC):
    @abstractmethod
    def decide(self, inbox: list[Message]) -> int | np.integer[Any] | Sequence[int] | NDArray[Any]:
        """Read the last RX half, and give the index of a candidate, or a slot pattern of them."""


class SingleRx(SingleNode):
    neighbour_candidates: Known[dict[int, Floats]] = per_slot(
        lambda node: _trimmed(node, node._view.site.neighbour_candidates[node._row])
    )
    """[C, X] for each neighbour."""


class Rx(PlainNode, SingleRx):
    pass
