"""Choosing frames from a trace, and writing each as one line of text or of JSON."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnet.channel.addresses import CONTROLLER, Address, address_of, name_of, role_of
from bpnet.channel.ledger import OTHER, ROLES
from bpnet.channel.traced_events import TracedBurst, TracedSending, TracedValues
from bpnet.errors import InputError, shown, suggest
from bpnet.results.reading.run import Results
from bpnet.results.traces import EVENT_NAMES, EventRecord, Frame, read_records

FORMAT = 1
"""Of the lines of JSON."""
_CAUSES: dict[str | None, str] = {"weak": "lost, too weak", "collided": "lost, collided"}
_MOST_SHOWN = 8
"""Entries of a list in a line of text. JSON has them all."""
_MOST_EMPTY_ROWS = 1000
"""An array with no numbers takes a few bytes, however many rows it has. With more, it is written as []."""


@dataclass(frozen=True)
class Filter:
    """A frame passes if it matches one value of each field that has any."""

    schemes: Sequence[str] = ()
    drops: Sequence[int] = ()
    slots: Sequence[int] = ()
    rounds: Sequence[int] = ()
    kinds: Sequence[str] = ()
    nodes: Sequence[str] = ()
    """Senders or listeners, as "tx3", "rx3", or "3" for both ends of that link."""


def chosen_records(source: Path, wanted: Filter) -> Iterator[Frame | EventRecord]:
    """From a results folder, or from a trace file. Sensing and shown values come only if asked for."""
    nodes = {node for text in wanted.nodes for node in _nodes(text)}
    for record in read_records(source if source.is_file() else _trace_in(Results(source), wanted)):
        when = record if isinstance(record, Frame) else record.event
        fields = (
            (record.scheme, wanted.schemes),
            (when.drop, wanted.drops),
            (when.slot, wanted.slots),
            (record.message.round if record.message else 0, wanted.rounds),
            (_kind(record), wanted.kinds or ([] if record.message else ["burst"])),
        )
        passes = all(value in values for value, values in fields if values)
        if passes and (not nodes or not nodes.isdisjoint(_concerned(record))):
            yield record


def _kind(record: Frame | EventRecord) -> str:
    if isinstance(record, Frame):
        return record.message.kind
    return record.message.kind if record.message else EVENT_NAMES[type(record.event)]


def _concerned(record: Frame | EventRecord) -> Iterator[object]:
    """Give the addresses of its sender and its listeners."""
    if isinstance(record, Frame):
        yield record.role, record.message.sender
        yield from ((OTHER[record.role], each.listener) for each in record.deliveries)
        return
    event = record.event
    numbers = [event.node, *(each.listener for each in getattr(event, "deliveries", ()))]
    numbers += [event.node + 1] if isinstance(event, TracedBurst) else []
    yield from (address_of(number, record.links) for number in numbers)


def text_line(frame: Frame | EventRecord) -> str:
    """A delivery is named only if something happened to it."""
    if isinstance(frame, EventRecord):
        return _event_text(frame)
    message, other = frame.message, OTHER[frame.role].upper()
    to = f"all {len(frame.deliveries)}" if message.to is None else f"{other} {message.to}"
    events: dict[str, list[str]] = {}
    for listener, fate, arrival, cause in frame.deliveries:
        if (fate, arrival) != ("received", message.round):
            event = f"in round {arrival}" if fate == "received" else _CAUSES.get(cause, fate)
            events.setdefault(event, []).append(str(listener))
    fates = "".join(f"  ({event} at {other} {', '.join(links)})" for event, links in events.items())
    turn = "" if frame.turn is None else f" turn {frame.turn}"
    start = "" if frame.start_us is None else f" at {frame.start_us:,.1f} us"
    return (
        f"{_spelt(frame.scheme)}  drop {frame.drop} slot {frame.slot} round {message.round}{turn}{start}  "
        f"{frame.role.upper()} {message.sender} -> {to:<6} {_spelt(message.kind):<8} "
        f"{len(frame.data):>3} B  {_text(message.payload)}{fates}"
    )


def _event_text(record: EventRecord) -> str:
    event, message = record.event, record.message

    def name(number: int) -> str:
        return name_of(address_of(number, record.links))

    until = "" if isinstance(event, TracedValues) else f" to {event.end_us:,.3f}"
    head = (
        f"{_spelt(record.scheme)}  drop {event.drop} slot {event.slot} at {event.start_us:,.3f}{until} us  "
    )
    head += name(event.node)
    if isinstance(event, TracedBurst):
        return f"{head} sends a burst with candidate {event.candidate}, which delivers {event.bits:,.0f} bits"
    if isinstance(event, TracedValues):
        return f"{head} shows {_spelt(event.name)} {_text(np.array(event.values)[()])}"
    if not (isinstance(event, TracedSending) and message):
        return f"{head} senses a busy channel"
    mishaps: dict[str, list[str]] = {}
    for listener, fate, _, cause in event.deliveries:
        if fate != "received":
            mishaps.setdefault(_CAUSES.get(cause, fate), []).append(name(listener))
    fates = "".join(f"  ({what} at {', '.join(names)})" for what, names in mishaps.items())
    to = f"all {len(event.deliveries)}" if message.to is None else name_of(message.to)
    head += f" -> {to:<6} {_spelt(message.kind):<8}"
    return f"{head} {len(event.frame):>3} B  {_text(message.payload)}{fates}"


def _event_json(record: EventRecord) -> dict[str, Any]:
    """A node is given as a role and a link, as in a round. The controller's link is null."""
    event, message = record.event, record.message

    def node(address: Address | None, role_key: str, link_key: str) -> dict[str, Any]:
        return {
            role_key: address and role_of(address),
            link_key: address[1] if isinstance(address, tuple) else None,
        }

    fields = {key: value for key, value in event._asdict().items() if key not in ("node", "frame")}
    content = {"format": FORMAT, "scheme": record.scheme, "record": EVENT_NAMES[type(event)], "round": 0}
    content |= {"kind": _kind(record), **node(address_of(event.node, record.links), "role", "sender")}
    if not (isinstance(event, TracedSending) and message):
        return content | _json(fields)
    fields["deliveries"] = [
        each._asdict() | node(address_of(each.listener, record.links), "role", "listener")
        for each in event.deliveries
    ]
    sizes = {"bytes": len(event.frame), "numbers": record.numbers}
    return content | node(message.to, "to_role", "to") | sizes | {"payload": _json(message.payload)} | fields


def json_line(frame: Frame | EventRecord) -> str:
    """Strict JSON. `docs/wire-format.md` gives the stand-ins for what JSON has no form for."""
    if isinstance(frame, EventRecord):
        return json.dumps(_event_json(frame), allow_nan=False)
    message = frame.message
    content = {
        "format": FORMAT,
        "scheme": frame.scheme,
        "drop": frame.drop,
        "slot": frame.slot,
        "round": message.round,
        "turn": frame.turn,
        "start_us": frame.start_us,
        "role": frame.role,
        "sender": message.sender,
        "to": message.to,
        "kind": message.kind,
        "bytes": len(frame.data),
        "numbers": frame.numbers,
        "payload": _json(message.payload),
        "deliveries": [each._asdict() for each in frame.deliveries],
    }
    return json.dumps(content, allow_nan=False)


def _nodes(text: str) -> list[object]:
    if text.lower() == CONTROLLER:
        return [CONTROLLER]
    found = re.fullmatch(r"(tx|rx)?[ :]?([0-9]{1,12})", text.lower())
    if not found:
        raise InputError(f"--node {text}: write tx3, rx3, 3 for both ends of link 3, or controller.")
    return [(role, int(found[2])) for role in ROLES if found[1] in (None, role)]


def _trace_in(results: Results, wanted: Filter) -> Path:
    """A misspelt name is refused here, since no frames would pass for an answer."""
    path = results.folder / "trace.msgpack"
    if not path.exists():
        raise InputError(f"{results.folder} has no trace. Run its scenario.toml again with --trace.")
    entries = results.summary["schemes"].values()
    kinds = sorted({page["kind"] for entry in entries for page in entry.get("by_round", ())})
    if any(entry.get("event_driven") for entry in entries):
        kinds += [name for name in EVENT_NAMES.values() if name != "frame"]
    for what, names, known in (("scheme", wanted.schemes, results.schemes), ("kind", wanted.kinds, kinds)):
        for name in names:
            if name not in known:
                raise InputError(f"{results.folder} has no {what} '{name}'. {suggest(name, known)}")
    return path


def _spelt(text: str) -> str:
    """Users' text can neither break the line nor steer the terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + _shortened((f"{key!r}: {_text(each)}" for key, each in value.items()), len(value)) + "}"
    if isinstance(value, np.ndarray):
        value = _listable(value)
        return f"[{_shortened(map(_text, value), len(value))}]"
    if isinstance(value, tuple):
        return f"({_shortened(map(_text, value), len(value))})"
    value = value.item() if isinstance(value, np.generic) else value
    return f"{value:.4g}" if isinstance(value, float | complex) else shown(value, 80)


def _listable(array: NDArray[Any]) -> NDArray[Any]:
    hollow = not array.size and math.prod(filter(None, array.shape)) > _MOST_EMPTY_ROWS
    return array.ravel() if hollow else array


def _shortened(items: Iterator[str], count: int) -> str:
    rest = [f"... {count - _MOST_SHOWN} more"] if count > _MOST_SHOWN else []
    return ", ".join([*islice(items, _MOST_SHOWN), *rest])


def _json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return _json(_listable(value).tolist())
    if isinstance(value, list | tuple):
        return [_json(each) for each in value]
    if isinstance(value, dict):
        return {str(key): _json(each) for key, each in value.items()}
    if isinstance(value, complex):
        return {"real": _json(value.real), "imag": _json(value.imag)}
    if isinstance(value, bytes):
        return {"hex": value.hex()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
