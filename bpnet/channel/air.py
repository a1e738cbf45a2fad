"""The control channel on the air: which of its neighbours a listener can decode."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from bpnet import randomness
from bpnet.channel.ledger import OTHER, ROLES, Role
from bpnet.channel.ports import Ports
from bpnet.model.arrays import Floats, Ints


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


class Cause(IntEnum):
    """Why a listener did not decode a sender."""

    NONE = 0
    WEAK = 1
    COLLIDED = 2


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
