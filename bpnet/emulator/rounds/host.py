"""This host steps round-based nodes, and plays nature around them.

Invariants:
- A host draws the gains that concern its own nodes. A node sees those of its edges, and no others.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bpnet.channel.air import Cause
from bpnet.channel.ledger import OTHER, ROLES, Count, Ledger, Role
from bpnet.channel.receiver import Unheard
from bpnet.channel.sender import TracedFrame
from bpnet.emulator.engine import ShownValues
from bpnet.emulator.failures import ERRORS_OF_SHAPE, Failure, Stuck, explain, users_problem
from bpnet.emulator.host import FrameBatch, Host, HostCounters
from bpnet.emulator.placement import Placement, Shard, wire
from bpnet.emulator.rounds.agents import Agents
from bpnet.emulator.rounds.batch_stepper import BatchStepper
from bpnet.emulator.rounds.plain_stepper import PlainStepper
from bpnet.emulator.rounds.planning import static_patterns
from bpnet.emulator.rounds.stepper import Stepper
from bpnet.emulator.scheme import Job
from bpnet.emulator.views import SlotInput
from bpnet.errors import InputError
from bpnet.model.arrays import Floats, Ints
from bpnet.model.links import Outcome
from bpnet.node.batch import BatchNode
from bpnet.radio.region import Region

_GROUP_WORK = 2**18
"""Like nodes are stepped together up to about this many numbers, so that their arrays stay in cache."""
_ON_CELLS = (
    "\nAs it is, this protocol cannot run on cells. There z has an entry for each user and band, and cells "
    "differ in their numbers of users."
)


class HostInfo(NamedTuple):
    """What a host has found out about its share of a batch."""

    rows: dict[Role, Ints]
    """Its nodes, in the order in which it takes their weights and gives their choices."""
    destinations: dict[Role, list[int]]
    degree: int
    scored: Ints
    """The rows of its RXs, which it can score from the choices of the `disturbers`."""
    disturbers: Ints
    edges: Ints
    """[2, E] the RX and the TX of its RXs' edges, if turns have to be planned."""


class SlotOutput(NamedTuple):
    """What a host hands to the coordinator when a coordination ends."""

    patterns: Ints | None
    traced: list[TracedFrame]
    unheard: dict[Unheard, Cause]
    shown: list[ShownValues]
    sent_bytes: dict[Role, Floats]
    printed: str


class RoundHost(Host):
    def __init__(self, keeps_output: bool = False) -> None:
        super().__init__(keeps_output)
        self._steppers: dict[Role, Stepper] = {}
        self._standby: Stepper | None = None
        self._agents: Agents | None = None

    def begin(self, index: int, *shipped: Callable[[], tuple[Job, Placement]]) -> HostInfo:
        job, placement = shipped[0]()
        self._job, self._index = job, index
        own = {role: placement[role] == index for role in ROLES}
        protocol, air = job.scheme.protocol, job.conditions.air
        self._region = region = Region(job.world, job.drops, own["rx"], own["tx"])
        self._ledger = Ledger(np.flatnonzero(own["rx"] | own["tx"]))
        # A cell without users has no edges, and no nodes.
        own = {role: rows & (region.graph.users_of(np.arange(len(rows))) > 0) for role, rows in own.items()}
        self._shards: dict[Role, Shard] = {
            role: wire(
                region.graph,
                region.positions,
                job.drops,
                placement,
                index,
                role,
                job.world.links.counts,
                self._group_size,
            )
            for role in ROLES
            # Without rounds, RXs are never stepped.
            if protocol and own[role].any() and (job.scheme.rounds or role == "tx")
        }
        for role, shard in self._shards.items():
            self._steppers[role] = self._stepper(getattr(protocol, role), shard)
        if protocol and protocol.agent_policy is not None and "tx" in self._steppers:
            self._agents = Agents(self._steppers["tx"], protocol.agent_policy)
        self._disturbers = np.flatnonzero(np.bincount(region.scored.tx))
        edges, planned = region.graph, own["rx"][region.graph.rx] & bool(air and not air.turns)
        return HostInfo(
            {role: shard.ports.rows for role, shard in self._shards.items()},
            {role: shard.destinations for role, shard in self._shards.items()},
            edges.degree,
            region.scored.receivers,
            self._disturbers,
            np.stack([edges.rx[planned], edges.tx[planned]]),
        )

    def step(
        self, role: Role, round: int, slot_input: SlotInput | None, *frames: FrameBatch
    ) -> list[FrameBatch]:
        """Play a half-round. Give a frame batch for each of the shard's destinations, and at least one."""
        stepper, destinations, sent = self._steppers[role], self._shards[role].destinations, {}
        if self._accept(stepper, frames):
            with self._running(partial(self._blame, stepper)):
                if slot_input:
                    stepper.start(slot_input)
                sent = stepper.step(round, round - (role == "tx"))
        if self._failure:
            return [self._failure] * max(len(destinations), 1)
        if self._index in sent:
            self._steppers[OTHER[role]].frame_receiver.accept([sent.pop(self._index)])
        self._carried_bytes += sum(map(len, sent.values()))
        return [sent.get(host, b"") for host in destinations] or [b""]

    def close(self, slot_input: SlotInput | None, *frames: FrameBatch) -> SlotOutput | Failure:
        """Have the TXs decide, and hand over the records. Without rounds, `slot_input` comes only now."""
        stepper, patterns = self._steppers.get("tx"), None
        if stepper and self._accept(stepper, frames):
            with self._running(partial(self._blame, stepper)):
                if slot_input:
                    stepper.start(slot_input)
                patterns = (self._agents or stepper).decide(self._job.scheme.rounds)
        if self._failure:
            return self._failure
        output = SlotOutput(patterns, [], {}, [], {}, self._take_output())
        for role, each in self._steppers.items():
            output.traced.extend(each.frame_sender.traced)
            output.unheard.update(each.frame_receiver.unheard)
            output.shown.extend(each.shown)
            each.frame_sender.traced, each.frame_receiver.unheard, each.shown = [], {}, []
            if self._job.conditions.is_timed_by_frames:
                output.sent_bytes[role] = each.frame_sender.sent_bytes()
        return output

    def agents(self) -> Agents | None:
        """Its TXs, if a policy decides for them. Only an environment asks, and its host is in its process."""
        return self._agents

    def stand_by(self, slot_input: SlotInput) -> SlotOutput | Failure:
        """What the TXs play while no decision has arrived."""
        if slot_input.slot == 0:
            self._standby = self._stepper(self._job.scheme.standby, self._shards["tx"])
        assert self._standby
        with self._running(partial(self._blame, self._standby)):
            self._standby.start(slot_input)
            patterns = self._standby.decide(0)
        return self._failure or SlotOutput(patterns, [], {}, [], {}, "")

    def search(self, slot: int, weights: Floats, idle: Ints) -> Ints:
        """The choices of a centralised scheme, whose one host holds every row."""
        job = self._job
        if job.scheme.search:
            with users_problem():
                return job.scheme.search(self._region.truth(slot, weights, idle))
        if slot == 0:
            self._planned = static_patterns(job.world, job.drops, int(job.scheme.options["phases"]))
        return self._planned[:, slot % self._planned.shape[1]]

    def score(self, slot: int, choices: Ints, weights: Floats, idle: Ints) -> Outcome:
        """Give the outcome at its RXs, from the weights and the choices of their disturbers."""
        chosen = np.zeros(self._region.graph.rows, np.int64)
        chosen[self._disturbers] = choices
        with users_problem():
            return self._region.truth(slot, weights, idle).outcome(chosen)

    def counters(self) -> HostCounters:
        undecoded = np.zeros((len(self._job.drops), len(Cause)), np.int64)
        undecoded += sum(each.frame_receiver.undecoded for each in self._steppers.values())
        nearby = [self._sent_around(role, shard) for role, shard in self._shards.items()]
        self._ledger.post()
        return HostCounters(self._ledger, nearby, undecoded, self._carried_bytes)

    def dismiss(self) -> None:
        for stepper in filter(None, [*self._steppers.values(), self._standby]):
            stepper.dismiss()

    def _group_size(self, neighbours: int) -> int:
        job = self._job
        return 1 if job.alone else max(int(_GROUP_WORK // job.scheme.work(job.world.links, neighbours)), 1)

    def _stepper(self, node_class: Any, shard: Shard) -> Stepper:
        form = BatchStepper if issubclass(node_class, BatchNode) else PlainStepper
        return form(self._job, node_class, shard, self._region, self._ledger)

    def _sent_around(self, role: Role, shard: Shard) -> tuple[Ints, Ints]:
        ports = shard.ports
        sent = self._ledger.total(role)[:, self._ledger.places(ports.rows)]
        amounts = (sent[Count.BROADCASTS] + sent[Count.UNICASTS], sent[Count.BYTES])
        rows = np.flatnonzero(np.bincount(ports.far_row))
        around = [np.bincount(ports.far_row, amount[ports.node])[rows] for amount in amounts]
        return rows, np.array(around).astype(np.int64)

    def _accept(self, stepper: Stepper, frames: Sequence[FrameBatch]) -> bool:
        failures = [each for each in (*frames, self._failure) if isinstance(each, Failure)]
        if failures:
            self._failure = min(failures)
        else:
            stepper.frame_receiver.accept(each for each in frames if isinstance(each, bytes) and each)
        return not failures

    def _blame(self, stepper: Stepper, error: BaseException) -> Failure:
        ports, round = stepper.ports, stepper.round
        rows = ports.rows[stepper.active]
        links, drops = (tuple(np.unique(each).tolist()) for each in (rows % ports.links, ports.drop_of(rows)))
        over = round > self._job.scheme.rounds
        moment = f"at the decision after round {round - 1}" if over else f"round {round}"
        moment = moment if round else "at the start, before round 1"
        half_round = 2 * max(round, 1) + (ports.role == "rx")
        stuck, explanation = isinstance(error, Stuck), explain(error)
        misshapen = isinstance(error, ERRORS_OF_SHAPE) and not isinstance(error, InputError)
        if misshapen and self._job.world.links.scheduler:
            explanation += _ON_CELLS
        return Failure(
            stepper.slot_input.slot, half_round, links, drops, ports.role, moment, explanation, stuck
        )
