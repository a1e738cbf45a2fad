"""Choosing records from a trace, and writing each as one line of text or of JSON."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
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
from bpnet.results.traces import EVENT_NAMES, EventRecord, Frame, NodeRecord, ShownRecord, read_records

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

    def covers(self, scheme: str, drop: int, slot: int | None) -> bool:
        return (
            (not self.schemes or scheme in self.schemes)
            and (not self.drops or drop in self.drops)
            and (not self.slots or slot in self.slots)
        )

    def matches(self, record: NodeRecord) -> bool:
        """Whether the round, the kind and the nodes pass. `covers` judges the rest, before any decoding."""
        return (
            (not self.rounds or _round(record) in self.rounds)
            and (not self.kinds or kind_of(record) in self.kinds)
            and (not self._addresses or not self._addresses.isdisjoint(_concerned(record)))
        )

    @cached_property
    def _addresses(self) -> set[object]:
        return {node for text in self.nodes for node in _nodes(text)}


def chosen_records(source: Path, wanted: Filter) -> Iterator[NodeRecord]:
    """From a results folder, or from a trace file. Sensing and shown values come only if asked for."""
    path = source if source.is_file() else trace_in(Results(source), wanted)
    for record in read_records(path, wanted.covers):
        is_frame = not isinstance(record, ShownRecord) and record.message
        if (wanted.kinds or is_frame or kind_of(record) == "burst") and wanted.matches(record):
            yield record


def kind_of(record: NodeRecord) -> str:
    if isinstance(record, ShownRecord):
        return "shown"
    if isinstance(record, Frame):
        return record.message.kind
    return record.message.kind if record.message else EVENT_NAMES[type(record.event)]


def _round(record: NodeRecord) -> int:
    if isinstance(record, ShownRecord):
        return record.round
    return record.message.round if record.message else 0


def _concerned(record: NodeRecord) -> Iterator[object]:
    """Give the addresses of its sender and its listeners."""
    if isinstance(record, ShownRecord):
        yield record.role, record.link
        return
    if isinstance(record, Frame):
        yield record.role, record.message.sender
        yield from ((OTHER[record.role], each.listener) for each in record.deliveries)
        return
    event = record.event
    numbers = [event.node, *(each.listener for each in getattr(event, "deliveries", ()))]
    numbers += [event.node + 1] if isinstance(event, TracedBurst) else []
    yield from (address_of(number, record.links) for number in numbers)


def text_line(frame: NodeRecord) -> str:
    """A delivery is named only if something happened to it."""
    if isinstance(frame, EventRecord):
        return _event_text(frame)
    if isinstance(frame, ShownRecord):
        values = as_text(np.array(frame.values)[()])
        return (
            f"{spelt(frame.scheme)}  drop {frame.drop} slot {frame.slot} round {frame.round}  "
            f"{frame.role.upper()} {frame.link} shows {spelt(frame.name)} {values}"
        )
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
        f"{spelt(frame.scheme)}  drop {frame.drop} slot {frame.slot} round {message.round}{turn}{start}  "
        f"{frame.role.upper()} {message.sender} -> {to:<6} {spelt(message.kind):<8} "
        f"{len(frame.data):>3} B  {as_text(message.payload)}{fates}"
    )


def _event_text(record: EventRecord) -> str:
    event, message = record.event, record.message

    def name(number: int) -> str:
        return name_of(address_of(number, record.links))

    until = "" if isinstance(event, TracedValues) else f" to {event.end_us:,.3f}"
    head = f"{spelt(record.scheme)}  drop {event.drop} slot {event.slot} at {event.start_us:,.3f}{until} us  "
    head += name(event.node)
    if isinstance(event, TracedBurst):
        return f"{head} sends a burst with candidate {event.candidate}, which delivers {event.bits:,.0f} bits"
    if isinstance(event, TracedValues):
        return f"{head} shows {spelt(event.name)} {as_text(np.array(event.values)[()])}"
    if not (isinstance(event, TracedSending) and message):
        return f"{head} senses a busy channel"
    mishaps: dict[str, list[str]] = {}
    for listener, fate, _, cause in event.deliveries:
        if fate != "received":
            mishaps.setdefault(_CAUSES.get(cause, fate), []).append(name(listener))
    fates = "".join(f"  ({what} at {', '.join(names)})" for what, names in mishaps.items())
    to = f"all {len(event.deliveries)}" if message.to is None else name_of(message.to)
    head += f" -> {to:<6} {spelt(message.kind):<8}"
    return f"{head} {len(event.frame):>3} B  {as_text(message.payload)}{fates}"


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
    content |= {"kind": kind_of(record), **node(address_of(event.node, record.links), "role", "sender")}
    if not (isinstance(event, TracedSending) and message):
        return content | as_json(fields)
    fields["deliveries"] = [
        each._asdict() | node(address_of(each.listener, record.links), "role", "listener")
        for each in event.deliveries
    ]
    sizes = {"bytes": len(event.frame), "numbers": record.numbers}
    return (
        content | node(message.to, "to_role", "to") | sizes | {"payload": as_json(message.payload)} | fields
    )


def json_line(frame: NodeRecord) -> str:
    """Strict JSON. `docs/wire-format.md` gives the stand-ins for what JSON has no form for."""
    return json.dumps(json_fields(frame), allow_nan=False)


def json_fields(frame: NodeRecord) -> dict[str, Any]:
    if isinstance(frame, EventRecord):
        return _event_json(frame)
    if isinstance(frame, ShownRecord):
        fields = {"sender" if key == "link" else key: value for key, value in frame._asdict().items()}
        return {"format": FORMAT, "record": "shown", "kind": "shown", **as_json(fields)}
    message = frame.message
    return {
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
        "payload": as_json(message.payload),
        "deliveries": [each._asdict() for each in frame.deliveries],
    }


def _nodes(text: str) -> list[object]:
    if text.lower() == CONTROLLER:
        return [CONTROLLER]
    found = re.fullmatch(r"(tx|rx)?[ :]?([0-9]{1,12})", text.lower())
    if not found:
        raise InputError(f"--node {text}: write tx3, rx3, 3 for both ends of link 3, or controller.")
    return [(role, int(found[2])) for role in ROLES if found[1] in (None, role)]


def trace_in(results: Results, wanted: Filter) -> Path:
    """A misspelt name is refused here, since no frames would pass for an answer."""
    path = results.folder / "trace.msgpack"
    if not path.exists():
        raise InputError(f"{results.folder} has no trace. Run its scenario.toml again with --trace.")
    entries = results.summary["schemes"].values()
    kinds = sorted({page["kind"] for entry in entries for page in entry.get("by_round", ())})
    if any(entry.get("event_driven") for entry in entries):
        kinds += [name for name in EVENT_NAMES.values() if name != "frame"]
    elif "shown" not in kinds:
        kinds.append("shown")
    for what, names, known in (("scheme", wanted.schemes, results.schemes), ("kind", wanted.kinds, kinds)):
        for name in names:
            if name not in known:
                raise InputError(f"{results.folder} has no {what} '{name}'. {suggest(name, known)}")
    return path


def recorded(results: Results, wanted: Filter) -> tuple[list[int], list[int]]:
    """Give the drops and the slots that the run has traced, and that the filter lets pass."""
    scenario = results._checked
    found = []
    for key, played, chosen in (
        ("drops", scenario.drop_range, wanted.drops),
        ("slots", range(scenario.slots), wanted.slots),
    ):
        listed = getattr(scenario.trace, key)
        traced = played if listed is None else sorted({each for each in listed if each in played})
        if missing := [each for each in chosen if each not in traced]:
            raise InputError(
                f"The trace in {results.folder} has no {key[:-1]} {missing[0]}. Choose one of its {key}, "
                f"which are {_shortened(map(str, traced), len(traced))}."
            )
        found.append(sorted(set(chosen)) or list(traced))
    return found[0], found[1]


def spelt(text: str) -> str:
    """Users' text can neither break the line nor steer the terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def as_text(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{" + _shortened((f"{key!r}: {as_text(each)}" for key, each in value.items()), len(value)) + "}"
        )
    if isinstance(value, np.ndarray):
        value = _listable(value)
        return f"[{_shortened(map(as_text, value), len(value))}]"
    if isinstance(value, tuple):
        return f"({_shortened(map(as_text, value), len(value))})"
    value = value.item() if isinstance(value, np.generic) else value
    return f"{value:.4g}" if isinstance(value, float | complex) else shown(value, 80)


def _listable(array: NDArray[Any]) -> NDArray[Any]:
    hollow = not array.size and math.prod(filter(None, array.shape)) > _MOST_EMPTY_ROWS
    return array.ravel() if hollow else array


def _shortened(items: Iterator[str], count: int) -> str:
    rest = [f"... {count - _MOST_SHOWN} more"] if count > _MOST_SHOWN else []
    return ", ".join([*islice(items, _MOST_SHOWN), *rest])


def as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return as_json(_listable(value).tolist())
    if isinstance(value, list | tuple):
        return [as_json(each) for each in value]
    if isinstance(value, dict):
        return {str(key): as_json(each) for key, each in value.items()}
    if isinstance(value, complex):
        return {"real": as_json(value.real), "imag": as_json(value.imag)}
    if isinstance(value, bytes):
        return {"hex": value.hex()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
