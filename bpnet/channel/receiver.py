"""Frames as they reach the listeners of one role on one host.

Invariants:
- The frame receiver counts the fate of every delivery. It counts one as received only once it is decoded.
  The frame sender counts what is due, so the ledger balances only if every frame batch really arrived.
- The air comes first: a fault is blamed only for a frame that could have been heard.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from bpnet.channel.air import Cause, ReceiverModel
from bpnet.channel.frames import Codec
from bpnet.channel.ledger import OTHER, Count, Ledger, Role
from bpnet.channel.medium import NEVER
from bpnet.channel.messages import Message
from bpnet.channel.ports import Ports
from bpnet.model.arrays import Ints, Mask

_IN_ORDER = attrgetter("round", "sender")


class Unheard(NamedTuple):
    """A sender's half-round, at one listener. Both are rows."""

    round: int
    role: Role
    sender: int
    listener: int


class _Bundle(NamedTuple):
    kind: str
    length: int
    frames: bytes
    """One for each port."""
    ports: Ints


class FrameReceiver:
    def __init__(
        self, ports: Ports, codec: Codec, ledger: Ledger, rounds: int, receiver_model: ReceiverModel | None
    ) -> None:
        self._ports, self._codec, self._ledger, self._rounds, self.receiver_model = (
            ports,
            codec,
            ledger,
            rounds,
            receiver_model,
        )
        self._place, self._facing = ledger.places(ports.rows)[ports.node], ports.facing()
        self._frame_batches: list[bytes] = []
        self._waiting: dict[int, list[_Bundle]] = defaultdict(list)
        self.undecoded = np.zeros((len(ports.drops), len(Cause)), np.int64)
        """Deliveries that the air lost."""
        self._drop = ports.far_row // ports.links
        self.unheard: dict[Unheard, Cause] = {}

    def accept(self, frame_batches: Iterable[bytes]) -> None:
        self._frame_batches.extend(frame_batches)

    def receive(self, round: int, traced: Mask | None) -> None:
        """Settle the fates of a half-round, once its frame batches are in. `traced` [rows] marks senders."""
        bundles, on_air = self._unpacked()
        causes = (
            self.receiver_model.causes(round, np.concatenate(on_air))
            if self.receiver_model and bundles
            else None
        )
        for arrival, kind, length, frames, ports, index in bundles:
            page = (self._ports.role, round, kind)
            if causes is not None and (failed := causes[ports] != Cause.NONE).any():
                self._ledger.add(page, self._place[ports[failed]], (Count.LOST, 1))
                self._note_undecoded(round, ports[failed], causes, traced)
                ports, index = ports[~failed], np.flatnonzero(~failed) if index is None else index[~failed]
            if not NEVER < arrival <= self._rounds:
                self._ledger.add(
                    page, self._place[ports], (Count.LOST if arrival == NEVER else Count.LATE, 1)
                )
            elif len(ports):
                if index is not None:
                    frames = np.frombuffer(frames, f"V{length}").take(index).tobytes()
                self._waiting[arrival].append(_Bundle(kind, length, frames, ports))

    def arrays(self, round: int) -> Iterator[tuple[str, int, Ints, list[NDArray[Any]]]]:
        """What arrives in that round, decoded in bulk: kind, round sent, ports, payload arrays."""
        alike: dict[tuple[str, int], list[_Bundle]] = defaultdict(list)
        for bundle in self._waiting.pop(round, ()):
            alike[bundle.kind, bundle.length].append(bundle)
        for (_, length), bundles in alike.items():
            ports = np.concatenate([bundle.ports for bundle in bundles])
            frames = np.frombuffer(b"".join([bundle.frames for bundle in bundles]), np.uint8)
            for chosen, kind, sent, arrays in self._codec.decode_many(frames.reshape(-1, length)):
                at = ports if len(chosen) == len(ports) else ports[chosen]
                self._book(kind, sent, at)
                yield kind, sent, at, arrays

    def messages(self, round: int) -> dict[int, list[Message]]:
        """What arrives in that round, decoded frame by frame, for each node that has mail."""
        inboxes: dict[int, list[Message]] = defaultdict(list)
        heard: dict[tuple[str, int], list[int]] = defaultdict(list)
        for _, _, frames, ports in self._waiting.pop(round, ()):
            nodes, messages = self._ports.node[ports].tolist(), self._codec.decode_each(frames)
            for port, node, message in zip(ports.tolist(), nodes, messages, strict=True):
                inboxes[node].append(message)
                heard[message.kind, message.round].append(port)
        for (kind, sent), at in heard.items():
            self._book(kind, sent, np.array(at))
        for inbox in inboxes.values():
            inbox.sort(key=_IN_ORDER)
        return inboxes

    def _unpacked(self) -> tuple[list[Any], list[Ints]]:
        """Give the bundles of the frame batches, and the ports beyond which a node is on the air."""
        bundles, on_air = [], []
        for frame_batch in self._frame_batches:
            host, records, sending, packed = msgpack.unpackb(frame_batch)
            self._codec.payloads.learn(records)
            port_of = self._facing[host]
            on_air.append(port_of.take(np.frombuffer(sending, "<i4")))
            for *about, wires, index in packed:
                ports = port_of.take(np.frombuffer(wires, "<i4"))
                bundles.append((*about, ports, None if index is None else np.frombuffer(index, "<i4")))
        self._frame_batches = []
        return bundles, on_air

    def _note_undecoded(self, round: int, failed: Ints, causes: Ints, traced: Mask | None) -> None:
        ports = self._ports
        np.add.at(self.undecoded.ravel(), self._drop[failed] * len(Cause) + causes[failed], 1)
        for port in () if traced is None else failed[traced[ports.far_row[failed]]].tolist():
            ends = int(ports.far_row[port]), int(ports.rows[ports.node[port]])
            self.unheard[Unheard(round, OTHER[ports.role], *ends)] = Cause(causes[port])

    def _book(self, kind: str, sent: int, ports: Ints) -> None:
        self._ledger.add((self._ports.role, sent, kind), self._place[ports], (Count.RECEIVED, 1))
