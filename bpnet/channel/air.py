"""On the air, a half-round is a row of turns, and a listener decodes the senders that are loud enough."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bpnet import randomness
from bpnet.channel.ledger import OTHER, ROLES, Role
from bpnet.channel.ports import Ports
from bpnet.model.arrays import Floats, Ints
from bpnet.model.graph import Graph


@dataclass(frozen=True, kw_only=True)
class Air:
    control_mbps: float
    header_bytes: float
    preamble_us: float
    turnaround_us: float
    turns: int
    """How many turns senders draw from. With 0 the turns are planned, and nothing collides."""
    least_sinr: float
    """What a listener needs at that control rate."""
    bandwidth_mhz: float
    sense_dbm: float
    sense_us: float


class Cause(IntEnum):
    """Why a listener did not decode a sender."""

    NONE = 0
    WEAK = 1
    COLLIDED = 2
    FAULT = 3


def turn_keys(seed: int, drop: Ints, role: Role, link: Ints) -> randomness.Keys:
    return randomness.key(seed, randomness.Stream.TURN, drop, ROLES.index(role), link)


def drawn_turns(keys: randomness.Keys, slot: int, round: int, turns: int) -> Ints:
    """The turn of each sender of `turn_keys`. Its listeners and the clock all work it out alike."""
    return (randomness.uniform(keys, slot, round) * turns).astype(np.int64)


class ReceiverModel:
    """The listeners of one role on one host. A sender is decoded where its SINR is at least `least_sinr`."""

    def __init__(self, air: Air, ports: Ports, seed: int, loudest_w: Floats, noise_w: float) -> None:
        """`loudest_w` [links] is each link's largest power, and `noise_w` that of the whole band."""
        self._air, self._node, self._noise_w = air, ports.node, noise_w
        sender = ports.far_row % ports.links
        self._sender_w = loudest_w[sender]
        if air.turns:
            self._keys = turn_keys(seed, ports.drop_of(ports.far_row), OTHER[ports.role], sender)

    def tune(self, slot: int, gains: Floats) -> None:
        """A coordination begins, with these true gains [ports]."""
        self._slot, self._heard_w = slot, self._sender_w * gains
        self._alone = np.where(self._heard_w / self._noise_w >= self._air.least_sinr, Cause.NONE, Cause.WEAK)

    def causes(self, round: int, sending: Ints) -> Ints:
        """[ports] a `Cause`, in a half-round in which the nodes beyond the ports `sending` are on the air."""
        turns = self._air.turns
        if not turns:
            return self._alone
        sending = np.sort(sending)  # so that a listener adds its powers in one order on any placement
        turn = drawn_turns(self._keys[sending], self._slot, round, turns)
        _, together = np.unique(self._node[sending] * turns + turn, return_inverse=True)
        heard_w = self._heard_w[sending]
        others_w = np.bincount(together, heard_w)[together] - heard_w
        drowned = sending[heard_w / (self._noise_w + others_w) < self._air.least_sinr]
        causes = self._alone.copy()
        causes[drowned] = np.where(causes[drowned] == Cause.WEAK, Cause.WEAK, Cause.COLLIDED)
        return causes


class HalfRound(NamedTuple):
    turn: Ints
    """[rows] each node's turn."""
    counts: Ints
    """[drops] how many turns there are."""
    lengths_us: Floats
    """[drops, turns]. A drop that has fewer turns than others ends in zeros."""
    start_us: Floats
    """[drops] since the coordination began."""

    @property
    def turn_starts_us(self) -> Floats:
        return np.cumsum(np.column_stack([self.start_us, self.lengths_us]), axis=1)


def planned_turns(senders: Ints, listeners: Ints, rows: int) -> Ints:
    """[rows] in order, each sender takes the lowest turn that none of its listeners has given away."""
    order = np.argsort(senders, kind="stable")
    ends, heard_by = np.cumsum(np.bincount(senders, minlength=rows)).tolist(), listeners[order]
    taken, turns, first = [0] * rows, [], 0  # A listener's turns are the bits of an integer.
    for last in ends:
        own, busy = heard_by[first:last].tolist(), 0
        for listener in own:
            busy |= taken[listener]
        lowest_free = ~busy & (busy + 1)
        for listener in own:
            taken[listener] |= lowest_free
        turns.append(lowest_free.bit_length() - 1)
        first = last
    return np.array(turns)


class Turns:
    """Those of a batch of drops. Only planned turns need the graph's edges."""

    def __init__(self, air: Air, graph: Graph, seed: int, drops: range) -> None:
        self._air = air
        self._drop, link = np.divmod(np.arange(graph.rows), graph.links)
        self._counts = dict.fromkeys(ROLES, np.full(graph.drops, air.turns))
        if air.turns:
            self._keys = {role: turn_keys(seed, self._drop + drops.start, role, link) for role in ROLES}
            return
        self._plan: dict[Role, Ints] = {
            "tx": planned_turns(graph.tx, graph.rx, graph.rows),
            "rx": planned_turns(graph.rx, graph.tx, graph.rows),
        }
        self._counts = {role: self._plan[role].reshape(graph.drops, -1).max(axis=1) + 1 for role in ROLES}

    def half_rounds(self, slot: int, air_bytes: dict[Role, Floats]) -> tuple[list[HalfRound], Floats]:
        """Lay out a coordination, from what each node sent [rounds, rows].

        Give its half-rounds, and [drops, half-rounds + 1] the microseconds at their bounds.
        """
        air, halves, now_us = self._air, [], np.zeros(len(self._counts["tx"]))
        for round in range(1, len(air_bytes["tx"]) + 1):
            for role, counts in self._counts.items():
                turn = (
                    drawn_turns(self._keys[role], slot, round, air.turns) if air.turns else self._plan[role]
                )
                longest = np.zeros((len(counts), counts.max()))
                sent = air_bytes[role][round - 1]
                np.maximum.at(longest.ravel(), self._drop * counts.max() + turn, sent)
                exists = np.arange(counts.max()) < counts[:, None]
                lengths_us = exists * air.preamble_us + 8 * longest / air.control_mbps
                halves.append(HalfRound(turn, counts, lengths_us, now_us))
                now_us = halves[-1].turn_starts_us[:, -1] + air.turnaround_us
        return halves, np.column_stack([*(half.start_us for half in halves), now_us])
