"""Frames on their way from the nodes of one role on one host to the hosts of their listeners.

Invariants:
- A frame is counted once, on the host that sends it, from its own length.
- The frame batch for a host holds only frames that are due to a node there. Of one that a fault has lost or
  made too late, it holds only the news, for the listener's ledger.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgpack
import numpy as np

from bpnet.channel.air import Cause
from bpnet.channel.arrays import Bytes
from bpnet.channel.frames import Codec
from bpnet.channel.ledger import Count, Ledger, Role
from bpnet.channel.medium import NEVER, Conditions, Faults
from bpnet.channel.ports import Ports
from bpnet.channel.receiver import Unheard
from bpnet.model.arrays import Floats, Ints, Mask


class OutgoingFrames(NamedTuple):
    """Frames of one kind and length, at most one of them on each port."""

    kind: str
    frames: Bytes
    numbers: int
    nodes: Ints
    """[frames] the sender of each."""
    ports: Ints
    """[deliveries] in rising order."""
    frame: Ints | None
    """[deliveries] the broadcast that each one carries. None for unicasts."""

    def only(self, kept: Mask) -> "OutgoingFrames":
        """Give these [frames] alone."""
        due = kept if self.frame is None else kept[self.frame]
        frame = None if self.frame is None else (np.cumsum(kept) - 1)[self.frame[due]]
        return self._replace(
            frames=self.frames[kept], nodes=self.nodes[kept], ports=self.ports[due], frame=frame
        )


class TracedFrame(NamedTuple):
    drop: int
    slot: int
    round: int
    role: Role
    sender: int
    frame: bytes
    deliveries: list[tuple[int, str, int, str | None]]
    """The listener, its fate (received, lost or late), the round of arrival (0 if lost), a loss's cause."""
    turn: int | None = None
    start_us: float | None = None
    """Of its turn, or of its half-round on a backhaul, since the coordination began."""


def after_decoding(
    frame: TracedFrame, unheard: Mapping[Unheard, Cause], drops: range, links: int
) -> TracedFrame:
    """Add the losses that the frame's listeners found, since the sending host knows only of faults."""
    first_row, deliveries = (frame.drop - drops.start) * links, []
    for delivery in frame.deliveries:
        cause = unheard.get(
            Unheard(frame.round, frame.role, first_row + frame.sender, first_row + delivery[0])
        )
        deliveries.append((delivery[0], "lost", NEVER, cause.name.lower()) if cause else delivery)
    return frame._replace(deliveries=deliveries)


class _Route(NamedTuple):
    """The frames that go to one host, the wires that they take, and for broadcasts each wire's frame."""

    host: int
    frames: Ints
    wires: bytes
    frame_of_wire: bytes | None


class FrameSender:
    def __init__(
        self, ports: Ports, codec: Codec, ledger: Ledger, conditions: Conditions, seed: int, rounds: int
    ) -> None:
        self._ports, self._codec, self._ledger, self._rounds = ports, codec, ledger, rounds
        self._faults = None if conditions.faultless else Faults(conditions, ports, seed)
        self._air, self._timed = conditions.air, conditions.is_timed_by_frames
        self._node_place, self._wire = ledger.places(ports.rows), ports.wire.astype("<i4")
        self._facing = ports.facing() if self._air and self._air.turns else {}
        """Only where turns are drawn can a sender drown a frame that is not its own."""
        self._near_place = self._node_place[ports.node]
        self._known_routes: dict[tuple[bool, bytes], list[_Route]] = {}
        self._known_deliveries = 0
        self._pack = msgpack.Packer().pack
        self.traced: list[TracedFrame] = []

    def begin(self, slot: int, round: int, traced: Mask | None, absent: Mask | None) -> None:
        """Start a half-round. `traced` [rows] marks whose frames are recorded, and `absent` is [links]."""
        self._slot, self._round, self._tracing, self._absent = slot, round, traced, absent
        self._bundles: dict[int, list[Any]] = defaultdict(list)
        if self._timed and round == 1:
            self._sent = np.zeros((2, self._rounds, len(self._ports.rows)), np.int64)
            """Each node's frames and bytes in each round."""
        if self._faults:
            self._faults.begin(slot, round)

    def sent_bytes(self) -> Floats:
        """Give [rounds, nodes] what each has sent in this coordination. On the air, headers count."""
        return self._sent[1] + (self._air.header_bytes if self._air else 0.0) * self._sent[0]

    def post(self, sending: OutgoingFrames) -> None:
        if self._absent is not None:
            sending = sending.only(~self._absent[self._ports.rows[sending.nodes] % self._ports.links])
            if not len(sending.nodes):
                return
        kind, frames, numbers, nodes, ports, frame = sending
        role, round = self._ports.role, self._round
        cast = Count.UNICASTS if frame is None else Count.BROADCASTS
        sent = (cast, 1), (Count.NUMBERS, numbers), (Count.BYTES, frames.shape[1])
        self._ledger.add((role, round, kind), self._node_place[nodes], *sent)
        self._ledger.add((role, round, kind), self._near_place[ports], (Count.DUE, 1))
        if self._timed:
            count = np.bincount(nodes, minlength=len(self._ports.rows))
            self._sent[0, round - 1] += count
            self._sent[1, round - 1] += count * frames.shape[1]
        arrival = self._faults.arrival_rounds(ports) if self._faults else None
        if self._absent is not None:
            unheard = self._absent[self._ports.far_row[ports] % self._ports.links]
            arrival = np.where(unheard, NEVER, round if arrival is None else arrival)
        if self._tracing is not None:
            self._trace(sending, np.full(len(ports), round) if arrival is None else arrival, self._tracing)
        if arrival is None:
            self._bundle(sending, self._usual_routes(sending), round)
            return
        for when in np.unique(arrival).tolist():
            self._bundle(sending, self._routes(sending, np.flatnonzero(arrival == when)), when)

    def frame_batches(self) -> dict[int, bytes]:
        """End the half-round: what each host is to get."""
        records = self._codec.payloads.shared_records()
        on_air: dict[int, bytes] = {}
        for host, ports in self._facing.items():
            sending = np.flatnonzero(self._sent[0, self._round - 1, self._ports.node[ports]])
            if len(sending):
                on_air[host] = sending.astype("<i4").tobytes()
        return {
            host: self._pack([self._ports.host, records, on_air.get(host, b""), self._bundles.get(host, ())])
            for host in on_air or self._bundles
        }

    def _routes(self, sending: OutgoingFrames, deliveries: Ints) -> list[_Route]:
        routes, hosts = [], self._ports.far_host[sending.ports[deliveries]]
        for host in np.flatnonzero(np.bincount(hosts)).tolist():
            chosen, index = deliveries[hosts == host], None
            wires = self._wire[sending.ports[chosen]].tobytes()
            if sending.frame is not None:
                chosen = sending.frame[chosen]
                new = np.concatenate([[True], chosen[1:] != chosen[:-1]])
                chosen, index = chosen[new], (np.cumsum(new) - 1).astype("<i4").tobytes()
            routes.append(_Route(host, chosen, wires, index))
        return routes

    def _usual_routes(self, sending: OutgoingFrames) -> list[_Route]:
        """Most protocols send on the same ports round after round."""
        key = sending.frame is None, sending.ports.tobytes()
        if key not in self._known_routes:
            self._known_deliveries += len(sending.ports)
            if self._known_deliveries > 8 * len(self._wire):
                self._known_routes, self._known_deliveries = {}, len(sending.ports)
            self._known_routes[key] = self._routes(sending, np.arange(len(sending.ports)))
        return self._known_routes[key]

    def _bundle(self, sending: OutgoingFrames, routes: list[_Route], arrival: int) -> None:
        arrives = NEVER < arrival <= self._rounds
        for host, chosen, wires, index in routes:
            frames = sending.frames.take(chosen, axis=0).tobytes() if arrives else b""
            length = sending.frames.shape[1]
            self._bundles[host].append(
                [arrival, sending.kind, length, frames, wires, index if arrives else None]
            )

    def _trace(self, sending: OutgoingFrames, arrival: Ints, traced: Mask) -> None:
        ports = self._ports
        frame = np.arange(len(sending.ports)) if sending.frame is None else sending.frame
        bounds = np.searchsorted(frame, np.arange(len(sending.nodes) + 1))
        listeners = ports.far_row[sending.ports] % ports.links
        fates = np.where(arrival == NEVER, "lost", np.where(arrival > self._rounds, "late", "received"))
        columns = listeners, fates, arrival, np.array([None, "fault"]).take(arrival == NEVER)
        for k in np.flatnonzero(traced[ports.rows[sending.nodes]]):
            row, own = ports.rows[sending.nodes[k]], slice(bounds[k], bounds[k + 1])
            deliveries = list(zip(*(each[own].tolist() for each in columns), strict=True))
            when = (int(ports.drop_of(row)), self._slot, self._round)
            sent = (ports.role, int(row % ports.links), sending.frames[k].tobytes())
            self.traced.append(TracedFrame(*when, *sent, deliveries))
