"""Trace files: a stream of msgpack values. `docs/wire-format.md` describes it."""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import msgpack
import numpy as np

from bpnet.channel.addresses import number_of
from bpnet.channel.frames import Codec
from bpnet.channel.ledger import ROLES, Role
from bpnet.channel.messages import Message
from bpnet.channel.sender import TracedFrame
from bpnet.channel.traced_events import (
    Fate,
    TracedBurst,
    TracedBusy,
    TracedEvent,
    TracedSending,
    TracedValues,
)
from bpnet.emulator.scheme import Scheme
from bpnet.errors import InputError, check_format

if TYPE_CHECKING:
    from bpnet.scenario.schema import Scenario

FORMAT = 3
"""Format 2 adds times and causes, and format 3 event-driven schemes. A run writes the lowest that it can."""
_TYPE = "bpnet trace"
_MOST_ENTRIES = 2**21
"""The longest list outside a frame has a delivery for each link of the largest network."""
FATES = ("received", "lost", "late")
CAUSES = ("weak", "collided", "fault")
EVENT_NAMES = {TracedSending: "frame", TracedBurst: "burst", TracedBusy: "busy", TracedValues: "shown"}
_EVENT_TYPES = {name: kind for kind, name in EVENT_NAMES.items()}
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


class EventRecord(NamedTuple):
    """A record of an event-driven scheme. The numbers of its nodes need `links` to become addresses."""

    scheme: str
    links: int
    event: TracedEvent
    message: Message | None = None
    """Of a frame, as are the `numbers` in its payload."""
    numbers: int = 0


def header(scenario: "Scenario", schemes: Sequence[Scheme]) -> bytes:
    timed = any(scenario.of_scheme(name).channel.medium != "ideal" for name in scenario.schemes)
    needed = 3 if any(scheme.is_event_driven for scheme in schemes) else 2 if timed else 1
    return msgpack.packb({"type": _TYPE, "format": needed})


def scheme_header(scheme: Scheme, links: int) -> bytes:
    content = {"scheme": scheme.name, "kinds": list(scheme.protocol.kinds if scheme.protocol else ())}
    return msgpack.packb(content | ({"links": links} if scheme.is_event_driven else {}))


def records(traced: Iterable[TracedFrame]) -> bytes:
    packer = msgpack.Packer()
    return b"".join(packer.pack([t.drop, t.slot, t.role, t.frame, *_tail(t)]) for t in traced)


def event_records(events: Iterable[TracedEvent]) -> bytes:
    packer = msgpack.Packer()
    return b"".join(packer.pack([EVENT_NAMES[type(each)], *each]) for each in events)


def _tail(traced: TracedFrame) -> list[Any]:
    if traced.start_us is None:
        return [[delivery[:3] for delivery in traced.deliveries]]
    return [traced.deliveries, traced.turn, traced.start_us]


def read_trace(path: Path) -> Iterator[Frame]:
    """Give the frames of the round-based schemes in a trace file."""
    return (each for each in read_records(path) if isinstance(each, Frame))


def read_records(path: Path) -> Iterator[Frame | EventRecord]:
    """Give all the records of a trace file, decoded. A dataclass comes back as the tuple of its fields."""
    try:
        with path.open("rb") as file:
            # msgpack makes room for as long a list as its header claims, up to this many entries.
            most = min(path.stat().st_size, _MOST_ENTRIES)
            values = msgpack.Unpacker(file, max_buffer_size=2**31 - 1, max_array_len=most, max_map_len=most)
            first = next(values, None)
            if not isinstance(first, dict) or first.get("type") != _TYPE:
                raise InputError(f"{path} is not a bpnet trace. Record one with `bpnet run ... --trace`.")
            check_format(path, first["format"], FORMAT)
            scheme, codec, links = "", Codec((), 1, 64), None
            for value in values:
                if isinstance(value, list):
                    yield (
                        _frame(scheme, codec, *value)
                        if links is None
                        else _event(scheme, codec, links, *value)
                    )
                elif value == {"end": True}:
                    return
                else:
                    scheme, codec, links = value["scheme"], Codec(value["kinds"], 1, 64), value.get("links")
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


@np.errstate(all="ignore")
def _event(scheme: str, codec: Codec, links: int, name: str, *fields: Any) -> EventRecord:
    record = EventRecord(scheme, links, event := _EVENT_TYPES[name](*fields))
    nodes, texts, wholes = [event.node], [scheme], [links, event.drop, event.slot]
    amounts = [event.start_us, getattr(event, "end_us", 0.0), getattr(event, "bits", 0.0)]
    if isinstance(event, TracedSending):
        message, fates = codec.decode_event(event.frame, links), [Fate(*each) for each in event.deliveries]
        numbers = codec.payloads.pack(message.payload)[1]
        record = EventRecord(scheme, links, event._replace(deliveries=fates), message, numbers)
        nodes += [number_of(message.to or message.sender, links), *(each.listener for each in fates)]
        amounts += [each.arrival_us for each in fates if each.fate != "lost"]
        texts.append(message.kind)
        if not all(each.fate in FATES and each.cause in (*CAUSES, None) for each in fates):
            raise ValueError("a fate is unknown")
    elif isinstance(event, TracedValues):
        texts.append(event.name)
        np.asarray(event.values, float)
    elif isinstance(event, TracedBurst):
        wholes.append(event.candidate)
    if not (
        all(type(each) is int for each in (*wholes, *nodes))
        and all(0 <= node <= 2 * links for node in nodes)
        and all(isinstance(each, str) for each in texts)
        and all(type(each) is float and 0 <= each < math.inf for each in amounts)
    ):
        raise ValueError("a field has the wrong type")
    return record
