"""The first host plays nature for a whole batch: it has each drop's loop and medium, and scores the slots."""

from typing import NamedTuple

import numpy as np

from bpnet.channel.addresses import CONTROLLER
from bpnet.channel.ledger import ROLES, Count, Ledger
from bpnet.channel.traced_events import TracedEvent
from bpnet.emulator.decisions import NO_ENTRY
from bpnet.emulator.events.air import AirMedium
from bpnet.emulator.events.drop import Drop
from bpnet.emulator.events.line import handlers_of
from bpnet.emulator.events.loop import Calls, EventLoop
from bpnet.emulator.events.medium import Backhaul
from bpnet.emulator.events.surroundings import Surroundings
from bpnet.emulator.events.transmissions import AirUse
from bpnet.emulator.failures import users_problem
from bpnet.emulator.host import HostCounters
from bpnet.emulator.scheme import Job
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.model.changes import full_reuse_choices
from bpnet.model.feedback import Feedback
from bpnet.model.graph import Users
from bpnet.model.links import Outcome, Slot


class SlotStart(NamedTuple):
    """What the coordinator knows as a slot begins."""

    slot: int
    feedback: Floats
    """That of all users, packed."""
    idle: Ints
    """The rows that have nothing to send."""
    sendable: Floats
    """[drops, users] the rate that would empty each queue."""
    refilled: Mask
    """[drops, links] where a packet has reached an empty queue."""
    traced: Mask | None
    """[rows]."""


class SlotEnd(NamedTuple):
    choices: Ints
    outcome: Outcome
    frame_share: Floats
    """[drops, links] the share of the slot in which a link's nodes sent frames on the air."""
    events: list[TracedEvent]
    printed: str = ""


class Nature:
    def __init__(self, job: Job, around: Surroundings) -> None:
        protocol, links, positions = job.scheme.protocol, len(job.world.links), around.region.positions
        assert protocol
        self._job, self._around, self._loops, neighbours = job, around, list[EventLoop](), around.neighbours()
        handlers = [handlers_of(protocol.tx), handlers_of(protocol.rx)] * links
        handlers.append(handlers_of(protocol.controller))
        for place, number in enumerate(job.drops):
            rows = slice(place * links, (place + 1) * links)
            drop = Drop(job, number, neighbours[rows], None if positions is None else positions[:, rows])
            self._loops.append(
                EventLoop(drop, (AirMedium if job.conditions.air else Backhaul)(drop), handlers)
            )

    def open_slot(self, start: SlotStart) -> list[Calls]:
        """Give each drop's calls of this slot."""
        self._start = start
        reaches = self._around.reaches(start.slot) if self._job.conditions.air else []
        traced = None if start.traced is None else start.traced.reshape(len(self._loops), -1)
        for place, loop in enumerate(self._loops):
            loop.drop.open(start.slot, None if traced is None else traced[place])
            if isinstance(loop.medium, AirMedium):
                loop.medium.open_slot(reaches[place], start.sendable[place])
        refilled = (np.flatnonzero(each).tolist() for each in start.refilled)
        return [loop.play_slot(links) for loop, links in zip(self._loops, refilled, strict=True)]

    def close_slot(self) -> SlotEnd:
        """Score the slot, once all its calls have been made."""
        weights = Feedback.unpacked(self._start.feedback).weight
        end = self._on_the_air(weights) if self._job.conditions.air else self._in_slots(weights)
        end.outcome.utilities[self._start.idle] = 0.0
        for loop in self._loops:
            end.events.extend(loop.drop.traced)
            loop.drop.traced = []
        return end

    def counters(self, carried_bytes: int) -> HostCounters:
        graph, links = self._around.graph, len(self._job.world.links)
        ledger, sent = Ledger(np.arange(graph.rows)), np.zeros((2, graph.drops, 2 * links + 1), np.int64)
        for place, loop in enumerate(self._loops):
            first = place * links
            for kind, counts in loop.medium.mail.counts(loop.medium.on_air()).items():
                for end, role in enumerate(ROLES):
                    ledger.add_counts((role, 0, kind), slice(first, first + links), counts[:, end:-1:2])
                ledger.add_counts((CONTROLLER, 0, kind), slice(first, first + 1), counts[:, -1:])
                sent[:, place] += counts[Count.BROADCASTS] + counts[Count.UNICASTS], counts[Count.BYTES]
        # A link waits for both nodes of each neighbour, and for the controller.
        around = (sent[..., :-1:2] + sent[..., 1::2]).reshape(2, -1)[:, graph.tx]
        nearby = sent[..., -1].repeat(links, axis=1) * (graph.users_of(ledger.rows) > 0)
        np.add.at(nearby.T, graph.rx, around.T)
        undecoded = np.array([loop.medium.mail.undecoded for loop in self._loops])
        return HostCounters(ledger, [(ledger.rows, nearby)], undecoded, carried_bytes)

    def dismiss(self) -> None:
        for loop in self._loops:
            loop.drop.agenda.clear()

    def _on_the_air(self, weights: Floats) -> SlotEnd:
        world = self._job.world
        ends = [loop.medium.close_slot() for loop in self._loops if isinstance(loop.medium, AirMedium)]
        rates = np.concatenate([rates for rates, _ in ends])
        use = AirUse(*map(np.concatenate, zip(*(use for _, use in ends), strict=True)))
        # With weights over time, a slot is worth its weighted sum of rates.
        values = world.weighting.utility(rates) if world.weighting.rule == "fixed" else rates
        utilities = weights * values - world.links.price_per_w * use.power_w
        outcome = Outcome(rates, utilities, use.interference_w[:, None])
        return SlotEnd(use.choices, outcome, use.frame_share.reshape(len(ends), -1), [])

    def _in_slots(self, weights: Floats) -> SlotEnd:
        region, links, slot = self._around.region, self._job.world.links, self._start.slot
        graph = region.graph
        users = (graph.users or Users.of_pairs(graph.drops, graph.links)).of(graph.receivers)
        choices = np.ravel(
            [loop.medium.close_slot() for loop in self._loops if isinstance(loop.medium, Backhaul)]
        )
        outcome = Outcome(
            np.zeros(len(weights)), np.zeros(graph.rows), np.zeros((len(weights), len(links.objective.noise)))
        )
        with users_problem():
            if (choices[graph.receivers] == NO_ENTRY).any():
                known = region.known(slot, np.arange(len(graph.rx)), at_rx=False)
                stand_by = full_reuse_choices(Slot(links, graph, known, weights[users]))
                choices = np.where(choices == NO_ENTRY, stand_by, choices)
            choices = np.maximum(choices, 0)
            if len(users):
                scored = region.truth(slot, weights[users], self._start.idle).outcome(choices)
                outcome.rates[users], outcome.utilities[graph.receivers], outcome.interference[users] = scored
        return SlotEnd(choices, outcome, np.zeros((graph.drops, graph.links)), [])
