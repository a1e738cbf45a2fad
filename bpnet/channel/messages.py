"""One decoded frame."""

from typing import Any, NamedTuple


class Message(NamedTuple):
    """One frame, as a plain or an event-driven node reads it."""

    kind: str
    sender: Any
    """A link, or among event-driven nodes an address."""
    to: Any
    """The addressee, named like the sender. None for a broadcast."""
    round: int
    """The round that it was sent in, or 0 among event-driven nodes."""
    payload: Any
