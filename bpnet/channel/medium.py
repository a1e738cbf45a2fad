"""The conditions of the control channel, and its faults: it loses some deliveries and delays others."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bpnet import randomness
from bpnet.channel.air import Air
from bpnet.channel.ledger import ROLES
from bpnet.channel.ports import Ports
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.randomness import Stream

NEVER = 0
"""The arrival round of a lost delivery."""
_ROUNDING = 1e-9
"""A time that passes a whole number of slots by this share is taken to fill them exactly."""


@dataclass(frozen=True)
class Outage:
    """From the first to the last slot, either nodes fall silent or some links are cut off from the rest."""

    first_slot: int
    last_slot: int
    silent: tuple[tuple[str, int], ...] = ()
    """Each node's role and link. The controller counts as one link past the last."""
    cut_off: tuple[int, ...] = ()


@dataclass(frozen=True)
class Schedule:
    """Coordinations begin in every `hold_slots`-th slot, and their decisions hold `wait_slots` later."""

    slot_ms: float
    wait_slots: int
    hold_slots: int


@dataclass(frozen=True)
class Conditions:
    precision_bits: int = 64
    loss: float = 0.0
    burst_rounds: float = 0.0
    """The mean length of a run of losses on an edge. With 0, every delivery is lost on its own."""
    range_m: float = math.inf
    delay_rounds: int = 0
    delay_probability: float = 1.0
    outages: tuple[Outage, ...] = ()
    slot_ms: float = 10.0
    every_slots: int = 1
    latency_ms: float | None = None
    """One way, on a backhaul."""
    air: Air | None = None
    stop_when_silent: bool = False
    """Whether a coordination is charged only up to its last frame."""
    jitter_ms: float = 0.0
    """This and the next two are for event-driven nodes."""
    compute_us: float = 0.0
    start_spread_us: float = 0.0

    @property
    def medium(self) -> str:
        return "air" if self.air else "ideal" if self.latency_ms is None else "backhaul"

    @property
    def is_timed_by_frames(self) -> bool:
        return bool(self.air or self.stop_when_silent)

    def backhaul_ms(self, rounds: int) -> float:
        return 2 * rounds * (self.latency_ms or 0.0)

    def slots_for(self, time_ms: ArrayLike) -> Ints:
        """Give how many slots begin within these times."""
        return np.ceil(np.minimum(np.divide(time_ms, self.slot_ms) * (1 - _ROUNDING), 2**62)).astype(np.int64)

    def schedule(self, rounds: int) -> Schedule:
        wait_slots = int(self.slots_for(self.backhaul_ms(rounds)))
        return Schedule(self.slot_ms, wait_slots, max(self.every_slots, wait_slots) if rounds else 1)

    @property
    def faultless(self) -> bool:
        return not (self.loss or self.delay_rounds or self.outages or self.range_m < math.inf)

    def blocked(self, slot: int, role: str, sender: Ints, listener: Ints, distance_m: Floats | None) -> Mask:
        """Give the deliveries that the range or an outage loses. Senders and listeners are links."""
        blocked = np.zeros(len(listener), bool) if distance_m is None else distance_m > self.range_m
        for outage in self.outages:
            if outage.first_slot <= slot <= outage.last_slot:
                blocked |= np.isin(sender, [link for each, link in outage.silent if each == role])
                blocked |= np.isin(sender, outage.cut_off) != np.isin(listener, outage.cut_off)
        return blocked


class Faults:
    """What befalls the frames of one role on one host. Each is keyed by the edge, never by the host."""

    def __init__(self, conditions: Conditions, ports: Ports, seed: int) -> None:
        self._conditions, self._ports = conditions, ports
        rows = ports.rows[ports.node]
        self._sender, self._listener = rows % ports.links, ports.far_row % ports.links
        self._keys = randomness.key(
            seed, ports.drop_of(rows), ROLES.index(ports.role), self._sender, self._listener
        )
        self._in_burst: Mask | None = None

    def begin(self, slot: int, round: int) -> None:
        """Call once for each half-round in which these nodes may send."""
        self._round = round
        self._now = randomness.key(self._keys, slot, round)
        self._sent = np.zeros(len(self._keys), np.int64)
        role, distance_m = self._ports.role, self._ports.distance_m
        cut = self._conditions.blocked(slot, role, self._sender, self._listener, distance_m)
        self._blocked = cut | self._bursts()

    def arrival_rounds(self, ports: Ints) -> Ints:
        """When a frame on each of these distinct ports arrives, or NEVER."""
        conditions = self._conditions
        keys = randomness.key(self._now[ports], self._sent[ports])
        self._sent[ports] += 1
        lost = self._blocked[ports]
        if conditions.loss and not conditions.burst_rounds:
            lost |= randomness.uniform(keys, Stream.LOSS) < conditions.loss
        arrival = np.full(len(ports), self._round)
        if conditions.delay_rounds:
            arrival[randomness.uniform(keys, Stream.DELAY) < conditions.delay_probability] += (
                conditions.delay_rounds
            )
        return np.where(lost, NEVER, arrival)

    def _bursts(self) -> Mask | bool:
        """A two-state Markov chain: now and then an edge draws afresh whether it is down."""
        loss, length = self._conditions.loss, self._conditions.burst_rounds
        if not (loss and length):
            return False
        down = randomness.uniform(self._now, Stream.BURST, 0) < loss
        if self._in_burst is not None:
            redraws = randomness.uniform(self._now, Stream.BURST, 1) * length * (1 - loss) < 1
            down = np.where(redraws, down, self._in_burst)
        self._in_burst = down
        return down
