"""Packets that arrive at random and queue along routes of links."""

from dataclasses import dataclass

import numpy as np

from bpnet import randomness
from bpnet.model.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Traffic:
    routes: tuple[tuple[int, ...], ...]
    """The links that each flow crosses, in order."""
    packets_per_slot: tuple[float, ...]
    """The mean of each flow's Poisson arrivals."""
    packets_per_rate: float
    """How many packets a link carries in a slot at 1 bit/s/Hz."""
    idle_links_transmit: bool = False
    """Whether a pair radiates without packets, and fair averages move by capacity."""
    file_packets: int = 1
    """How many packets arrive together."""


class Queues:
    """One first-in, first-out queue for each hop of each flow, in every drop of a batch.

    Packets arrive at the start of a slot and cross at most one hop in it. A link serves one of its
    queues in a slot. A flow stays in order, so counts of packets say all about their ages.
    """

    def __init__(self, traffic: Traffic, seed: int, drops: range, slots: int, open: Mask) -> None:
        """`open` [drops, slots or 1, links] marks where packets can enter. A cell's user counts as a link."""
        links = open.shape[2]
        self._packets_per_rate, self._links = traffic.packets_per_rate, links
        hops = np.array([len(route) for route in traffic.routes])
        self._link = np.concatenate(traffic.routes)
        self._flow = np.repeat(np.arange(len(hops)), hops)
        self._last = np.cumsum(hops) - 1
        self._first = self._last - hops + 1
        rngs = (randomness.generator(seed, randomness.Stream.ARRIVALS, drop) for drop in drops)
        files = np.divide(traffic.packets_per_slot, traffic.file_packets)
        self._arrivals = traffic.file_packets * np.stack([r.poisson(files, (slots, len(hops))) for r in rngs])
        self._arrivals *= open[..., self._link[self._first]]
        self._arrived = self._arrivals.cumsum(axis=1)
        self._delivered = np.zeros_like(self._arrivals)
        self._backlog = np.zeros_like(self._arrivals)
        self._waiting = np.zeros((len(drops), len(self._link)), np.int64)
        self._passed = np.zeros_like(self._waiting)
        self._head_born = np.zeros_like(self._waiting)
        self._credit = np.zeros((len(drops), links))
        self._unserved = np.zeros_like(self._waiting)
        self._drop = np.arange(len(drops))[:, None]

    def admit(self, slot: int, rule: str) -> Floats:
        """Add the slot's arrivals, and give [drops, links] each link's most urgent queue's urgency."""
        self._waiting[:, self._first] += self._arrivals[:, slot]
        urgency = self._waiting
        if rule == "delay":
            urgency = np.where(self._waiting > 0, slot + 1 - self._head_slots(slot), 0)
        elif rule == "backpressure":
            onward = np.roll(self._waiting, -1, axis=1)
            onward[:, self._last] = 0
            urgency = np.maximum(self._waiting - onward, 0)
        # One integer ranks by urgency and then by the lowest hop, so a maximum finds both.
        hops = len(self._link)
        rank = urgency * hops + np.arange(hops)[::-1]
        top = np.zeros((len(rank), self._links), np.int64)
        np.maximum.at(top, (self._drop, self._link), rank)
        self._served = (rank == top[:, self._link]) & (urgency > 0)
        return (top // hops).astype(float)

    @property
    def waiting(self) -> Floats:
        """[drops, links] the packets in all of each link's queues."""
        return self._by_link(self._waiting)

    @property
    def sendable(self) -> Floats:
        """[drops, links] the rate at which each link would just empty the queue that it serves in this slot.

        It errs upwards, so that rounding leaves no part of a packet behind.
        """
        packets = self._by_link(self._waiting * self._served)
        return np.maximum(packets * (1 + 1e-12) - self._credit, 0.0) / self._packets_per_rate

    @property
    def refilled(self) -> Mask:
        """[drops, links] which links had run out of packets to send, and have some in this slot."""
        return (self._by_link(self._unserved) == 0) & (self.sendable > 0)

    def serve(self, slot: int, rates: Floats) -> Floats:
        """Move whole packets at the rates [drops, links], and give the rates that they came to.

        A fraction of a packet carries over to the next slot.
        """
        offered = np.maximum(rates, 0.0) * self._packets_per_rate  # A user's own rate may be negative.
        capacity, self._credit = np.divmod(self._credit + offered, 1.0)
        moved = np.minimum(self._waiting, capacity[:, self._link]).astype(np.int64) * self._served
        self._waiting -= moved
        self._unserved = self._waiting * self._served
        self._passed += moved
        self._delivered[:, slot] = moved[:, self._last]
        carried = self._by_link(moved / self._packets_per_rate)
        moved[:, self._last] = 0
        self._waiting += np.roll(moved, 1, axis=1)
        self._backlog[:, slot] = np.add.reduceat(self._waiting, self._first, axis=1)
        return carried

    def record(self, warmup_slots: int) -> dict[str, Ints]:
        """Give packets [drops, slots, flows], and the delays [drops, flows] of those after the warm-up."""
        out = self._delivered.cumsum(axis=1)
        # A packet is counted in every slot from the one that it arrives in to the one that it leaves in.
        before = out - self._delivered
        counted = before[:, warmup_slots, None], out[:, -1:]
        inside = np.clip(self._arrived, *counted) - np.clip(before, *counted)
        return {
            "arrived": self._arrivals,
            "delivered": self._delivered,
            "backlog": self._backlog,
            "delay_slots": inside.sum(axis=1),
        }

    def _by_link(self, by_hop: Ints | Floats) -> Floats:
        sums = np.zeros(self._credit.shape)
        np.add.at(sums, (self._drop, self._link), by_hop)
        return sums

    def _head_slots(self, slot: int) -> Ints:
        """The slot in which the packet at the head of each queue entered the network."""
        while True:
            arrived = self._arrived[self._drop, self._head_born, self._flow]
            behind = (arrived <= self._passed) & (self._head_born < slot)
            if not behind.any():
                return self._head_born
            self._head_born += behind
