"""The nodes of one role on one host, in either form of the node API."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnet.channel.air import ReceiverModel
from bpnet.channel.frames import Codec
from bpnet.channel.ledger import Ledger
from bpnet.channel.receiver import FrameReceiver
from bpnet.channel.sender import FrameSender
from bpnet.emulator.decisions import LONGEST_PATTERN, as_patterns, stacked
from bpnet.emulator.engine import ShownValues
from bpnet.emulator.failures import BadDecision, BrokenRule
from bpnet.emulator.placement import Shard
from bpnet.emulator.scheme import Job
from bpnet.emulator.views import SlotInput, groups_of, views_of
from bpnet.errors import shown
from bpnet.model.arrays import Ints
from bpnet.node.view import Site
from bpnet.radio.region import Region


class Stepper(ABC):
    def __init__(self, job: Job, node_class: Any, shard: Shard, region: Region, ledger: Ledger) -> None:
        scheme, conditions, links, seed = job.scheme, job.conditions, job.world.links, job.world.seed
        assert scheme.protocol
        self.node_class, self.ports, self._edges, self._region = node_class, shard.ports, shard.edges, region
        self.send_if, self._world = scheme.protocol.send_if, job.world
        ports, receiver_model = shard.ports, None
        if conditions.air:
            loudest_w = links.power_w(links.candidates).max(axis=1)
            receiver_model = ReceiverModel(
                conditions.air, ports, seed, loudest_w, links.objective.noise.sum()
            )
        self.codec = Codec(scheme.protocol.kinds, ports.links, conditions.precision_bits)
        self.frame_sender = FrameSender(ports, self.codec, ledger, conditions, seed, scheme.rounds)
        self.frame_receiver = FrameReceiver(ports, self.codec, ledger, scheme.rounds, receiver_model)
        self.first_port = np.searchsorted(ports.node, np.arange(len(ports.rows) + 1))
        self.groups = groups_of(job, shard)
        self.nodes: list[Any] = []
        self.shown: list[ShownValues] = []
        self.active = slice(0, len(ports.rows))
        """The nodes whose code is running, and so are to blame for an error."""
        self.round = 0
        self.may_send = False

    def start(self, slot_input: SlotInput) -> None:
        self.slot_input, self.round = slot_input, 0
        mixing = self._region.known(slot_input.slot, self._edges, self.ports.role == "rx")
        self._absent = self._world.absent(slot_input.slot)
        if self.frame_receiver.receiver_model:
            self.frame_receiver.receiver_model.tune(
                slot_input.slot, self._region.true_gains(slot_input.slot, self._edges)
            )
        self.views = views_of(self.groups, slot_input.slot, mixing, slot_input.feedback)
        self._start()

    def step(self, round: int, mail_of: int) -> dict[int, bytes]:
        """Step every node with what arrives in round `mail_of`, and give a frame batch for each host."""
        self.round, self.may_send = round, True
        for view in self.views:
            view.round = round
        self.frame_sender.begin(self.slot_input.slot, round, self.slot_input.traced, self._absent)
        self.frame_receiver.receive(mail_of, self.slot_input.traced)
        self._step(mail_of)
        self.may_send = False
        return self.frame_sender.frame_batches()

    def decide(self, rounds: int) -> Ints:
        """Give [nodes, K] the slot patterns of the TXs."""
        self._end_rounds(rounds)
        return stacked(self._decide(rounds))

    def observe(self, rounds: int) -> Iterator[tuple[Any, tuple[int, ...]]]:
        """In place of `decide`, give what each TX object observes, and the leading axes that are due."""
        self._end_rounds(rounds)
        return self._observe(rounds)

    def dismiss(self) -> None:
        self.nodes = []

    def check_may_send(self) -> None:
        if not self.may_send:
            raise BrokenRule("A node can send only from step(): nobody is listening at any other time.")

    def keep_shown(self, name: str, nodes: slice, values: Any) -> None:
        """Only a watched node must show numbers. A trace passes over the rest, and so never ends a run."""
        watched, traced = self.slot_input.watched, self.slot_input.traced
        if watched is None and traced is None:
            return
        rows = self.ports.rows[nodes]
        watched = np.zeros(len(rows), bool) if watched is None else watched[nodes]
        kept = watched if traced is None else watched | traced[rows]
        if not kept.any():
            return
        if (numbers := _real_numbers(values, len(rows))) is not None:
            self.shown.append(ShownValues(self.ports.role, self.round, str(name), rows[kept], numbers[kept]))
        elif watched.any():
            raise BrokenRule(f"show('{name}') takes real numbers, with a leading axis in the batch form.")

    def checked_patterns(self, given: Any, site: Site, shape: tuple[int, ...]) -> Ints:
        """Give [nodes, K] from what `decide` returned. `shape` is that of one candidate for each node."""
        count = site.candidates.shape[1]
        if (patterns := as_patterns(given, count, shape)) is None:
            wanted = f"an array of {shape[0]} whole number(s)" if shape else "a whole number"
            raise BadDecision(
                f"{self.node_class.__name__}.decide returned {shown(given, 80)}. It must return the index "
                f"of a candidate: {wanted} from 0 to {count - 1}. For a slot pattern, give 1 to "
                f"{LONGEST_PATTERN} indices {'in each row' if shape else 'in a list'}.",
                self.node_class.decide,
            )
        return patterns

    def _end_rounds(self, rounds: int) -> None:
        self.round = rounds + 1
        self.frame_receiver.receive(rounds, self.slot_input.traced)

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _step(self, mail_of: int) -> None: ...

    @abstractmethod
    def _decide(self, mail_of: int) -> list[Ints]: ...

    @abstractmethod
    def _observe(self, mail_of: int) -> Iterator[tuple[Any, tuple[int, ...]]]: ...


def _real_numbers(given: Any, nodes: int) -> NDArray[Any] | None:
    """Give [nodes, ...] numbers that a trace can hold, or None."""
    try:
        values = np.asarray(given)
    except Exception:  # A user's object may raise anything when it is asked for an array.
        return None
    if values.dtype.kind not in "fiub" or values.shape[:1] != (nodes,):
        return None
    return values.astype(float) if values.dtype == np.longdouble else values
