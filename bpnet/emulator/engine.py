"""An engine plays the slots of a batch on a host group, for its coordinator.

There are two: `rounds/` steps all nodes together, and `events/` calls each node when something befalls it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnet.channel.air import HalfRound
from bpnet.channel.ledger import Ledger, Role
from bpnet.channel.sender import TracedFrame
from bpnet.channel.traced_events import TracedEvent
from bpnet.emulator.host import Host
from bpnet.emulator.host_group import HostCall, HostGroup, LastCall
from bpnet.emulator.scheme import Job
from bpnet.errors import RunError
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.model.links import Outcome
from bpnet.radio.world import Episode


class TimeSpent(NamedTuple):
    """The time that a batch's coordinations took."""

    coordination_ms: Floats
    """[drops, slots], 0 where none begins."""
    data_share: Floats
    """[drops, slots] the share of each slot in which data moved."""
    overruns: Ints
    """[drops] periods that coordination filled."""


class Timing(NamedTuple):
    """The time of one coordination."""

    first_slots: Ints
    """[drops] from which slot its decisions hold."""
    half_rounds: list[HalfRound]
    """Their turns, if it is on the air."""
    charged: Ints
    """[drops] how many of its half-rounds were paid for."""


class ShownValues(NamedTuple):
    role: Role
    round: int
    """0 in `start`, and one past the last round in `decide`."""
    name: str
    rows: Ints
    values: NDArray[Any]


class SlotRecord(NamedTuple):
    """The choices in force in a slot, and the records of a coordination that began in it."""

    choices: Ints
    patterns: Ints | None = None
    traced: Sequence[TracedFrame] = ()
    shown: Sequence[ShownValues] = ()
    timing: Timing | None = None
    events: Sequence[TracedEvent] = ()
    """Of event-driven nodes: the records that were completed in this slot."""


class Counts(NamedTuple):
    """What all hosts have counted."""

    ledger: Ledger
    nearby: Ints
    """[2, drops, links] frames and bytes sent by all the neighbours of a link's RX and of its TX."""
    undecoded: Ints
    """[drops, Cause] deliveries that the air lost."""
    carried_bytes: int


class Engine(ABC):
    def __init__(self, job: Job, episode: Episode, group: HostGroup) -> None:
        self._job, self._episode, self._group = job, episode, group
        shape = (len(job.drops), job.world.slots)
        self.spent = TimeSpent(np.zeros(shape), np.ones(shape), np.zeros(len(job.drops), np.int64))

    @abstractmethod
    def play(self, slot: int, traced: Mask | None, watched: Mask | None) -> tuple[SlotRecord, Outcome]:
        """Play the slot that the episode has opened. The outcome's rates are those that were delivered.

        The masks [rows] are those that `Recorder.wants` gives.
        """

    def counts(self, last: bool = False) -> Counts:
        """Add up what the hosts have counted so far. The `last` call ends the batch."""
        call, episode = LastCall() if last else HostCall(Host.counters), self._episode
        counters = self._group.get([self._group.send(host, call) for host in range(self._group.size)])
        ledger, nearby = Ledger(np.arange(episode.rows)), np.zeros((2, episode.rows), np.int64)
        for each in counters:
            ledger.merge(each.ledger)
            for rows, amounts in each.nearby:
                nearby[:, rows] += amounts
        if not ledger.balances():
            raise RunError("The ledger does not balance: a frame was neither received, lost nor late.")
        undecoded = np.sum([each.undecoded for each in counters], axis=0)
        carried_bytes = sum(each.carried_bytes for each in counters)
        return Counts(ledger, nearby.reshape(2, -1, episode.links), undecoded, carried_bytes)
