"""`replay.html`: one file that plays a run's trace on a map, and needs no server and no network.

This module chooses the part of the trace that fits, and hands it to `templates/replay.js` as JSON.
There a node is the number of its address, and a time is in microseconds from the start of the drop.
"""

import hashlib
import json
from base64 import b64encode
from collections import Counter
from collections.abc import Sequence
from importlib.resources import files
from itertools import product
from pathlib import Path
from shlex import quote
from typing import Any

import jinja2
import numpy as np

from bpnet.channel.addresses import number_of
from bpnet.channel.ledger import ROLES
from bpnet.channel.messages import Message
from bpnet.channel.traced_events import TracedBurst, TracedSending, TracedValues
from bpnet.errors import InputError
from bpnet.radio.deployments import FACING_DEGREES
from bpnet.report.style import visible
from bpnet.results.reading.run import Results
from bpnet.results.reading.trace_lines import Filter, as_json, as_text, recorded, trace_in
from bpnet.results.storage import read_json, reading, write_text
from bpnet.results.traces import (
    EventRecord,
    Frame,
    NodeRecord,
    PlacesRecord,
    PowerRecord,
    ShownRecord,
    read_all,
    record_sizes,
)

MOST_BYTES = 2_500_000
"""Of the trace. The page is two to five times as large."""
MOST_LINKS = 100


def replay_if_traced(results: Results) -> Path | None:
    """A resumed run has a trace if it began with one, whatever the last command asked for."""
    with reading(results.folder / "run.json") as path:
        is_traced = read_json(path)["trace"]
    return write_replay(results)[0] if is_traced else None


def write_replay(
    results: Results, schemes: Sequence[str] = (), drops: Sequence[int] = (), first_slot: int = 0
) -> tuple[Path, list[str]]:
    """Give the page's path, and sentences on what was cut."""
    wanted = Filter([*dict.fromkeys(schemes)] or results.schemes, drops)
    path, (drops, slots) = trace_in(results, wanted), recorded(results, wanted)
    if first_slot > slots[-1]:
        raise InputError(f"The trace in {results.folder} ends with slot {slots[-1]}. Give an earlier slot.")
    with reading(results.folder, "A file in it was changed. Run its scenario.toml again with --trace."):
        replay = _Replay(results, path, wanted.schemes, drops, [s for s in slots if s >= first_slot])
        content = json.dumps(replay.content(), separators=(",", ":"), allow_nan=False)
    html, style, script = (
        (files("bpnet.report") / "templates" / f"replay.{end}").read_text("utf-8")
        for end in ("html", "css", "js")
    )
    page = jinja2.Template(html, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=visible(results.summary["title"] or "A bpnet run"),
        notes=map(visible, dict.fromkeys([*replay.cuts, *replay.notes])),
        style=style,
        script=script,
        script_hash=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        content=content.replace("<", r"\u003c"),  # So no text of a user's can close the element.
    )
    write_text(results.folder / "replay.html", page)
    return results.folder / "replay.html", [*dict.fromkeys(replay.cuts)]


class _Replay:
    """All schemes keep the same slots of the same drops, so that the user can switch at any moment."""

    def __init__(
        self, results: Results, path: Path, schemes: Sequence[str], drops: list[int], slots: list[int]
    ) -> None:
        self._results, self._path, self._schemes, self._scenario = results, path, schemes, results._checked
        self._links: int = results.summary["links"]
        self._slots: dict[int, list[int]] = {}
        self.cuts, self.notes = list[str](), list[str]()
        """Sentences for the reader, which may repeat."""
        sizes, total, self._view = record_sizes(path), 0, f"bpnet view {quote(str(results.folder))}"
        narrowed = "".join(f" --scheme {quote(name)}" for name in schemes if list(schemes) != results.schemes)
        for drop, slot in product(drops, slots):
            size = sum(sizes[name, drop, slot] or 10 * self._links for name in schemes)
            if total and total + size > MOST_BYTES:
                self.cuts.append(
                    f"The trace is too large for one page, which stops before slot {slot} of drop {drop}. "
                    "Choosing fewer schemes with --scheme NAME leaves room for more slots. "
                    f"To see what follows, run: {self._view}{narrowed} --drop {drop} --from-slot {slot}"
                )
                break
            total += size
            self._slots.setdefault(drop, []).append(slot)
        self._room = (
            Counter(dict.fromkeys(schemes, MOST_BYTES // len(schemes))) if total > MOST_BYTES else None
        )
        """What each scheme may still add, where even one slot is too large."""

    def content(self) -> dict[str, Any]:
        scenario, entries, drops = self._scenario, self._results.summary["schemes"], dict[int, Any]()
        kept = {(drop, slot) for drop, slots in self._slots.items() for slot in (None, *slots)}
        for record in read_all(self._path, lambda name, *when: name in self._schemes and when in kept):
            number = record.event.drop if isinstance(record, EventRecord) else record.drop
            if number not in drops:
                drops[number] = self._drop(number, record if isinstance(record, PlacesRecord) else None)
            drop = drops[number]
            run = drop["runs"][self._schemes.index(record.scheme)]
            if isinstance(record, PowerRecord):
                run["on"][record.slot] = [int(record.powers_w[link] > 0) for link in drop["links"]]
            elif not isinstance(record, PlacesRecord):
                self._add(record, run, {*drop["links"], self._links})
        drops = {number: drops.get(number) or self._drop(number, None) for number in self._slots}
        for index, name in enumerate(self._schemes):
            self._add_outcomes(name, [(drop, drop["runs"][index]) for drop in drops.values()])
        if getattr(scenario.network, "speed_mps", 0):
            self.notes.append("The links move, and the map shows where they began.")
        return {
            "controller": 2 * self._links,
            "facing": FACING_DEGREES.tolist() if scenario.has_cells else None,
            "flatM": getattr(scenario.network, "flat_m", None),
            "slotUs": 1000 * scenario.airtime.slot_ms,
            "rate": "capacity" if scenario.traffic else "rate",
            "schemes": [
                {
                    "name": visible(name),
                    "medium": scenario.of_scheme(name).channel.medium,
                    "rounds": entries[name]["rounds"],
                    "eventDriven": entries[name].get("event_driven", False),
                }
                for name in self._schemes
            ],
            "drops": list(drops.values()),
        }

    def _drop(self, number: int, places: PlacesRecord | None) -> dict[str, Any]:
        first, links = self._results.sample(self._schemes[0]), np.arange(self._links)
        positions = (
            places.positions_m if places else first["positions_m"] if number == first["drop"] else None
        )
        if positions:
            tx_m = np.array(positions, float).reshape(2, self._links, 2)[0]
            links = np.argsort(np.hypot(*(tx_m - tx_m.mean(axis=0)).T), kind="stable")
        elif first["positions_m"]:
            self.notes.append(
                "This older trace has positions only for the run's first drop. Run it again for all."
            )
        if len(links) > MOST_LINKS:
            self.cuts.append(
                f"The map shows {MOST_LINKS} of the {len(links):,} links, and only the frames among those. "
                "For any other link, use bpnet trace with --node."
            )
        kept = sorted(links[:MOST_LINKS].tolist())
        users = zip(places.users_m, places.user_cells, strict=True) if places else ()
        return {
            "number": number,
            "slots": self._slots[number],
            "links": kept,
            "positions": np.array(positions, float)[:, kept].tolist() if positions else None,
            "users": [[x, y, cell] for (x, y), cell in users if cell in kept],
            "runs": [{"frames": [], "shown": [], "bursts": [], "busy": [], "on": {}} for _ in self._schemes],
        }

    def _add_outcomes(self, name: str, runs: list[tuple[Any, Any]]) -> None:
        choices, rates = (self._results.array(name, each) for each in ("choices", "rates"))
        is_timed = self._scenario.of_scheme(name).channel.medium != "ideal"
        took_ms = self._results.array(name, "coordination_ms") if is_timed else np.zeros(rates.shape[:2])
        for drop, run in runs:
            place, chosen = drop["number"] - self._scenario.first_drop, np.ix_(drop["slots"], drop["links"])
            mbps = rates[place][chosen] * self._scenario.radio.bandwidth_mhz
            if len(run["on"]) < len(mbps):
                self.notes.append("This older trace has no powers, so a TX is drawn as on if it has a rate.")
            run["on"] = [
                run["on"].get(s) or (row > 0).tolist() for s, row in zip(drop["slots"], mbps, strict=True)
            ]
            run["choices"], run["rates"] = choices[place][chosen].tolist(), mbps.round(4).tolist()
            run["tookUs"] = (1000 * took_ms[place, drop["slots"]]).tolist()

    def _add(self, record: NodeRecord, run: dict[str, Any], links: set[int]) -> None:
        """Each row begins with its slot, its half-round, its time and its node."""
        if self._room and self._room[record.scheme] < 0:
            return
        where, row = _event_row(record) if isinstance(record, EventRecord) else self._round_row(record)
        if where == "frames":
            row[-1] = [each for each in row[-1] if each[0] // 2 in links]
        if row[3] // 2 not in links or (where == "frames" and row[5] is not None and not row[-1]):
            return
        if self._room:
            self._room[record.scheme] -= len(json.dumps(row)) // 4
            if self._room[record.scheme] < 0:
                alone = f", or run: {self._view} --scheme {quote(record.scheme)}"
                self.cuts.append(
                    f"Even one slot of '{record.scheme}' is too large, so its later frames are missing. "
                    f"To see more, use bpnet trace{alone if len(self._schemes) > 1 else '.'}"
                )
                return
        run[where].append(row)

    def _round_row(self, record: Frame | ShownRecord) -> tuple[str, list[Any]]:
        slot_us, side = 1000 * self._scenario.airtime.slot_ms * record.slot, ROLES.index(record.role)
        if isinstance(record, ShownRecord):
            head = [record.slot, 2 * record.round + side, slot_us, 2 * record.link + side]
            return "shown", [*head, visible(record.name), as_json(record.values)]
        _, sender, to, round, _ = record.message
        head = [record.slot, 2 * round + side, slot_us + (record.start_us or 0), 2 * sender + side]
        fates = [[2 * each.listener + 1 - side, *each[1:]] for each in record.deliveries]
        to = None if to is None else 2 * to + 1 - side
        return "frames", [*head, None, to, *_texts(record.message, record.data), fates]


def _event_row(record: EventRecord) -> tuple[str, list[Any]]:
    event, message = record.event, record.message
    head = [event.slot, None, event.start_us, event.node]
    if isinstance(event, TracedValues):
        return "shown", [*head, visible(event.name), as_json(event.values)]
    if isinstance(event, TracedSending) and message:
        to = None if message.to is None else number_of(message.to, record.links)
        return "frames", [*head, event.end_us, to, *_texts(message, event.frame), event.deliveries]
    return "bursts" if isinstance(event, TracedBurst) else "busy", [*head, *event[4:]]


def _texts(message: Message, data: bytes) -> list[str]:
    """Give a frame's kind, its payload in brief and in full, and its bytes."""
    payload = json.dumps(as_json(message.payload), ensure_ascii=False)
    return [*map(visible, (message.kind, as_text(message.payload), payload)), data.hex()]
