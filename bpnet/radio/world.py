"""A world, and the part of its drops that grows with the users alone: positions, weights and queues."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.model.feedback import Feedback
from bpnet.model.graph import UNREACHED, Users
from bpnet.model.links import Links
from bpnet.model.utilities import Utility
from bpnet.radio.networks import Network
from bpnet.radio.service import Service
from bpnet.radio.traffic import Queues, Traffic

QUEUE_RULES = ("queue", "delay", "backpressure")
_SAMPLED_PAIRS, _FEWEST_SAMPLED_LINKS = 640_000, 4
"""A sample looks at no more pairs than this, so it is quick even where every TX reaches every RX."""
_BYTES_A_PAIR, _BYTES_AN_EDGE = 170, 450


class Sample(NamedTuple):
    """The size of a drop: exact for a small network, and estimated from a few RXs of a large one."""

    degree: int
    """The most neighbours of a node."""
    edges: float
    pairs: float
    """Those that count for the true rates. In cells, both count once for each user."""

    @property
    def memory_bytes(self) -> float:
        """Roughly what the hosts of one drop need together, with one band and a light protocol."""
        return _BYTES_A_PAIR * self.pairs + _BYTES_AN_EDGE * self.edges


@dataclass(frozen=True)
class Weighting:
    """How the weights follow from the past: `fixed`, `marginal` or one of the queue rules."""

    base: Floats | float = 1.0
    rule: str = "fixed"
    utility: Utility = field(default_factory=Utility)
    first_average: float = 1.0
    average_step: float = 0.1


class Absence(NamedTuple):
    """These links are not there from the first to the last slot."""

    links: tuple[int, ...]
    first_slot: int
    last_slot: int


def presence(absences: tuple[Absence, ...], slots: int, links: int) -> Mask:
    """Give [slots, links] who is there."""
    present = np.ones((slots, links), bool)
    for absent, first, last in absences:
        present[first : last + 1, list(absent)] = False
    return present


@dataclass(frozen=True)
class World:
    links: Links
    network: Network
    seed: int = 1
    slots: int = 1
    weighting: Weighting = field(default_factory=Weighting)
    traffic: Traffic | None = None
    warmup_slots: int = 0
    """The first slots, which are played but left out of every mean."""
    absences: tuple[Absence, ...] = ()
    gain_error_db: float = 0.0
    gain_lag_slots: int = 0
    tx_sees_means: bool = False
    """Whether a TX knows only the mean gains of its edges to other links."""

    def absent(self, slot: int) -> Mask | None:
        """Give [links] which are absent in this slot, or None if all are there."""
        gone = [link for links, first, last in self.absences if first <= slot <= last for link in links]
        return np.isin(np.arange(len(self.links)), gone) if gone else None

    @property
    def present_slots(self) -> Ints:
        """[links] in how many slots after the warm-up each is present."""
        if not self.absences:
            return np.full(len(self.links), self.slots - self.warmup_slots)
        return presence(self.absences, self.slots, len(self.links))[self.warmup_slots :].sum(axis=0)

    def sample(self, drop: int) -> Sample:
        """It also tries drawing those gains, and so raises InputError if that cannot be done."""
        links = len(self.links)
        count = min(links, max(_SAMPLED_PAIRS // links, _FEWEST_SAMPLED_LINKS))
        chosen = np.zeros(links, bool)
        chosen[(2 * np.arange(count) + 1) * links // (2 * count)] = True
        pairs = self.network.pairs(self.seed, range(drop, drop + 1), chosen, np.zeros(links, bool))
        if pairs.graph.users_of(pairs.graph.rx).sum() <= _SAMPLED_PAIRS:  # Crowded cells have more.
            pairs.mixings(0)(0)
        edges = pairs.graph.only(pairs.is_edge)
        paths = (
            max(int(graph.users_of(graph.rx).sum()), 1) * links / count for graph in (edges, pairs.graph)
        )
        return Sample(edges.degree, *paths)


class Episode:
    """A batch of drops as it unfolds. Call `open` and then `settle` for each slot in turn."""

    def __init__(self, world: World, drops: range) -> None:
        self.world, self.drops = world, drops
        self.links, self.rows = len(world.links), len(drops) * len(world.links)
        self.positions = world.network.positions(world.seed, drops)
        self.users = world.network.users(world.seed, drops) or Users.of_pairs(len(drops), self.links)
        self._reached = self.users.cell != UNREACHED
        self._average = np.full(self._reached.shape, world.weighting.first_average)
        self.queues = None
        if world.traffic:
            there = presence(world.absences, world.slots if world.absences else 1, self.links)
            entries = self._reached[:, None] & there[:, self.users.cell].swapaxes(0, 1)
            self.queues = Queues(world.traffic, world.seed, drops, world.slots, entries)
        self.service = Service(self._reached.shape, len(world.links.objective.noise))

    def open(self, slot: int) -> None:
        """Draw the slot's arrivals, and set the users' `weights` and `idle`."""
        self._slot, absent = slot, self.world.absent(slot)
        self._present = self._reached if absent is None else self._reached & ~absent[self.users.cell]
        self._has_data = self._present
        weights = self._weights().ravel()
        if absent is not None and slot:
            weights = np.where(self._present.ravel(), weights, self.weights)
        self.weights: Floats = weights
        sending = self._present if self._pads else self._has_data
        self.idle: Ints = np.flatnonzero(self.users.sum_by_link(sending.astype(float)) == 0)
        """The rows of the links that have nothing to send in this slot. They radiate no data."""

    def feedback(self) -> Feedback:
        """Give what the nodes learn as a coordination begins."""
        backlog = self.queues.waiting.ravel() if self.queues else np.full(self._reached.size, np.inf)
        return Feedback(self.weights, *self.service.recent(), backlog)

    def settle(self, rates: Floats, interference: Floats) -> None:
        """Serve the queues at the rates [drops, users], and move the averages by what was delivered."""
        world, carried, waits = self.world, rates, self._present
        if self.queues:
            waits, carried = waits & (self.queues.waiting > 0), self.queues.serve(self._slot, rates)
        self.service.add(rates, carried, interference, waits, self._slot >= world.warmup_slots)
        counted = rates if world.traffic and world.traffic.idle_links_transmit else carried
        self._average += world.weighting.average_step * (counted - self._average) * self._present

    @property
    def _pads(self) -> bool:
        """Whether links without packets transmit all the same."""
        return bool(
            self.world.traffic and self.world.traffic.idle_links_transmit and not self.world.links.scheduler
        )

    def _weights(self) -> Floats:
        weighting, weights = self.world.weighting, np.ones_like(self._average)
        if self.queues:
            urgency = self.queues.admit(self._slot, weighting.rule)
            self._has_data = self._present & (urgency > 0)
            if weighting.rule in QUEUE_RULES:
                # A mean of 1 keeps u, and any price on power, at one scale as the queues grow.
                mean = urgency.mean(axis=1, keepdims=True, where=self._reached)
                weights = urgency / np.where(mean > 0, mean, 1.0)
        if weighting.rule == "marginal":
            weights = weighting.utility.marginal(self._average)
        if self.queues and not self._pads:
            # Only users with packets are served, so nobody need make room for the others.
            weights = weights * (urgency > 0)
        return weights * weighting.base
