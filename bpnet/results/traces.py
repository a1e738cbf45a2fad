"""Trace files: a stream of msgpack values. `docs/wire-format.md` describes it."""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import msgpack
import numpy as np

from bpnet.channel.frames import Codec
from bpnet.channel.ledger import ROLES, Role
from bpnet.channel.messages import Message
from bpnet.channel.sender import TracedFrame
from bpnet.errors import InputError, check_format

if TYPE_CHECKING:
    from bpnet.scenario.schema import Scenario

FORMAT = 2
"""It adds times and causes to format 1, which a run on the ideal medium still writes."""
_TYPE = "bpnet trace"
_MOST_ENTRIES = 2**21
"""The longest list outside a frame has a delivery for each link of the largest network."""
FATES = ("received", "lost", "late")
CAUSES = ("weak", "collided", "fault")
END: bytes = msgpack.packb({"end": True})


class Delivery(NamedTuple):
    listener: int
    fate: str
    """received, lost or late."""
    arrival_round: int
    cause: str | None
    """Of a loss."""


class Frame(NamedTuple):
    scheme: str
    drop: int
    slot: int
    role: Role
    """The sender's."""
    message: Message
    data: bytes
    numbers: int
    deliveries: list[Delivery]
    turn: int | None
    start_us: float | None


def header(scenario: "Scenario") -> bytes:
    timed = any(scenario.of_scheme(name).channel.medium != "ideal" for name in scenario.schemes)
    return msgpack.packb({"type": _TYPE, "format": FORMAT if timed else 1})


def scheme_header(name: str, kinds: Sequence[str]) -> bytes:
    return msgpack.packb({"scheme": name, "kinds": list(kinds)})


def records(traced: Iterable[TracedFrame]) -> bytes:
    packer = msgpack.Packer()
    return b"".join(packer.pack([t.drop, t.slot, t.role, t.frame, *_tail(t)]) for t in traced)


def _tail(traced: TracedFrame) -> list[Any]:
    if traced.start_us is None:
        return [[delivery[:3] for delivery in traced.deliveries]]
    return [traced.deliveries, traced.turn, traced.start_us]


def read_trace(path: Path) -> Iterator[Frame]:
    """The frames of a trace file, decoded. A dataclass comes back as the tuple of its fields."""
    try:
        with path.open("rb") as file:
            # msgpack makes room for as long a list as its header claims, up to this many entries.
            most = min(path.stat().st_size, _MOST_ENTRIES)
            values = msgpack.Unpacker(file, max_buffer_size=2**31 - 1, max_array_len=most, max_map_len=most)
            first = next(values, None)
            if not isinstance(first, dict) or first.get("type") != _TYPE:
                raise InputError(f"{path} is not a bpnet trace. Record one with `bpnet run ... --trace`.")
            check_format(path, first["format"], FORMAT)
            scheme, codec = "", Codec((), 1, 64)
            for value in values:
                if isinstance(value, list):
                    yield _frame(scheme, codec, *value)
                elif value == {"end": True}:
                    return
                else:
                    scheme, codec = value["scheme"], Codec(value["kinds"], 1, 64)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, TypeError, LookupError, ArithmeticError, struct.error, msgpack.UnpackException):
        raise InputError(f"{path} is damaged. Run its scenario.toml again with --trace.") from None
    raise InputError(f"{path} is cut short. Copy it again, or run its scenario.toml again with --trace.")


@np.errstate(all="ignore")  # A damaged scale overflows, and prints as inf.
def _frame(
    scheme: str,
    codec: Codec,
    drop: int,
    slot: int,
    role: Role,
    data: bytes,
    fates: list[Any],
    turn: int | None = None,
    start_us: float | None = None,
) -> Frame:
    message, deliveries = codec.decode(data), [_delivery(*each) for each in fates]
    whole = [drop, slot, message.sender, message.round, message.to or 0, 0 if turn is None else turn]
    whole += [number for each in deliveries for number in (each.listener, each.arrival_round)]
    named = role in ROLES and all(each.fate in FATES and each.cause in (*CAUSES, None) for each in deliveries)
    texts = isinstance(scheme, str) and isinstance(message.kind, str)
    timed = start_us is None or (type(start_us) is float and 0 <= start_us < math.inf)
    if not (named and texts and timed and all(type(number) is int for number in whole)):
        raise ValueError("a field has the wrong type")
    numbers = codec.payloads.pack(message.payload)[1]
    return Frame(scheme, drop, slot, role, message, data, numbers, deliveries, turn, start_us)


def _delivery(listener: int, fate: str, arrival_round: int, cause: str | None = "fault") -> Delivery:
    """On the ideal medium only faults lose frames, so format 1 names no cause."""
    return Delivery(listener, fate, arrival_round, cause if fate == "lost" else None)
