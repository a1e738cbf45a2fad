"""The event-driven form of the node API: a node has handlers and timers, and no rounds.

One object is one node in one drop. Every handler is optional. An address is ("tx", link), ("rx", link) or
"controller". A TX or an RX also has the attributes of the plain form (`plain.py`), for the present slot.
"""

from collections.abc import Hashable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bpnet import randomness
from bpnet.channel.addresses import Address
from bpnet.channel.air import Air
from bpnet.channel.messages import Message as Message
from bpnet.errors import InputError
from bpnet.model.arrays import Floats
from bpnet.model.utilities import SinrRate
from bpnet.node.batch import Known, Node
from bpnet.node.plain import SingleNode, SingleRx, per_slot


class EventLine(Protocol):
    """The host's end of an event-driven node."""

    now_us: float
    medium: str
    busy: bool
    backlog_packets: float | None
    """On the air, where it changes within a slot."""

    def air(self, wanted: str) -> Air: ...
    def frame_us(self, kind: str, payload: object, to: object) -> float: ...
    def send(self, to: object, kind: str, payload: object) -> None: ...
    def broadcast(self, kind: str, payload: object) -> None: ...
    def set_timer(self, name: Hashable, after_us: object) -> None: ...
    def cancel_timer(self, name: Hashable) -> None: ...
    def choose(self, candidate: object) -> None: ...
    def transmit(self, candidate: object, duration_us: object) -> None: ...
    def show(self, name: str, values: ArrayLike) -> None: ...


class EventNode(Node):
    _line: EventLine

    now_us: Known[float] = Known(lambda node: node._line.now_us)
    """The microseconds since the node's own start."""
    medium: Known[str] = Known(lambda node: node._line.medium)
    """One of "ideal", "backhaul" and "air"."""

    def start(self) -> None:
        """The node starts. It hears nothing before that."""

    def on_slot(self) -> None:
        """A slot has begun, and its gains and weights are in place."""

    def on_frame(self, message: Message) -> None:
        """A frame has been decoded. `message.sender` is an address."""

    def on_timer(self, name: Any) -> None:
        """The timer of this name has run out."""

    def rate_of(self, sinr: ArrayLike) -> Floats:
        """Give the scenario's rate in bit/s/Hz at these linear SINRs. Its form is common knowledge."""
        links = self._view.site.links
        curve = links.scheduler.curve if links.scheduler else links.objective.rate
        if not isinstance(curve, SinrRate):
            raise InputError("This problem has a rate of its own, which is no function of one SINR.")
        return curve.of(np.asarray(sinr, float))

    def set_timer(self, name: Hashable, after_us: float) -> None:
        """Have `on_timer(name)` called so much later. Setting a name again replaces that timer."""
        self._line.set_timer(name, after_us)

    def cancel_timer(self, name: Hashable) -> None:
        """Stop the timer of this name, if it is running."""
        self._line.cancel_timer(name)

    def send(self, to: Address, kind: str, payload: object = None) -> None:
        """Send one frame to an address. No other node overhears it."""
        self._line.send(to, kind, payload)

    def broadcast(self, kind: str, payload: object = None) -> None:
        """Send one frame to all neighbours, TXs and RXs alike."""
        self._line.broadcast(kind, payload)

    def show(self, name: str, values: ArrayLike) -> None:
        """Put real numbers into the trace. No node sees them."""
        self._line.show(name, values)


def _backlog(node: Any) -> Any:
    live = node._line.backlog_packets
    return vars(SingleNode)["backlog_packets"].__get__(node) if live is None else live


class LinkEnd(EventNode, SingleNode):
    """What an event-driven TX and RX share."""

    partner: Known[Any]
    """The address of the other end of the node's link."""
    backlog_packets: Known[Any] = Known(_backlog)
    busy: Known[bool] = Known(lambda node: node._line.busy)
    """On the air, whether the node senses the channel as busy."""
    preamble_us: Known[float] = Known(lambda node: node._line.air("preamble_us").preamble_us)
    """On the air, the start of each frame and burst, which carries nothing."""
    sense_us: Known[float] = Known(lambda node: node._line.air("sense_us").sense_us)
    """On the air, how long the node takes to notice that the channel has become busy or idle."""

    def on_busy(self) -> None:
        """On the air, the node has noticed that the channel is busy."""

    def on_idle(self) -> None:
        """On the air, the node has noticed that the channel is idle."""

    def on_sent(self) -> None:
        """On the air, the last of the node's own frames and bursts has ended."""

    def frame_us(self, kind: str, payload: object = None, to: Address | None = None) -> float:
        """On the air, give the length of such a frame. Without `to` it is a broadcast."""
        return self._line.frame_us(kind, payload, to)


class EventTx(LinkEnd):
    partner = Known(lambda node: ("rx", node.link))

    def on_packet(self) -> None:
        """A packet has reached the link's empty queue."""

    def choose(self, candidate: int | np.integer[Any] | Sequence[int] | ArrayLike) -> None:
        """Off the air, play this candidate or slot pattern from the first slot that begins now or later."""
        self._line.choose(candidate)

    def transmit(self, candidate: int | np.integer[Any], duration_us: float) -> None:
        """On the air, send one burst of data. It ends early if the queue runs empty."""
        self._line.transmit(candidate, duration_us)


class EventRx(LinkEnd, SingleRx):
    partner = Known(lambda node: ("tx", node.link))

    def on_data(self, bits: float) -> None:
        """On the air, a burst from the link's TX has ended, and has delivered so many bits."""


def _controllers_generator(node: Any) -> np.random.Generator:
    site = node._view.site
    return randomness.generator(site.seed, randomness.Stream.CONTROLLER, site.drop[0], node.slot)


class Controller(EventNode):
    """A central node, which every TX and RX can address. It knows no gain that a frame has not brought."""

    links: Known[int] = Known(lambda node: len(node._view.site.links))
    """How many links, or cells, there are."""
    rng: Known[np.random.Generator] = per_slot(_controllers_generator)
    """The controller's own generator for this slot."""
