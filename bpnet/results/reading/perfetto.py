"""A trace in Chrome's trace event format. Each drop of a scheme is a process, and each node a thread.

Slices of one thread may not overlap. So only what is on the air, where a node sends one thing at a time,
has a length. Everything else is an instant, or a counter.
Perfetto takes ids for those of an operating system, so no two threads or processes share one.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bpnet.channel.addresses import address_of, name_of
from bpnet.channel.ledger import ROLES
from bpnet.channel.traced_events import TracedBusy, TracedValues
from bpnet.errors import InputError
from bpnet.results.reading.run import Results
from bpnet.results.reading.trace_lines import Filter, json_fields, kind_of, recorded, trace_in
from bpnet.results.storage import atomically, reading
from bpnet.results.traces import EventRecord, Frame, NodeRecord, ShownRecord, read_records
from bpnet.scenario.bounds import usable_path

_OPENING = b'{"otherData": {"source": "bpnet", "format": 1}, "traceEvents": ['
_TOLD_BY_THE_TRACK = ("format", "scheme", "drop", "record", "kind", "role", "sender", "start_us", "end_us")


def write_perfetto(results: Results, wanted: Filter, out: Path) -> int:
    """Give the number of events that were written."""
    path, count = usable_path(out), 0
    if path.suffix != ".json" or path.is_dir():
        raise InputError(f"--perfetto names a file that ends in .json, and {out} is none. Try: timeline.json")
    if path.exists() and not _is_timeline(path):
        raise InputError(f"{out} exists, and is no timeline of bpnet's. Give --perfetto another file.")
    with atomically(path) as file:
        file.write(_OPENING)
        for count, event in enumerate(_events(results, wanted), 1):
            file.write(b"," * (count > 1) + b"\n" + json.dumps(event, allow_nan=False).encode())
        file.write(b"\n]}\n")
    return count


def _is_timeline(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_OPENING)) == _OPENING


def _events(results: Results, wanted: Filter) -> Iterator[dict[str, Any]]:
    path, (drops, slots) = trace_in(results, wanted), recorded(results, wanted)
    tracks = {name: _Tracks(results, name) for name in results.schemes if name in (wanted.schemes or [name])}
    for record in read_records(path, wanted.covers):
        with reading(path):
            # A frame that the filter leaves out has still taken its part of the turn.
            span = tracks[record.scheme].span(record)
            events = list(tracks[record.scheme].of_record(record, *span)) if wanted.matches(record) else []
        yield from events
    if not (wanted.kinds or wanted.nodes or wanted.rounds):
        for each in tracks.values():
            yield from each.of_rates(drops, slots)


class _Tracks:
    """The events of one scheme. Times are microseconds from the start of the drop."""

    def __init__(self, results: Results, scheme: str) -> None:
        self._results, self._scheme, self._scenario = results, scheme, results._checked.of_scheme(scheme)
        self._slot_us, self._links = 1000 * self._scenario.airtime.slot_ms, results.summary["links"]
        self._named: set[tuple[int, int | None]] = set()
        self._turn: object = None
        self._turn_bytes = 0.0

    def of_record(
        self, record: NodeRecord, start_us: float, end_us: float | None
    ) -> Iterator[dict[str, Any]]:
        fields = json_fields(record)
        node = (
            2 * self._links if fields["sender"] is None else 2 * fields["sender"] + (fields["role"] == "rx")
        )
        process = self._process(fields["drop"])
        track = {"pid": process, "tid": process + 1 + node}
        yield from self._names(fields["drop"], node)
        if isinstance(record, EventRecord) and isinstance(record.event, TracedBusy):
            name = f"{name_of(address_of(node, self._links))} senses"
            for time_us, busy in ((start_us, 1), (record.event.end_us, 0)):
                yield {"ph": "C", "name": name, "ts": time_us, "args": {"busy": busy}, **track}
            return
        category = fields.get("record", "frame")
        name = f"shows {fields['name']}" if category == "shown" else kind_of(record)
        fates = {each["fate"] for each in fields.get("deliveries", ())}
        name += "".join(f" ({fate})" for fate in ("lost", "late") if fate in fates)
        args = {key: value for key, value in fields.items() if key not in _TOLD_BY_THE_TRACK}
        # Perfetto counts whole nanoseconds. Both ends are rounded, so that neighbours still only touch.
        start_us = round(start_us, 3)
        shape = (
            {"ph": "i", "s": "t"}
            if end_us is None
            else {"ph": "X", "dur": round(round(end_us, 3) - start_us, 3)}
        )
        # Some releases of Perfetto look for the time first, and fail at any \u escape that stands before it.
        yield {**shape, "ts": start_us, "name": name, "cat": category, "args": args, **track}

    def of_rates(self, drops: list[int], slots: list[int]) -> Iterator[dict[str, Any]]:
        rates = self._results.array(self._scheme, "rates")
        for drop in drops:
            yield from self._names(drop, None)
            with reading(self._results.path(self._scheme, "slots.npz")):
                rows = rates[drop - self._scenario.first_drop, slots] * self._scenario.radio.bandwidth_mhz
            for slot, row in zip(slots, rows.tolist(), strict=True):
                counter = {"ph": "C", "pid": self._process(drop), "ts": slot * self._slot_us}
                yield from (
                    counter | {"name": f"link {k}", "args": {"Mbit/s": each}} for k, each in enumerate(row)
                )

    def _process(self, drop: int) -> int:
        """Give its id. The ids that follow are those of its TXs, its RXs and its controller."""
        schemes = self._results.schemes
        index = (drop - self._scenario.first_drop) * len(schemes) + schemes.index(self._scheme)
        return 1 + index * (2 * self._links + 2)

    def _names(self, drop: int, node: int | None) -> Iterator[dict[str, Any]]:
        """Name a drop's process and a node's thread, the first time that each is used."""
        process = self._process(drop)
        about = {"ph": "M", "pid": process}
        if (drop, None) not in self._named:
            yield about | {"name": "process_name", "args": {"name": f"{self._scheme}, drop {drop}"}}
        if node is not None and (drop, node) not in self._named:
            name = name_of(address_of(node, self._links))
            yield about | {"name": "thread_name", "tid": process + 1 + node, "args": {"name": name}}
        self._named |= {(drop, None), (drop, node)}

    def span(self, record: NodeRecord) -> tuple[float, float | None]:
        """Give its start, and its end if it takes time on the air."""
        air, medium = self._scenario.airtime, self._scenario.channel.medium
        if isinstance(record, EventRecord):
            event = record.event
            return event.start_us, None if isinstance(
                event, TracedValues
            ) or medium != "air" else event.end_us
        slot_start_us = record.slot * self._slot_us
        if isinstance(record, ShownRecord) or record.start_us is None:
            return slot_start_us + self._half_round_us(record), None
        if medium != "air":
            return slot_start_us + record.start_us, None
        # A node's frames share one turn. They follow each other, after one preamble.
        turn = record.drop, record.slot, record.message.round, record.role, record.message.sender
        before = self._turn_bytes if turn == self._turn else 0.0
        self._turn, self._turn_bytes = turn, before + len(record.data) + air.header_bytes
        first_us = slot_start_us + record.start_us + air.preamble_us
        start_us, end_us = (first_us + 8 * sent / air.control_mbps for sent in (before, self._turn_bytes))
        # A frame that overruns its period would overlap those of the next.
        period_us = self._scenario.channel.every_slots * self._slot_us
        return start_us, end_us if end_us <= slot_start_us + period_us else None

    def _half_round_us(self, record: Frame | ShownRecord) -> float:
        """Give a time from the start of the slot to a record that has none.

        On the ideal medium, the half-rounds are spread over the slot.
        On the air, the trace has no time for a shown value, so it stands at the start of its slot.
        """
        round = record.round if isinstance(record, ShownRecord) else record.message.round
        half = max(2 * (round - 1) + ROLES.index(record.role), 0)
        if (channel := self._scenario.channel).medium == "ideal":
            return self._slot_us * half / (2 * self._results.summary["schemes"][self._scheme]["rounds"] + 1)
        return 1000 * channel.latency_ms * half if channel.medium == "backhaul" else 0.0
