"""What a trace holds of an event-driven scheme.

Each record begins with its drop, the slot in which it began, its node's number, and the microseconds from the
start of the drop at which it began.
"""

from typing import Any, NamedTuple


class Fate(NamedTuple):
    """What became of a frame at one listener."""

    listener: int
    fate: str
    """received, lost or late."""
    arrival_us: float | None
    cause: str | None
    """Of a loss."""


class TracedSending(NamedTuple):
    """A frame. On a backhaul it ends when it is due at its last listener."""

    drop: int
    slot: int
    node: int
    start_us: float
    end_us: float
    frame: bytes
    deliveries: list[Fate]


class TracedBurst(NamedTuple):
    drop: int
    slot: int
    node: int
    start_us: float
    end_us: float
    candidate: int
    bits: float


class TracedBusy(NamedTuple):
    """A stretch in which a TX sensed the channel as busy."""

    drop: int
    slot: int
    node: int
    start_us: float
    end_us: float


class TracedValues(NamedTuple):
    """What a node passed to `show`."""

    drop: int
    slot: int
    node: int
    start_us: float
    name: str
    values: Any


TracedEvent = TracedSending | TracedBurst | TracedBusy | TracedValues
