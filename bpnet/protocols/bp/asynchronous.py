"""`async-bp` is the first-order protocol without rounds. Its nodes take the steps of `first_order.py`.

A node steps when a slot begins or a frame comes, but no more often than every `gap_us`. A step reads the
latest message from each neighbour, however old it is, so beliefs carry over from slot to slot. A message is
sent only if it has changed enough. Each frame holds a serial number, since frames can overtake each other.
"""

from collections import defaultdict
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnet.model.arrays import Floats, Mask, best
from bpnet.node.events import EventRx, EventTx, LinkEnd, Message
from bpnet.node.protocol import Option, Protocol, Size
from bpnet.protocols.bp.beliefs import DAMPING, softmax
from bpnet.protocols.bp.first_order import FIRST_ORDER, FirstOrderRx, FirstOrderTx

_ROLE_OF_LISTENERS = {"rts": "rx", "cavity": "rx", "moments": "rx", "cts": "tx", "table": "tx"}


class _Latest:
    """It holds the newest array of each kind from each neighbour, and is read as a batch node's inbox is."""

    def __init__(self) -> None:
        self.arrays: dict[str, dict[int, NDArray[Any]]] = defaultdict(dict)
        """By kind, and then by the neighbour's place."""

    def read(self, kind: str, into: NDArray[Any]) -> Mask:
        heard = np.zeros(into.shape[:2], bool)
        for place, array in self.arrays[kind].items():
            into[0, place, : len(array)], heard[0, place] = array, True
        return heard

    def read_partner(self, kind: str, into: NDArray[Any]) -> None:
        if 0 in self.arrays[kind]:
            into[0] = self.arrays[kind][0]


class _OneRow:
    """Put in front of a batch node's class, it makes one event-driven node the only row of that batch."""

    slot, round = 0, 2
    """Every step is like a second round, and only the first one starts from nothing."""

    def __init__(self, node: "_AsyncNode") -> None:
        self.node, self.options = (
            node,
            SimpleNamespace(**vars(node.options), serving="table", curvature="off"),
        )
        self.link, self.neighbours = np.array([node.link]), np.array([node.neighbours])
        self.candidates = node.candidates[None]

    def broadcast(self, kind: str, payload: Floats) -> None:
        self.node.offer(kind, None, payload[0])

    def unicast(self, kind: str, payload: Floats, where: Mask) -> None:
        for place in np.flatnonzero(where).tolist():
            self.node.offer(kind, place, payload[0, place])

    def to_partner(self, kind: str, payload: Floats) -> None:
        # An RX that believes its TX to be off asks nobody for silence, and so that TX would stay off.
        self.node.offer(kind, 0, payload[0] * (1 - self.options.hedge))

    def show(self, name: str, values: NDArray[Any]) -> None:
        pass

    def utility(self, z: Floats) -> Floats:
        return self.node.utility(z[0])[None]

    def slope(self, z: Floats) -> Floats:
        return self.node.slope(z[0])[None]

    def refresh(self) -> None:
        """Take the gains and weights of the present slot."""
        node = self.node
        self.mixing, self.user_weights = _stacked(node.mixing.values()), node.user_weights[None]
        self.noise = np.resize(node.noise, self.mixing.shape[2])


class _TxSteps(_OneRow, FirstOrderTx):  # type: ignore[misc]
    pass


class _RxSteps(_OneRow, FirstOrderRx):  # type: ignore[misc]
    def __init__(self, node: "AsyncRx") -> None:
        super().__init__(node)
        self._rx, sets = node, list(node.neighbour_candidates.values())
        self.neighbour_counts = np.array([[len(each) for each in sets]])
        self._filled = np.minimum(
            np.arange(self.neighbour_counts.max()), self.neighbour_counts[0, :, None] - 1
        )
        self.neighbour_candidates = self._to_one_length(sets)

    def refresh(self) -> None:
        super().refresh()
        self.gains = np.array([list(self._rx.gains.values())])
        self.effects = self._to_one_length(self._rx.effects.values())
        self.strong = np.insert(self.strong_edges(), 0, True, axis=1)

    def _to_one_length(self, by_candidate: Iterable[Floats]) -> Floats:
        """Give [1, N, C, ...], in which a short set repeats its last candidate."""
        return np.array([[each[kept] for each, kept in zip(by_candidate, self._filled, strict=True)]])


def _stacked(matrices: Iterable[Floats]) -> Floats:
    """Give [1, N, Z, X]. Cells differ in Z, so the shorter matrices are filled up with zeros."""
    matrices = list(matrices)
    stack = np.zeros((1, len(matrices), max(map(len, matrices)), matrices[0].shape[1]))
    for place, matrix in enumerate(matrices):
        stack[0, place, : len(matrix)] = matrix
    return stack


class _AsyncNode(LinkEnd):
    """Holds its `steps`, the `latest` that it has heard, and what it has last `sent`."""

    steps: _OneRow

    def __init__(self) -> None:
        self.place = {link: place for place, link in enumerate(self.neighbours)}
        self.latest, self.serial, self.is_waking = _Latest(), 0, False
        self.stepped_at_us, self.fresh_in_slot = -np.inf, -1
        self.newest: dict[tuple[str, int], int] = {}
        self.sent: dict[tuple[str, int | None], tuple[Floats, int]] = {}

    def step(self) -> None:
        """Work out the node's messages from the latest that it has heard, and offer them."""

    def on_slot(self) -> None:
        self.wake()

    def on_frame(self, message: Message) -> None:
        if _ROLE_OF_LISTENERS[message.kind] != self.partner[0]:
            key = message.kind, self.place[message.sender[1]]
            if message.payload[0] > self.newest.get(key, 0):
                self.newest[key] = message.payload[0]
                self.hear(*key, *message.payload[1:])

    def hear(self, kind: str, place: int, array: Floats, *more: Any) -> None:
        self.latest.arrays[kind][place] = array
        self.wake()

    def wake(self) -> None:
        if not self.is_waking:
            self.is_waking = True
            self.set_timer("step", max(self.stepped_at_us + self.options.gap_us - self.now_us, 0))

    def on_timer(self, name: Any) -> None:
        self.is_waking, self.stepped_at_us = False, self.now_us
        self.refresh()
        self.step()

    def refresh(self) -> None:
        if self.fresh_in_slot != self.slot:
            self.fresh_in_slot = self.slot
            self.steps.refresh()

    def offer(self, kind: str, place: int | None, array: Floats, *more: Any, is_news: bool = False) -> None:
        """Send an array to the neighbour at this place, or to all, unless they hold nearly the same."""
        old, slot = self.sent.get((kind, place), (None, 0))
        may_hold = not is_news and self.slot < slot + self.options.resend_slots
        if may_hold and old is not None and abs(array - old).max() <= self.options.threshold * abs(old).max():
            return
        self.serial += 1
        self.sent[kind, place] = array.copy(), self.slot
        if place is None:
            self.broadcast(kind, (self.serial, array, *more))
        else:
            self.send((self.partner[0], self.neighbours[place]), kind, (self.serial, array))


class AsyncTx(_AsyncNode, EventTx):
    steps: _TxSteps

    def start(self) -> None:
        self.steps = _TxSteps(self)
        self.refresh()
        self.steps.start()
        self.wake()

    def hear(self, kind: str, place: int, array: Floats, *more: Any) -> None:
        super().hear(kind, place, array)
        if kind == "cts" and place and self.link not in more[0]:
            self.latest.arrays["table"].pop(place, None)
        elif kind == "table" and not place:
            self.set_timer("choose", 0)  # Its own RX's news is instant, and may still count for this slot.

    def on_timer(self, name: Any) -> None:
        if name == "step":
            super().on_timer(name)
        else:
            self.refresh()
            self.decide()

    def step(self) -> None:
        # If every RTS says "off", any interference looks ruinous to first order, and all TXs stay off.
        u, doubt = self.options.u, self.options.doubt
        beliefs = (1 - doubt) * softmax(self.decide(), u) + doubt / len(self.candidates)
        self.steps.speak(np.log(np.maximum(beliefs, np.finfo(float).tiny)) / u)

    def decide(self) -> Floats:
        """Choose by the sum of the latest tables, and give those scores [1, C]."""
        steps = self.steps
        steps.has_table[:] = False
        steps.listen(self.latest)  # type: ignore[arg-type]
        if not steps.has_table[0, 0]:
            steps.tables[0, 0] = self.utility()
        self.show("scores", scores := steps.scores()[0])
        self.choose(best(scores))
        return scores[None]


class AsyncRx(_AsyncNode, EventRx):
    """Its CTS also names the interferers that get tables, so that the others stop using their old ones."""

    steps: _RxSteps

    def start(self) -> None:
        self.steps, self.named = _RxSteps(self), ()
        self.refresh()
        self.steps.start()
        self.wake()

    def on_slot(self) -> None:
        self.is_waking = True
        self.set_timer("step", 0)

    def step(self) -> None:
        for place in np.flatnonzero(~self.steps.strong[0]).tolist():
            self.latest.arrays["moments"].pop(place, None)
            self.sent.pop(("table", place), None)
        self.steps.has_moments[:] = False
        self.steps.step(self.latest)  # type: ignore[arg-type]

    def offer(self, kind: str, place: int | None, array: Floats, *more: Any, is_news: bool = False) -> None:
        if kind != "cts":
            return super().offer(kind, place, array)
        strong = tuple(self.steps.neighbours[self.steps.strong][1:].tolist())
        is_news, self.named = strong != self.named, strong
        super().offer(kind, place, array, strong, is_news=is_news)


def unless_in_slots(size: Size) -> str | None:
    if size.medium != "air":
        return None
    return 'its TXs choose for whole slots, and do not sense the carrier. Set channel.medium = "backhaul".'


ASYNC_BP = Protocol(
    AsyncTx,
    AsyncRx,
    name="async-bp",
    summary="The first-order protocol with no rounds: a node sends when its message has changed enough.",
    kinds=tuple(_ROLE_OF_LISTENERS),
    options={
        **{name: FIRST_ORDER.options[name] for name in ("u", "interference", "strong_below_db")},
        "damping": DAMPING,
        "doubt": Option(0.1, "The share of an RTS that is spread evenly. The paper has 0.", least=0, most=1),
        "hedge": Option(0.0, "How far an RX ignores its own TX's leaning. The paper has 0.", least=0, most=1),
        "threshold": Option(0.05, "A message is sent once it has changed by this share.", least=0),
        "gap_us": Option(1000.0, "The least time between two steps within a slot.", least=1, most=1e12),
        "resend_slots": Option(50, "After so many slots it is sent anyway, in case it was lost.", least=1),
    },
    work=FIRST_ORDER.work,
    unfit=unless_in_slots,
)
