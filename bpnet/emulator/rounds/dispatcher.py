"""The dispatcher places a scheme's nodes on a host group, calls the hosts, and gathers their answers.

Invariants:
- Frame batches pass from host to host unread.
- A half-round is one call to each host. All of a coordination's calls are sent before any is awaited.
- Nothing here grows with the edges, but for the graph that planned turns need, once a drop.
"""

import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bpnet.channel.air import Cause
from bpnet.channel.ledger import ROLES, Role
from bpnet.channel.receiver import Unheard
from bpnet.channel.sender import TracedFrame, after_decoding
from bpnet.emulator.decisions import widened
from bpnet.emulator.engine import ShownValues
from bpnet.emulator.failures import Failure, NodeError
from bpnet.emulator.host import FrameBatch
from bpnet.emulator.host_group import Future, HostCall, HostGroup, LocalHostGroup
from bpnet.emulator.placement import place
from bpnet.emulator.rounds.host import HostInfo, RoundHost, SlotOutput
from bpnet.emulator.scheme import Job
from bpnet.emulator.views import SlotInput
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.model.graph import Graph
from bpnet.model.links import Outcome
from bpnet.radio.world import Episode

_SCORED_HERE_UP_TO_LINKS = 16
"""So small a network is scored by a host in this process, as that takes less than a call to an actor."""


class Coordination(NamedTuple):
    patterns: Ints
    """[rows, K] what the TXs decided."""
    traced: list[TracedFrame]
    shown: list[ShownValues]
    sent_bytes: dict[Role, Floats]
    """[rounds, rows] what each node sent, where that sets the time of a coordination."""


class Dispatcher:
    def __init__(self, job: Job, episode: Episode, group: HostGroup) -> None:
        protocol = job.scheme.protocol
        self._job, self._episode = job, episode
        self._group = self._scorers = group
        self._host_infos = self._scored = self._begin(job, group)
        if group.size > 1 and episode.links <= _SCORED_HERE_UP_TO_LINKS:
            self._scorers = LocalHostGroup(1)
            self._scored = self._begin(replace(job, scheme=replace(job.scheme, protocol=None)), self._scorers)
        self._scored_users = [episode.users.of(each.scored) for each in self._scored]
        self._users = [
            {role: episode.users.of(rows) for role, rows in each.rows.items()} for each in self._host_infos
        ]
        self._holders = {
            role: [host for host, info in enumerate(self._host_infos) if role in info.rows] for role in ROLES
        }
        # Only a user's RX can have printed something that is worth a call of its own in every slot.
        self._rx_reports = bool(
            job.conditions.is_timed_by_frames
            or (protocol and not protocol.rx.__module__.startswith("bpnet."))
        )

    @property
    def degree(self) -> int:
        """The most neighbours that any node has."""
        return max(info.degree for info in self._host_infos)

    @property
    def graph(self) -> Graph:
        """It has edges only where turns are planned."""
        rx, tx = np.concatenate([info.edges for info in self._host_infos], axis=1)
        return Graph(len(self._job.drops), self._episode.links, rx, tx)

    def coordinate(self, slot: int, traced: Mask | None, watched: Mask | None) -> Coordination:
        """Play the rounds, and have the TXs decide. The masks [rows] say whose frames and values to keep."""
        group, rounds = self._group, self._job.scheme.rounds
        if self._job.scheme.protocol is None:
            weights = self._episode.weights[self._scored_users[0]]
            search = HostCall(RoundHost.search, slot, weights, self._episode.idle)
            (choices,) = group.get([group.send(0, search)])
            return Coordination(choices[:, None], [], [], {})
        self._feedback = self._episode.feedback().packed()
        posted: dict[int, list[Future[FrameBatch]]] = defaultdict(list)
        for round in range(1, rounds + 1):
            for role in ROLES:
                inbound, posted = posted, defaultdict(list)
                for host in self._holders[role]:
                    slot_input = self._slot_input(slot, role, host, traced, watched) if round == 1 else None
                    destinations = self._host_infos[host].destinations[role]
                    call = HostCall(RoundHost.step, role, round, slot_input)
                    outbound = group.step(host, call, inbound[host], max(len(destinations), 1))
                    for destination, frames in zip(destinations, outbound, strict=False):
                        posted[destination].append(frames)
        everyone = self._rx_reports or traced is not None or watched is not None
        hosts = range(group.size) if everyone else self._holders["tx"]
        asked = []
        for host in hosts:
            starts_now = not rounds and host in self._holders["tx"]
            slot_input = self._slot_input(slot, "tx", host, traced, watched) if starts_now else None
            asked.append(group.send(host, HostCall(RoundHost.close, slot_input), posted[host]))
        return self._gather(hosts, asked)

    def stand_by(self, slot: int) -> Ints:
        """Give [rows] what TXs play before their first decision holds."""
        hosts = self._holders["tx"]
        calls = [
            HostCall(RoundHost.stand_by, self._slot_input(slot, "tx", host, None, None)) for host in hosts
        ]
        return self._gather(hosts, list(map(self._group.send, hosts, calls))).patterns[:, 0]

    def score(self, slot: int, choices: Ints) -> Outcome:
        """Give the outcome of these choices for all users and rows, on the slot's true gains."""
        weights, idle, group = self._episode.weights, self._episode.idle, self._scorers
        asked = {}
        for host, (each, users) in enumerate(zip(self._scored, self._scored_users, strict=True)):
            if len(users):
                call = HostCall(RoundHost.score, slot, choices[each.disturbers], weights[users], idle)
                asked[host] = group.send(host, call)
        rates, utilities = np.zeros(len(weights)), np.zeros(self._episode.rows)
        interference = np.zeros((len(weights), len(self._job.world.links.objective.noise)))
        for host, outcome in zip(asked, group.get(list(asked.values())), strict=True):
            users = self._scored_users[host]
            rates[users], utilities[self._scored[host].scored], interference[users] = outcome
        utilities[idle] = 0.0
        return Outcome(rates, utilities, interference)

    def _begin(self, job: Job, group: HostGroup) -> list[HostInfo]:
        episode = self._episode
        placement = place(len(job.drops), episode.links, episode.positions, group.size)
        return group.begin(RoundHost, job, placement)

    def _slot_input(
        self, slot: int, role: Role, host: int, traced: Mask | None, watched: Mask | None
    ) -> SlotInput:
        rows = self._host_infos[host].rows[role]
        feedback = self._feedback[self._users[host][role]]
        return SlotInput(slot, feedback, traced, None if watched is None else watched[rows])

    def _gather(self, hosts: Sequence[int], asked: list[Future[SlotOutput | Failure]]) -> Coordination:
        outputs, job, rows = self._group.get(asked), self._job, self._episode.rows
        if failures := [each for each in outputs if isinstance(each, Failure)]:
            sys.stderr.write(min(failures).printed)
            raise NodeError(min(failures))
        timed = job.conditions.is_timed_by_frames
        sent_bytes = {role: np.zeros((job.scheme.rounds, rows)) for role in ROLES if timed}
        patterns, traced, shown = np.zeros((rows, 1), np.int64), [], []
        unheard: dict[Unheard, Cause] = {}
        for host, output in zip(hosts, outputs, strict=True):
            assert isinstance(output, SlotOutput)
            held = self._host_infos[host].rows
            if output.patterns is not None:
                patterns = widened(patterns, output.patterns.shape[1])
                patterns[held["tx"]] = widened(output.patterns, patterns.shape[1])
            for role, sent in output.sent_bytes.items():
                sent_bytes[role][:, held[role]] = sent
            traced += output.traced
            shown += output.shown
            unheard |= output.unheard
            if output.printed:
                sys.stderr.write(output.printed)
        traced.sort(key=lambda each: (each.drop, each.round, each.role == "rx", each.sender))
        if unheard:
            traced = [after_decoding(each, unheard, job.drops, self._episode.links) for each in traced]
        return Coordination(patterns, traced, shown, sent_bytes)
