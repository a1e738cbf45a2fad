"""A recorder stays beside the coordinator, and keeps a batch's arrays, its trace and the sample slot.

Coordinators import this, so it does without the scenario's schema, which is slow to import.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bpnet.channel.air import Cause
from bpnet.channel.ledger import ROLES, Count, Ledger
from bpnet.channel.sender import TracedFrame
from bpnet.channel.traced_events import TracedEvent
from bpnet.emulator.coordinator import BatchResult, Recorder
from bpnet.emulator.engine import SlotRecord
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.radio.cells import CellNetwork
from bpnet.radio.deployments import Deployment
from bpnet.radio.region import Region
from bpnet.radio.world import Episode
from bpnet.results import traces
from bpnet.results.storage import FORMAT

SAMPLE_LINKS = 64
"""The sample slot keeps the edges and shown values of this many links."""
SAMPLE_FRAME_LINKS = 16
"""And the frames of this many."""
SAMPLE_MS, SAMPLE_RECORDS = 25.0, 2000
"""Of event-driven nodes, it keeps what begins within so long of the last start, up to so many records."""


class BatchRecord(NamedTuple):
    arrays: dict[str, Any]
    about: dict[str, Any]
    files: dict[str, bytes]
    """For the scheme's own folder."""


@dataclass(frozen=True)
class Tracing:
    """None is all."""

    drops: Sequence[int] | None
    slots: Sequence[int] | None


class BatchRecorder(Recorder):
    def __init__(self, header: bytes, first_drop: int, tracing: Tracing | None) -> None:
        """`header` opens the sample slot's trace."""
        self._header, self._first_drop, self._tracing = header, first_drop, tracing
        self._frames = b""
        self._files: dict[str, bytes] = {}
        self._has_places = False

    def wants(self, episode: Episode, slot: int) -> tuple[Mask | None, Mask | None]:
        drops = self._traced_drops(episode, slot)
        traced = np.repeat(drops, episode.links) if drops.any() else None
        if not self._is_sample(episode, slot):
            return traced, None
        rows, central = np.arange(episode.rows), central_links(episode)
        sampled = np.isin(rows, central[:SAMPLE_FRAME_LINKS])
        return sampled if traced is None else sampled | traced, np.isin(rows, central)

    def saw(self, episode: Episode, slot: int, decided: SlotRecord, rates: Floats) -> None:
        if self._tracing and (drops := self._traced_drops(episode, slot)).any():
            if not self._has_places:
                self._frames += traces.records(_places(episode, drops))
                self._has_places = True
            self._frames += traces.records(_doings(episode, slot, decided, drops))
            self._frames += traces.records(_powers(episode, slot, decided.choices, drops))
        if (slot, episode.drops.start) == (0, self._first_drop):
            senders = set(central_links(episode)[:SAMPLE_FRAME_LINKS].tolist())
            frames = (t for t in decided.traced if t.drop == episode.drops.start and t.sender in senders)
            self._files = {
                "sample.json": json.dumps(sample_slot(episode, decided, rates[0])).encode(),
                "sample.msgpack": self._header + traces.records(frames) + traces.END,
            }
        # On a backhaul no decision holds yet in the first slot, so the map of cells shows the last.
        world = episode.world
        if world.links.scheduler and (slot, episode.drops.start) == (world.slots - 1, self._first_drop):
            self._files["cells.json"] = json.dumps(last_slot(episode, decided.choices)).encode()

    def flush(self) -> bytes:
        frames, self._frames = self._frames, b""
        return frames

    def record(self, played: BatchResult) -> BatchRecord:
        drops, links = len(played.drops), played.choices.shape[2]
        pages = sorted(played.ledger.pages, key=lambda page: (page[1], page[0] == "rx", page[2]))
        by_link = [played.ledger.pages[page].reshape(len(Count), drops, links).sum(axis=1) for page in pages]
        arrays = {"by_link": np.array(by_link, np.int64), **arrays_of(played)}
        about = {
            "pages": pages,
            "carried_bytes": played.counts.carried_bytes,
            "relayed_bytes": played.relayed_bytes,
        }
        return BatchRecord(arrays, about, self._files)

    def _traced_drops(self, episode: Episode, slot: int) -> Mask:
        chosen = self._tracing
        if chosen is None or (chosen.slots is not None and slot not in chosen.slots):
            return np.zeros(len(episode.drops), bool)
        return np.isin(episode.drops, episode.drops if chosen.drops is None else chosen.drops)

    def _is_sample(self, episode: Episode, slot: int) -> bool:
        return slot == 0 and episode.drops.start == self._first_drop


class EventRecorder(BatchRecorder):
    """Event-driven nodes have no rounds to sample. So their sample trace is the start of the first drop."""

    def __init__(self, header: bytes, first_drop: int, tracing: Tracing | None, sample_slots: int) -> None:
        super().__init__(header, first_drop, tracing)
        self._sample_slots, self._sample = sample_slots, list[TracedEvent]()

    def saw(self, episode: Episode, slot: int, decided: SlotRecord, rates: Floats) -> None:
        """A record comes when it is complete, which may be some slots after it began."""
        super().saw(episode, slot, decided, rates)
        if self._tracing and decided.events:
            traced = {began: self._traced_drops(episode, began) for began in {e.slot for e in decided.events}}
            first = episode.drops.start
            self._frames += traces.event_records(e for e in decided.events if traced[e.slot][e.drop - first])
        if sampled := [
            e for e in decided.events if e.drop == self._first_drop and e.slot < self._sample_slots
        ]:
            links = {*central_links(episode)[:SAMPLE_FRAME_LINKS].tolist(), episode.links}
            self._sample += [each for each in sampled if each.node // 2 in links]
            del self._sample[SAMPLE_RECORDS:]

    def record(self, played: BatchResult) -> BatchRecord:
        if played.drops.start == self._first_drop:
            self._files["sample.msgpack"] = self._header + traces.event_records(self._sample) + traces.END
        return super().record(played)

    def _is_sample(self, episode: Episode, slot: int) -> bool:
        return slot < self._sample_slots and episode.drops.start == self._first_drop


def _doings(
    episode: Episode, slot: int, decided: SlotRecord, drops: Mask
) -> list[TracedFrame | traces.ShownRecord]:
    """Give what the nodes of these [drops] showed and sent, in an order that no placement changes."""
    first, links = episode.drops.start, episode.links
    shown = [
        traces.ShownRecord(
            "", first + row // links, slot, each.role, row % links, each.round, each.name, values
        )
        for each in decided.shown
        for row, values in zip(each.rows.tolist(), each.values.tolist(), strict=True)
    ]

    def order(each: TracedFrame | traces.ShownRecord) -> tuple[int, int, bool, int]:
        link = each.sender if isinstance(each, TracedFrame) else each.link
        return each.drop, each.round, each.role == "rx", link

    doings: list[TracedFrame | traces.ShownRecord] = [*shown, *decided.traced]
    return sorted((each for each in doings if drops[each.drop - first]), key=order)


def _powers(episode: Episode, slot: int, choices: Ints, drops: Mask) -> Iterator[traces.PowerRecord]:
    powers_w = _radiated_w(episode, choices).reshape(len(drops), -1)
    for place in np.flatnonzero(drops).tolist():
        yield traces.PowerRecord("", episode.drops[place], slot, powers_w[place].tolist())


def _radiated_w(episode: Episode, choices: Ints) -> Floats:
    """Give [rows] each TX's power. One that has nothing to send has none, whatever it chose."""
    links, rows = episode.world.links, np.arange(episode.rows)
    chosen = links.candidates[rows % episode.links, choices]
    return links.power_w(chosen * ~np.isin(rows, episode.idle)[:, None])


def _places(episode: Episode, drops: Mask) -> Iterator[traces.PlacesRecord]:
    if episode.positions is None:
        return
    positions_m = episode.positions.reshape(2, len(drops), episode.links, 2).round(3)
    for place in np.flatnonzero(drops).tolist():
        users_m = _cell_places(episode, episode.drops[place]).get("users_m", [])
        cells = episode.users.cell[place].tolist() if users_m else []
        yield traces.PlacesRecord("", episode.drops[place], positions_m[:, place].tolist(), users_m, cells)


def arrays_of(played: BatchResult) -> dict[str, Any]:
    """Give what the batch adds to `slots.npz`. Each array has the drops on its first axis."""
    counts, warmup = played.counts, played.warmup_counts

    def by_drop(ledger: Ledger) -> Ints:
        return ledger.total().reshape(len(Count), len(played.drops), -1).sum(axis=2).T

    return {
        "choices": played.choices.astype("<i4"),
        "rates": played.rates,
        "utility": played.utility,
        "mean_rates": played.mean_rates,
        "messages": by_drop(counts.ledger),
        "nearby": np.moveaxis(counts.nearby - (warmup.nearby if warmup else 0), 0, -1),
        "coordination_ms": played.spent.coordination_ms,
        "air_share": played.air_share,
        "longest_gap_slots": played.longest_gap_slots,
        "overruns": played.spent.overruns,
        "too_weak": counts.undecoded[:, Cause.WEAK],
        "collided": counts.undecoded[:, Cause.COLLIDED],
        **({"warmup_messages": by_drop(warmup.ledger)} if warmup else {}),
        **played.traffic,
        **(
            {}
            if played.user_cells is None
            else {"user_cells": played.user_cells, "user_rates": played.user_rates}
        ),
    }


def central_links(episode: Episode) -> Ints:
    """The sampled links of the batch's first drop, the most central first."""
    if episode.positions is None or episode.links <= SAMPLE_FRAME_LINKS:
        return np.arange(min(episode.links, SAMPLE_LINKS))
    tx_m = episode.positions[0, : episode.links]
    return np.argsort(np.hypot(*(tx_m - tx_m.mean(axis=0)).T), kind="stable")[:SAMPLE_LINKS]


def sample_slot(episode: Episode, decided: SlotRecord, rates: Floats) -> dict[str, Any]:
    """The content of `sample.json`. `rates` [links] are those of the batch's first drop."""
    links, count, central = episode.world.links, episode.links, central_links(episode)
    choices, watched = decided.choices[:count], np.isin(np.arange(count), central)
    region = Region(episode.world, episode.drops[:1], watched, np.zeros(count, bool))
    edges = region.graph.rx, region.graph.tx, region.true_gains(0, np.arange(len(region.graph.rx)))
    shown = [
        {"role": each.role, "round": each.round, "name": each.name, "link": link, "values": values}
        for each in decided.shown
        for link, values in zip(each.rows.tolist(), each.values.tolist(), strict=True)
        if link < count and watched[link]
    ]
    powers_w = links.power_w(links.candidates[central])
    half_rounds = [
        {
            "role": ROLES[index % 2],
            "round": index // 2 + 1,
            "start_us": half.start_us[0],
            "turns_us": half.lengths_us[0, : half.counts[0]].tolist(),
        }
        for index, half in enumerate(
            decided.timing.half_rounds[: decided.timing.charged[0]] if decided.timing else ()
        )
    ]
    return {
        "format": FORMAT,
        "drop": episode.drops.start,
        "slot": 0,
        "positions_m": None if episode.positions is None else episode.positions[:, :count].round(3).tolist(),
        "choices": choices.tolist(),
        "powers_w": _radiated_w(episode, decided.choices)[:count].tolist(),
        "rates": rates.tolist(),
        "weights": np.ones(count).tolist() if links.scheduler else episode.weights[:count].tolist(),
        "watched": central.tolist(),
        "silent": [
            np.flatnonzero(each[:own] == 0).tolist()
            for each, own in zip(powers_w, links.counts[central], strict=True)
        ],
        "edges": list(zip(*(column.tolist() for column in edges), strict=True)),
        "shown": sorted(shown, key=lambda each: (each["round"], each["role"], each["name"], each["link"])),
        **({"half_rounds": half_rounds} if half_rounds else {}),
    }


def last_slot(episode: Episode, choices: Ints) -> dict[str, Any]:
    """The content of `cells.json`: who stands where in the batch's first drop, and what is radiated now."""
    world, cells = episode.world, np.arange(episode.links)
    powers_w = world.links.candidates[cells, choices[cells]] * ~np.isin(cells, episode.idle)[:, None]
    snapshot = {
        "format": FORMAT,
        "drop": episode.drops.start,
        "slot": world.slots - 1,
        "band_powers_w": powers_w.tolist(),
        "user_cells": episode.users.cell[0].tolist(),
    }
    return snapshot | _cell_places(episode, episode.drops.start)


def _cell_places(episode: Episode, drop: int) -> dict[str, Any]:
    """Give `sites_m` and `users_m`, if the network is one of cells that stand somewhere."""
    network = episode.world.network
    if not (isinstance(network, CellNetwork) and isinstance(deployment := network.source, Deployment)):
        return {}
    places = {"sites_m": deployment.sites, "users_m": deployment.crowd(episode.world.seed, drop).place}
    return {key: np.c_[at.real, at.imag].round(3).tolist() for key, at in places.items()}
