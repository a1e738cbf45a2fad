"""Trace files: a stream of msgpack values. `docs/wire-format.md` describes it."""

import math
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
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

FORMAT = 4
"""Format 2 adds times and causes, 3 event-driven schemes, and 4 shown values in rounds, powers and places."""
_TYPE = "bpnet trace"
_MOST_ENTRIES = 2**21
"""The longest list outside a frame has a delivery for each link of the largest network."""
FATES = ("received", "lost", "late")
CAUSES = ("weak", "collided", "fault")
EVENT_NAMES = {TracedSending: "frame", TracedBurst: "burst", TracedBusy: "busy", TracedValues: "shown"}
_EVENT_TYPES = {name: kind for kind, name in EVENT_NAMES.items()}
HEADER: bytes = msgpack.packb({"type": _TYPE, "format": FORMAT})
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


class ShownRecord(NamedTuple):
    """What a round-based node passed to `show`."""

    scheme: str
    drop: int
    slot: int
    role: Role
    link: int
    round: int
    """0 in `start`, and one past the last round in `decide`."""
    name: str
    values: Any


class PowerRecord(NamedTuple):
    scheme: str
    drop: int
    slot: int
    powers_w: list[float]
    """[links] of the data that each TX radiates."""


class PlacesRecord(NamedTuple):
    """Who stands where as a drop begins."""

    scheme: str
    drop: int
    positions_m: list[Any]
    """[2, links, 2] the TXs and then the RXs."""
    users_m: list[Any]
    """[users, 2], which like `user_cells` [users] is empty but in cells."""
    user_cells: list[int]


_NAMES = {ShownRecord: "shown", PowerRecord: "powers", PlacesRecord: "places"}
NodeRecord = Frame | EventRecord | ShownRecord
"""Something that a node did."""
Wanted = Callable[[str, int, int | None], bool]
"""Says by its scheme, drop and slot whether to decode a record. Places have no slot."""


def header(scenario: "Scenario", schemes: Sequence[Scheme]) -> bytes:
    """Give the header of a sample, which needs nothing of format 4."""
    timed = any(scenario.of_scheme(name).channel.medium != "ideal" for name in scenario.schemes)
    needed = 3 if any(scheme.is_event_driven for scheme in schemes) else 2 if timed else 1
    return msgpack.packb({"type": _TYPE, "format": needed})


def scheme_header(scheme: Scheme, links: int) -> bytes:
    content = {"scheme": scheme.name, "kinds": list(scheme.protocol.kinds if scheme.protocol else ())}
    return msgpack.packb(content | ({"links": links} if scheme.is_event_driven else {}))


def records(traced: Iterable[TracedFrame | ShownRecord | PowerRecord | PlacesRecord]) -> bytes:
    """A record's scheme is not written, since the scheme's header names it."""
    packer = msgpack.Packer()
    return b"".join(
        packer.pack(
            [t.drop, t.slot, t.role, t.frame, *_tail(t)]
            if isinstance(t, TracedFrame)
            else [_NAMES[type(t)], *t[1:]]
        )
        for t in traced
    )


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


def read_records(path: Path, wanted: Wanted | None = None) -> Iterator[NodeRecord]:
    """Give what the nodes did, decoded. A dataclass comes back as the tuple of its fields."""
    return (each for each in read_all(path, wanted) if not isinstance(each, PowerRecord | PlacesRecord))


def read_all(path: Path, wanted: Wanted | None = None) -> Iterator[NodeRecord | PowerRecord | PlacesRecord]:
    with _reading(path):
        for (scheme, codec, links), value, _ in _values(path):
            if wanted and not wanted(scheme, *_moment(value)):
                continue
            if value[0] == "powers":
                yield _powers(PowerRecord(scheme, *value[1:]))
            elif value[0] == "places":
                yield _places(PlacesRecord(scheme, *value[1:]))
            elif links is not None:
                yield _event(scheme, codec, links, *value)
            elif value[0] == "shown":
                yield _shown(ShownRecord(scheme, *value[1:]))
            else:
                yield _frame(scheme, codec, *value)


def record_sizes(path: Path) -> Counter[tuple[str, int, int]]:
    """Give the bytes of each scheme, drop and slot. No frame is decoded, so this is quick."""
    sizes = Counter[tuple[str, int, int]]()
    with _reading(path):
        for (scheme, _, _), value, size in _values(path):
            drop, slot = _moment(value)
            if slot is not None:
                sizes[scheme, drop, slot] += size
    return sizes


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, TypeError, LookupError, ArithmeticError, struct.error, msgpack.UnpackException):
        raise InputError(f"{path} is damaged. Run its scenario.toml again with --trace.") from None


def _values(path: Path) -> Iterator[tuple[tuple[str, Codec, int | None], list[Any], int]]:
    """Give each record as it is stored, after its scheme's name, codec and links, and before its size."""
    with path.open("rb") as file:
        # msgpack makes room for as long a list as its header claims, up to this many entries.
        most = min(path.stat().st_size, _MOST_ENTRIES)
        values = msgpack.Unpacker(file, max_buffer_size=2**31 - 1, max_array_len=most, max_map_len=most)
        first = next(values, None)
        if not isinstance(first, dict) or first.get("type") != _TYPE:
            raise InputError(f"{path} is not a bpnet trace. Record one with `bpnet run ... --trace`.")
        check_format(path, first["format"], FORMAT)
        scheme, end = ("", Codec((), 1, 64), None), values.tell()
        for value in values:
            start, end = end, values.tell()
            if isinstance(value, list):
                yield scheme, value, end - start
            elif value == {"end": True}:
                return
            else:
                _require(isinstance(value["scheme"], str))
                scheme = value["scheme"], Codec(value["kinds"], 1, 64), value.get("links")
    raise InputError(f"{path} is cut short. Copy it again, or run its scenario.toml again with --trace.")


def _moment(value: list[Any]) -> tuple[int, int | None]:
    """Give a stored record's drop and slot."""
    drop, slot = value[1:3] if isinstance(value[0], str) else value[:2]
    _require(type(drop) is int and (type(slot) is int or value[0] == "places"))
    return drop, None if value[0] == "places" else slot


def _require(is_sound: object) -> None:
    if not is_sound:
        raise ValueError("a field has the wrong type")


def _shown(record: ShownRecord) -> ShownRecord:
    wholes = all(type(each) is int for each in (record.drop, record.slot, record.link, record.round))
    _require(wholes and record.role in ROLES and isinstance(record.name, str) and _are_real(record.values))
    return record


def _powers(record: PowerRecord) -> PowerRecord:
    _require(_are_real(record.powers_w) and np.ndim(record.powers_w) == 1)
    return record


def _places(record: PlacesRecord) -> PlacesRecord:
    _require(all(_are_real(each) and np.isfinite(each).all() for each in record[2:]))
    return record


def _are_real(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "fiub"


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
    timed = start_us is None or (type(start_us) is float and 0 <= start_us < math.inf)
    _require(named and timed and isinstance(message.kind, str) and all(type(each) is int for each in whole))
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
        _require(_are_real(event.values))
    elif isinstance(event, TracedBurst):
        wholes.append(event.candidate)
    _require(
        all(type(each) is int for each in (*wholes, *nodes))
        and all(0 <= node <= 2 * links for node in nodes)
        and all(isinstance(each, str) for each in texts)
        and all(type(each) is float and 0 <= each < math.inf for each in amounts)
    )
    return record
