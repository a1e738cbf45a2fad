"""The declaration that makes a TX class and an RX class a protocol."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from importlib import import_module
from inspect import isabstract
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnet.arguments import DICT, FUNCTION, LIST, NUMBER, TEXT, check_fields
from bpnet.errors import InputError, shown, suggest
from bpnet.model.arrays import Floats
from bpnet.node.batch import BatchRx, BatchTx
from bpnet.node.events import Controller, EventRx, EventTx
from bpnet.node.plain import Rx, Tx
from bpnet.node.send_filter import SendIf

Observations = NDArray[np.float32]
Value = bool | int | float | str
Policy = Callable[[Observations], Any]
"""From observations [B, D], it gives [B] the indices of candidates."""
MAX_ROUNDS = 100_000


@dataclass(frozen=True)
class Option:
    """A setting of a protocol. Its type is that of its default, so write 1.0 for a real number."""

    default: Value
    help: str = ""
    _: KW_ONLY
    least: float | None = None
    above: float | None = None
    most: float | None = None
    below: float | None = None
    choices: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_fields(self, default=NUMBER | TEXT, least=NUMBER, above=NUMBER, most=NUMBER, below=NUMBER)

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return " or ".join(f"'{choice}'" for choice in self.choices) or "text"
        limits = {"at least": self.least, "above": self.above, "at most": self.most, "below": self.below}
        words = " and ".join(f"{name} {limit:g}" for name, limit in limits.items() if limit is not None)
        return f"{'a whole number' if isinstance(self.default, int) else 'a number'} {words}".strip()

    def convert(self, value: object) -> Value | None:
        """The value in this option's type, or None if it is not allowed."""
        if isinstance(self.default, bool):
            return value if isinstance(value, bool) else None
        if isinstance(self.default, str):
            return value if isinstance(value, str) and value in (self.choices or [value]) else None
        value = math.inf if value == "inf" else value
        whole = isinstance(self.default, int)
        if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
            return None
        if isinstance(value, int) and abs(value) > sys.float_info.max:
            return None
        number = int(value) if whole else float(value)  # type: ignore[call-overload]
        inside = (
            not math.isnan(number)
            and (self.least is None or number >= self.least)
            and (self.above is None or number > self.above)
            and (self.most is None or number <= self.most)
            and (self.below is None or number < self.below)
        )
        return number if inside else None


@dataclass(frozen=True, kw_only=True)
class Claims:
    """How a node's cost in one round grows with its neighbours N and its candidates C.

    Each is "1", a product of powers such as "C N" or "N^2", or "C^N". None claims nothing.
    """

    tx_communication: str | None = None
    rx_communication: str | None = None
    tx_computation: str | None = None
    rx_computation: str | None = None


@dataclass(frozen=True, kw_only=True)
class Size:
    """The shape of a node's problem."""

    neighbours: int
    candidates: int
    x_entries: int
    z_entries: int
    signed: bool = False
    """Whether some entry of x or z is no power, and may be negative."""
    users: int | None = None
    """In cells, about the most that one has: `z_entries` counts each user's bands. None for pairs."""
    sectors: int = 1
    """Cells at a site."""
    options: Mapping[str, Value] = field(default_factory=dict, hash=False)
    """The scheme's."""
    medium: str = "ideal"
    """That of the scheme's frames: "ideal", "air" or "backhaul"."""


def _linear_work(size: Size) -> float:
    return size.neighbours * size.candidates * size.z_entries * size.x_entries


class Ancestor(NamedTuple):
    """A protocol on which `changed` was called. It holds names alone, so that its code need not travel."""

    name: str
    nodes: tuple[tuple[str, str], ...]
    """The module and the name of its TX class, and of its RX class."""

    @staticmethod
    def of(protocol: "Protocol") -> "Ancestor":
        nodes = tuple((node.__module__, node.__qualname__) for node in (protocol.tx, protocol.rx))
        return Ancestor(protocol.name, nodes)


@dataclass(frozen=True)
class Protocol:
    tx: type[Tx] | type[BatchTx] | type[EventTx]
    rx: type[Rx] | type[BatchRx] | type[EventRx]
    _: KW_ONLY
    controller: type[Controller] | None = None
    """A central node, for event-driven TXs and RXs."""
    name: str = ""
    """By default, that of the file which defines it."""
    summary: str = ""
    rounds: int = 4
    """An event-driven protocol has 0, whatever is given."""
    kinds: Sequence[str] = ()
    """The kinds of message. A listed one takes one byte in a frame; any other is spelt out."""
    options: Mapping[str, Option] = field(default_factory=dict)
    claims: Claims = Claims()
    work: Callable[[Size], float] = _linear_work
    """About how many numbers the largest array of one node holds. It sizes batches, and refuses huge ones."""
    unfit: Callable[[Size], str | None] = lambda size: None
    """Why the protocol cannot serve a problem of this shape, or None if it can."""
    send_if: SendIf | None = None
    """Of (node, kind, new, old): which frames go, given their numbers [..., K] and the last ones sent."""
    pattern: Callable[[int], Floats] | None = None
    """For a number of bands, [sectors, bands] the shares of power that replace each cell's candidates."""
    agent_policy: Policy | None = None
    """It decides in place of `decide`, from what the TXs return from `observe`. `bpnet.policy` sets it."""
    ancestors: tuple[Ancestor, ...] = field(default=(), repr=False, compare=False)
    """Set by `changed`, the oldest first."""

    def __post_init__(self) -> None:
        check_fields(self, name=TEXT, rounds=NUMBER, kinds=LIST, options=DICT, work=FUNCTION, unfit=FUNCTION)
        self._check_nodes()
        if self.agent_policy is not None:
            self._check_policy()
        if self.is_event_driven:
            object.__setattr__(self, "rounds", 0)
        if isinstance(self.kinds, str) or not all(isinstance(kind, str) for kind in self.kinds):
            raise InputError('The kinds of a protocol are a list of names, such as ["rts", "cts"].')
        if not (self.send_if is None or callable(self.send_if)):
            raise InputError(f"send_if is a function of (node, kind, new, old), not {shown(self.send_if)}.")
        if Option(0, least=0, most=MAX_ROUNDS).convert(self.rounds) is None:
            raise InputError(
                f"rounds must be a whole number from 0 to {MAX_ROUNDS:,}, not {shown(self.rounds)}."
            )
        for name, option in self.options.items():
            if name in ("rounds", "protocol") or not str(name).isidentifier():
                raise InputError(f"An option cannot be called '{name}'. Give it another Python name.")
            if not isinstance(option, Option) or option.convert(option.default) is None:
                raise InputError(f"Declare option '{name}' as Option(default, ...), with a default in range.")

    def _check_nodes(self) -> None:
        for given, name, bases in (
            (self.tx, "Tx", (Tx, BatchTx, EventTx)),
            (self.rx, "Rx", (Rx, BatchRx, EventRx)),
        ):
            if not (isinstance(given, type) and issubclass(given, bases)):
                raise InputError(
                    f"Protocol(tx, rx) needs a subclass of {name}, Batch{name} or Event{name}, "
                    f"not {shown(given)}."
                )
        if set(getattr(self.tx, "__abstractmethods__", ())) - ({"decide"} if self._observes else set()):
            raise InputError(
                f"{self.tx.__name__} needs a method decide(self, inbox) that returns a candidate."
            )
        if self.is_event_driven != issubclass(self.rx, EventRx):
            raise InputError(
                f"Only one of {self.tx.__name__} and {self.rx.__name__} is event-driven. "
                "An EventTx needs an EventRx, and a round-based TX needs a round-based RX."
            )
        if self.is_event_driven and self.send_if:
            raise InputError("send_if filters the frames of rounds. Let your handlers decide what to send.")
        if self.controller is not None:
            if not (isinstance(self.controller, type) and issubclass(self.controller, Controller)):
                raise InputError(f"controller needs a subclass of Controller, not {shown(self.controller)}.")
            if not self.is_event_driven:
                raise InputError("A controller needs event-driven nodes. Subclass EventTx and EventRx.")

    def _check_policy(self) -> None:
        check_fields(self, agent_policy=FUNCTION)
        if self.is_event_driven:
            raise InputError(
                f"{self.tx.__name__} is event-driven, so it has no one decision that an agent could make. "
                "Give a round-based protocol, or none."
            )
        if not self._observes:
            raise InputError(
                f"{self.tx.__name__} gives an agent nothing to observe. In a subclass, add a method "
                "observe(self, inbox) that returns a vector of numbers. Or leave the protocol out."
            )

    @property
    def _observes(self) -> bool:
        return callable(getattr(self.tx, "observe", None))

    @property
    def only_observes(self) -> bool:
        """Whether it has neither a `decide` nor a policy, and so can be played only in an environment."""
        return self.agent_policy is None and isabstract(self.tx)

    @property
    def is_event_driven(self) -> bool:
        return issubclass(self.tx, EventTx)

    def __reduce__(self) -> Any:
        """Plain pickle carries neither a lambda nor a plug-in's file. Shipping does, and is loaded late."""
        return import_module("bpnet.cluster.shipping").reduced(self)

    def changed(self, **changes: Any) -> "Protocol":
        """A copy with other fields, such as `rx=MyRx`. Its `options` and `kinds` add to the present ones."""
        changes["options"] = {**self.options, **changes.get("options", {})}
        changes["kinds"] = tuple(dict.fromkeys([*self.kinds, *changes.get("kinds", ())]))
        ancestors = (*self.ancestors, Ancestor.of(self))
        return replace(self, **{"name": "", "summary": "", "ancestors": ancestors, **changes})

    def settings(self, given: Mapping[str, object]) -> dict[str, Value]:
        """A checked value for every option: the given one, or its default."""
        for name in given:
            if name not in self.options:
                raise InputError(
                    f"'{self.name}' has no option '{name}'. {suggest(name, ['rounds', *self.options])}"
                )
        settings = {}
        for name, option in self.options.items():
            value = option.convert(given.get(name, option.default))
            if value is None:
                raise InputError(
                    f"Option '{name}' of '{self.name}' must be {option.allowed}, not {shown(given[name])}."
                )
            settings[name] = value
        return settings
