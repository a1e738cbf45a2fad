"""Where two schemes of a run first part ways: in a frame, and in a decision.

What a frame says and what became of it are compared apart, each at its own moment. So a frame that only
one scheme sends is named before the losses that it causes.
"""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bpnet.channel.ledger import ROLES
from bpnet.channel.traced_events import TracedBurst, TracedSending
from bpnet.errors import InputError
from bpnet.results.reading.run import Results
from bpnet.results.reading.trace_lines import (
    FORMAT,
    Filter,
    as_json,
    json_fields,
    kind_of,
    recorded,
    spelt,
    text_line,
    trace_in,
)
from bpnet.results.storage import reading
from bpnet.results.traces import EventRecord, Frame, Wanted, read_records

_ENDED, _SENT, _DELIVERED = range(3)
"""The stages of one moment. On the air, what ends comes before whatever answers it."""
_LONGEST_VALUE = 80


class _Moment(NamedTuple):
    """Moments sort in the order in which they come."""

    drop: int
    slot: int
    time: float
    """The half-round, or among event-driven nodes the microsecond."""
    stage: int


class _Fact(NamedTuple):
    record: Frame | EventRecord
    head: tuple[Any, ...]
    """Its sender, kind and addressee."""
    content: dict[str, Any]

    @property
    def text(self) -> str:
        return json.dumps([self.head, self.content])


class _Choice(NamedTuple):
    drop: int
    slot: int
    link: int
    candidates: list[int]


class TraceDiff:
    """The first differences between the two schemes of a filter, drop by drop, in the traced drops."""

    def __init__(self, results: Results, wanted: Filter) -> None:
        self._results, self._wanted, self._path = results, wanted, trace_in(results, wanted)
        if len(set(wanted.schemes)) < 2:
            raise InputError(f"--diff names '{wanted.schemes[0]}' twice. Give two different schemes.")
        self._drops, self._slots = recorded(results, wanted)
        self._choice = self._first_choice()
        self._facts = self._first_facts()

    def lines(self) -> Iterator[str]:
        names, choice = [f"'{spelt(name)}'" for name in self._wanted.schemes], self._choice
        if self._facts:
            first, second = self._facts
            fact = next(each for each in self._facts if each)
            yield f"The first {'frame' if fact.record.message else 'burst'} that differs:"
            yield from (f"  {text_line(each.record)}" for each in self._facts if each)
            if first and second:
                place, *values = _first_unequal(first.content, second.content)
                told = (
                    f"{json.dumps(each)[:_LONGEST_VALUE]} in {n}"
                    for each, n in zip(values, names, strict=True)
                )
                yield f"  The value of {spelt(place.removeprefix('.'))} is {', and '.join(told)}."
            elif fact.content.keys() & {"deliveries", "bits"}:
                yield f"  In {names[1 if first else 0]} it begins alike, but ends later."
            else:
                yield f"  Only {names[0 if first else 1]} sends this."
        else:
            yield f"No recorded frame differs{' before the first decision that does' if choice else ''}."
        if not choice:
            yield "No decision differs in the drops that were compared."
            return
        yield "The first decision that differs:"
        yield (
            f"  In drop {choice.drop} slot {choice.slot}, TX {choice.link} plays candidate "
            f"{choice.candidates[0]} in {names[0]}, and candidate {choice.candidates[1]} in {names[1]}."
        )
        if sum(slot <= choice.slot for slot in self._slots) <= choice.slot:
            yield "Up to that decision, the frames of some slots were not compared. One of them may differ."

    def fields(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "schemes": list(self._wanted.schemes),
            "frames": [each and json_fields(each.record) for each in self._facts] or None,
            "decision": self._choice and self._choice._asdict(),
        }

    def _first_choice(self) -> _Choice | None:
        """The results hold the choices of every slot, traced or not."""
        results, scenario = self._results, self._results._checked
        slots = self._slots if self._wanted.slots else range(scenario.slots)
        first, second = (results.array(name, "choices") for name in self._wanted.schemes)
        with reading(results.folder / "schemes"):
            for drop in self._drops:
                both = np.array([each[drop - scenario.first_drop, slots] for each in (first, second)])
                for place, link in np.argwhere(both[0] != both[1])[:1].tolist():
                    return _Choice(drop, slots[place], link, both[:, place, link].tolist())
        return None

    def _first_facts(self) -> list[_Fact | None]:
        """A trace may not fit in memory. So it is read twice: to find the slot, and then the frame in it."""
        last = self._drops[-1], self._slots[-1]
        if choice := self._choice:
            last = choice.drop, next((slot for slot in self._slots if slot >= choice.slot), choice.slot)
        digests = {name: Counter[tuple[int, int]]() for name in self._wanted.schemes}
        for moment, fact in self._read(lambda _, drop, slot: (drop, slot) <= last):
            digests[fact.record.scheme][moment[:2]] += hash((moment, fact.text))
        first, second = digests.values()
        differing = [each for each in first.keys() | second.keys() if first[each] != second[each]]
        # After the first decision that differs, only some of the records have been read.
        if (when := min(differing, default=None)) is None or (choice and when > last):
            return []
        facts: dict[str, dict[_Moment, list[_Fact]]] = {name: {} for name in self._wanted.schemes}
        for moment, fact in self._read(lambda _, drop, slot: drop == when[0] and (drop, slot) <= when):
            if moment[:2] == when:
                facts[fact.record.scheme].setdefault(moment, []).append(fact)
        for moment in sorted({moment for each in facts.values() for moment in each}):
            if unmatched := _unmatched(*(each.get(moment, []) for each in facts.values())):
                return unmatched
        return []

    def _read(self, wanted: Wanted) -> Iterator[tuple[_Moment, _Fact]]:
        scenario = self._results._checked
        on_air = {name: scenario.of_scheme(name).channel.medium == "air" for name in self._wanted.schemes}

        def passes(scheme: str, drop: int, slot: int | None) -> bool:
            return slot is not None and self._wanted.covers(scheme, drop, slot) and wanted(scheme, drop, slot)

        for record in read_records(self._path, passes):
            if isinstance(record, Frame):
                yield from _facts_of_frame(record)
            elif isinstance(record, EventRecord):
                yield from _facts_of_event(record, 1000 * scenario.airtime.slot_ms, on_air[record.scheme])


def _facts_of_frame(frame: Frame) -> Iterator[tuple[_Moment, _Fact]]:
    """When its turn starts is left out, as that depends on the frames of other nodes."""
    message = frame.message
    sent = _Moment(frame.drop, frame.slot, 2 * message.round + ROLES.index(frame.role), _SENT)
    head = message.sender, message.kind, message.to
    fates = [each._asdict() for each in sorted(frame.deliveries, key=lambda each: each.listener)]
    yield sent, _Fact(frame, head, {"payload": as_json(message.payload)})
    yield sent._replace(stage=_DELIVERED), _Fact(frame, head, {"deliveries": fates})


def _facts_of_event(record: EventRecord, slot_us: float, on_air: bool) -> Iterator[tuple[_Moment, _Fact]]:
    """Off the air, the fate of a frame is settled as soon as it is sent."""
    event, message = record.event, record.message
    if isinstance(event, TracedSending) and message:
        said = {"payload": as_json(message.payload)}
        outcome: dict[str, Any] = {"deliveries": [each._asdict() for each in event.deliveries]}
    elif isinstance(event, TracedBurst):
        said, outcome = {"candidate": event.candidate}, {"bits": event.bits}
    else:
        return
    sent = _Moment(event.drop, event.slot, event.start_us, _SENT)
    ended = _Moment(event.drop, max(int(event.end_us // slot_us), event.slot), event.end_us, _ENDED)
    head = event.node, kind_of(record), message and message.to
    yield sent, _Fact(record, head, said)
    yield ended if on_air else sent._replace(stage=_DELIVERED), _Fact(record, head, outcome)


def _unmatched(first: list[_Fact], second: list[_Fact]) -> list[_Fact | None]:
    """Of one moment's facts, in the order in which they came, give the first that the other scheme lacks.

    Beside it stands the other scheme's unmatched fact with the same head, if there is one.
    """
    only = [_without(first, second), _without(second, first)]
    if not any(only):
        return []
    _, side = min((place, side) for side, each in enumerate(only) for place in each)
    head = next(iter(only[side].values())).head
    return [next((fact for fact in each.values() if fact.head == head), None) for each in only]


def _without(facts: list[_Fact], others: list[_Fact]) -> dict[int, _Fact]:
    """Give the facts that have no equal among the others, by their places."""
    spare, left = Counter(each.text for each in others), {}
    for place, fact in enumerate(facts):
        spare[fact.text] -= 1
        if spare[fact.text] < 0:
            left[place] = fact
    return left


def _first_unequal(first: Any, second: Any, place: str = "") -> tuple[str, Any, Any]:
    """Give the path to the first entry in which two values of JSON differ, and that entry of each."""
    parts: list[tuple[str, Any, Any]] = []
    if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
        parts = [(f"{place}.{key}", first[key], second[key]) for key in first]
    elif isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        parts = [(f"{place}[{k}]", *pair) for k, pair in enumerate(zip(first, second, strict=True))]
    for inner, one, other in parts:
        if json.dumps(one) != json.dumps(other):
            return _first_unequal(one, other, inner)
    return place or "content", first, second
