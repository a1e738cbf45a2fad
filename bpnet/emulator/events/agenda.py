"""The agenda of a drop holds what will happen, in whole nanoseconds, and so is also the drop's clock."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from itertools import count
from typing import Any

Notice = tuple[int, str, tuple[Any, ...]]
"""A node's number, the name of its handler that is due, and that handler's arguments."""
Happening = Callable[..., Sequence[Notice] | None]
"""What an event does to the medium. It gives the handlers that are to hear of it."""

NOBODY = -1
"""The node of an event that concerns the whole medium."""


class Stage(IntEnum):
    """The order of the events of one instant."""

    END = 0
    """Transmissions end. A slot's gains and weights change after this stage."""
    ACT = 1
    """A transmission follows its node's last one, and actions take effect after their computing time."""
    SLOT = 2
    START = 3
    MAIL = 4
    """Frames, `on_data` and `on_sent`."""
    SENSE = 5
    TIMER = 6
    SETTLE = 7
    """The air works out what the changes of this instant mean."""


def nanoseconds(microseconds: float) -> int:
    return round(1000 * microseconds)


class Agenda:
    def __init__(self) -> None:
        self.now_ns = 0
        self._events: list[tuple[int, Stage, int, int, int, Happening, tuple[Any, ...]]] = []
        self._serial = count()

    def add(
        self, time_ns: int, stage: Stage, node: int, happen: Happening, *args: Any, sender: int = 0
    ) -> None:
        """Within a stage, events go by their node, then by their sender, and then as they were added."""
        heapq.heappush(self._events, (time_ns, stage, node, sender, next(self._serial), happen, args))

    def call(self, time_ns: int, stage: Stage, node: int, handler: str, *args: Any) -> None:
        """Add an event that only calls a handler."""
        self.add(time_ns, stage, node, _just, (node, handler, args), sender=node)

    def notices(self, end_ns: int) -> Iterator[Notice]:
        """Let time pass up to the opening of the slot that begins at `end_ns`."""
        events, opening = self._events, (end_ns, Stage.ACT)
        while events and events[0] < opening:
            self.now_ns, _, _, _, _, happen, args = heapq.heappop(events)
            yield from happen(*args) or ()
        self.now_ns = end_ns

    def pending(self, happen: Happening) -> Iterator[tuple[Any, ...]]:
        """Give the arguments of the events of this kind that are still to come."""
        return (event[-1] for event in self._events if event[-2] == happen)

    def clear(self) -> None:
        self._events.clear()


def _just(notice: Notice) -> tuple[Notice]:
    return (notice,)
