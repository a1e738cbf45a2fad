"""A call goes from the event loop to a node, and actions come back. As plain data, both can cross hosts."""

from typing import Any, NamedTuple


class Call(NamedTuple):
    node: int
    handler: str
    args: tuple[Any, ...]
    """For `on_frame` these are the frame's bytes, and for `on_timer` the timer's number."""
    now_ns: int
    busy: bool
    backlog_packets: float | None


class SetTimer(NamedTuple):
    timer: int
    after_ns: int | None
    """None cancels it."""


class Send(NamedTuple):
    kind: str
    to: int | None
    frame: bytes
    numbers: int


class Choose(NamedTuple):
    pattern: list[int]


class Transmit(NamedTuple):
    candidate: int
    duration_ns: int


class Show(NamedTuple):
    name: str
    values: Any


Action = SetTimer | Send | Choose | Transmit | Show
