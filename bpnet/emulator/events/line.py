"""A line is the host's end of one node. It calls the handlers, and turns what they do into actions.

Each action is checked while the handler is still running, so that an error shows the user's own line.
"""

from collections.abc import Hashable
from numbers import Real
from types import AsyncGeneratorType, CoroutineType, GeneratorType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bpnet.channel.addresses import CONTROLLER, address_of, name_of, number_of
from bpnet.channel.air import Air
from bpnet.channel.frames import Codec
from bpnet.channel.ledger import ROLES
from bpnet.emulator.decisions import LONGEST_PATTERN, as_patterns
from bpnet.emulator.events.actions import Action, Call, Choose, Send, SetTimer, Show, Transmit
from bpnet.emulator.events.agenda import nanoseconds
from bpnet.emulator.events.transmissions import frame_ns
from bpnet.emulator.failures import BadDecision, BrokenRule, Endless, NotNeighbour, WrongMedium
from bpnet.emulator.scheme import Job
from bpnet.errors import shown
from bpnet.node.events import EventRx, EventTx

_HANDLERS = {
    name: getattr(base, name) for base in (EventTx, EventRx) for name in dir(base) if name.startswith("on_")
}
_EVENTS_AN_INSTANT, _EVENTS_A_SLOT, _EVENTS_A_NEIGHBOUR, _EVENTS_A_MICROSECOND = 10_000, 100_000, 200, 2
"""A node may make so many events, plus some for each neighbour and, in a slot, for each microsecond."""
_LONGEST_US = 1e15
_MEDIA = {"air": "the air", "backhaul": "a backhaul", "ideal": "the ideal medium"}


def handlers_of(node_class: type | None) -> frozenset[str]:
    """Give the handlers that the class has written. `start` is always called, as it makes the node."""
    written = (name for name, idle in _HANDLERS.items() if getattr(node_class, name, idle) is not idle)
    return frozenset(["start", *written])


class NodeLine:
    def __init__(self, job: Job, codec: Codec, node_class: Any, number: int, neighbours: list[int]) -> None:
        """`neighbours` are the links whose nodes it may address."""
        self._job, self._codec, self._number, self._neighbours = job, codec, number, frozenset(neighbours)
        self._links, self.medium = len(job.world.links), job.conditions.medium
        self.node = node_class.__new__(node_class)
        self.node._line = self
        self._unwritten = frozenset(_HANDLERS) - handlers_of(node_class)
        self._timers: dict[Hashable, int] = {}
        self._timer_names: list[Hashable] = []
        self._now_ns = -1

    def open_slot(self, view: object) -> None:
        self.node._view, self.node._cache = view, {}
        allowed = _EVENTS_A_SLOT + _EVENTS_A_MICROSECOND * 1000 * self._job.conditions.slot_ms
        self._left_in_slot = allowed + _EVENTS_A_NEIGHBOUR * len(self._neighbours)

    def run(self, call: Call) -> list[Action]:
        _, handler, args, now_ns, self.busy, self.backlog_packets = call
        if now_ns != self._now_ns:
            self._now_ns, self._left_now = (
                now_ns,
                _EVENTS_AN_INSTANT + _EVENTS_A_NEIGHBOUR * len(self._neighbours),
            )
        self._actions: list[Action] = []
        if handler == "on_frame":
            args = (self._codec.decode_event(args[0], self._links),)
        elif handler == "on_timer":
            args = (self._timer_names[args[0]],)
        elif handler == "start":
            self._start_ns = now_ns
            self.node.__init__()
        method = getattr(self.node, handler)
        if isinstance(method(*args), GeneratorType | CoroutineType | AsyncGeneratorType):
            raise BrokenRule(f"{handler}() must not yield or await. To wait, set a timer and return.", method)
        if not vars(self.node).keys().isdisjoint(self._unwritten):
            raise BrokenRule(
                "A handler is called only if its class defines it. Do not assign one to self.", method
            )
        return self._actions

    @property
    def now_us(self) -> float:
        return (self._now_ns - self._start_ns) / 1000

    def air(self, wanted: str) -> Air:
        if not self._job.conditions.air:
            cure = " Call choose(candidate) in its place, or set" if wanted == "transmit" else " Set"
            raise WrongMedium(
                f"{wanted} is for the air, and this scheme is on {_MEDIA[self.medium]}."
                f'{cure} channel.medium = "air".'
            )
        return self._job.conditions.air

    def frame_us(self, kind: str, payload: object, to: object) -> float:
        frame = self._encoded(kind, None if to is None else self._addressee(to), payload).frame
        return frame_ns(self.air("frame_us"), frame) / 1000

    def send(self, to: object, kind: str, payload: object) -> None:
        self._add(self._encoded(kind, self._addressee(to), payload))

    def broadcast(self, kind: str, payload: object) -> None:
        self._add(self._encoded(kind, None, payload), 2 * len(self._neighbours))

    def set_timer(self, name: Hashable, after_us: object) -> None:
        self._add(SetTimer(self._timer(name), _duration_ns(after_us, "set_timer", 0)))

    def cancel_timer(self, name: Hashable) -> None:
        self._actions.append(SetTimer(self._timer(name), None))

    def choose(self, candidate: object) -> None:
        if self._job.conditions.air:
            raise WrongMedium(
                "choose is for data that moves in slots, and this scheme is on the air. Call "
                'transmit(candidate, duration_us) in its place, or set channel.medium = "backhaul".'
            )
        if (patterns := as_patterns(candidate, self._candidates, ())) is None:
            raise BadDecision(
                f"choose was given {shown(candidate, 80)}. Give the index of a candidate, from 0 to "
                f"{self._candidates - 1}, or a slot pattern of 1 to {LONGEST_PATTERN} indices."
            )
        self._add(Choose(patterns[0].tolist()))

    def transmit(self, candidate: Any, duration_us: object) -> None:
        self.air("transmit")
        if not (isinstance(candidate, int | np.integer) and 0 <= candidate < self._candidates):
            raise BadDecision(
                f"transmit was given {shown(candidate, 80)}. Give the index of one candidate, from 0 to "
                f"{self._candidates - 1}."
            )
        self._add(Transmit(int(candidate), _duration_ns(duration_us, "transmit", 1)))

    def show(self, name: str, values: ArrayLike) -> None:
        array = np.asarray(values)
        if array.dtype.kind not in "fiub":
            raise BrokenRule(f"show('{name}') takes real numbers.")
        self._add(Show(str(name), array.tolist()))

    @property
    def _candidates(self) -> int:
        return int(self._job.world.links.counts[self._number // 2])

    def _add(self, action: Action, events: int = 1) -> None:
        self._left_now -= events
        self._left_in_slot -= events
        if self._left_now < 0:
            raise Endless(
                "This node keeps making events without letting time pass. Look for frames that answer each "
                "other for ever, a timer of 0 us that sets itself again, or a transmit on an empty queue "
                "from on_sent."
            )
        if self._left_in_slot < 0:
            raise Endless(
                f"This node has made over {_EVENTS_A_SLOT:,} events in one slot. Look for a very short timer "
                "that sets itself again, or for broadcasts that every listener answers."
            )
        self._actions.append(action)

    def _encoded(self, kind: str, to: int | None, payload: object) -> Send:
        return Send(kind, to, *self._codec.encode(kind, self._number, to, None, payload))

    def _timer(self, name: Hashable) -> int:
        if name not in self._timers:
            self._timers[name] = len(self._timer_names)
            self._timer_names.append(name)
        return self._timers[name]

    def _addressee(self, to: Any) -> int:
        if isinstance(to, str) and to == CONTROLLER:
            if self._job.scheme.nodes(self._links) == 2 * self._links:
                raise NotNeighbour("There is no controller. Declare one: Protocol(tx, rx, controller=...).")
        elif not _is_link_end(to):
            raise NotNeighbour(
                f'{shown(to)} is no address. Write ("tx", link), ("rx", link) or "controller".'
            )
        elif to[1] not in self._neighbours:
            links = sorted(self._neighbours)
            listed = ", ".join(map(str, links[:20])) + (", ..." if len(links) > 20 else "")
            raise NotNeighbour(
                f"{shown(to)} is no neighbour of this node. It can address the links {listed}."
            )
        number = number_of(to, self._links)
        if number == self._number:
            own = name_of(address_of(number, self._links))
            raise NotNeighbour(f"{shown(to)} is the address of {own} itself. To wake yourself, set a timer.")
        return number


def _is_link_end(to: object) -> bool:
    return (
        isinstance(to, tuple | list)
        and len(to) == 2
        and isinstance(to[0], str)
        and to[0] in ROLES
        and isinstance(to[1], int | np.integer)
    )


def _duration_ns(given: Any, action: str, least_ns: int) -> int:
    if isinstance(given, np.floating):
        given = float(given)  # A float of 16 bits cannot hold the limit below.
    is_number = type(given) in (int, float) or isinstance(given, Real)
    # A difference of two times may miss 0 by its rounding, so the test is on whole nanoseconds.
    if not (is_number and abs(given) <= _LONGEST_US and (time_ns := nanoseconds(float(given))) >= least_ns):
        raise BrokenRule(
            f"{action} was given a time of {shown(given)}. Give a finite number of microseconds, "
            f"at least {least_ns / 1000:g}."
        )
    return time_ns
