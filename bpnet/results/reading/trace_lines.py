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

from bpnet.channel.ledger import OTHER, ROLES
from bpnet.errors import InputError, shown, suggest
from bpnet.results.reading.run import Results
from bpnet.results.traces import Frame, read_trace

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


def chosen_frames(source: Path, wanted: Filter) -> Iterator[Frame]:
    """From a results folder, or from a trace file."""
    nodes = {node for text in wanted.nodes for node in _nodes(text)}
    for frame in read_trace(source if source.is_file() else _trace_in(Results(source), wanted)):
        message = frame.message
        fields = (
            (frame.scheme, wanted.schemes),
            (frame.drop, wanted.drops),
            (frame.slot, wanted.slots),
            (message.round, wanted.rounds),
            (message.kind, wanted.kinds),
        )
        if all(value in values for value, values in fields if values):
            listeners = ((OTHER[frame.role], each.listener) for each in frame.deliveries)
            if not nodes or not nodes.isdisjoint([(frame.role, message.sender), *listeners]):
                yield frame


def text_line(frame: Frame) -> str:
    """A delivery is named only if something happened to it."""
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


def json_line(frame: Frame) -> str:
    """Strict JSON. `docs/wire-format.md` gives the stand-ins for what JSON has no form for."""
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


def _nodes(text: str) -> list[tuple[str, int]]:
    found = re.fullmatch(r"(tx|rx)?[ :]?([0-9]{1,12})", text.lower())
    if not found:
        raise InputError(f"--node {text}: write tx3, rx3, or 3 for both ends of link 3.")
    return [(role, int(found[2])) for role in ROLES if found[1] in (None, role)]


def _trace_in(results: Results, wanted: Filter) -> Path:
    """A misspelt name is refused here, since no frames would pass for an answer."""
    path = results.folder / "trace.msgpack"
    if not path.exists():
        raise InputError(f"{results.folder} has no trace. Run its scenario.toml again with --trace.")
    entries = results.summary["schemes"].values()
    kinds = sorted({page["kind"] for entry in entries for page in entry.get("by_round", ())})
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
