"""These are all the calls that a coordinator makes to a host. They are plain data, and so reach actors."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from bpnet.channel.ledger import Role
from bpnet.emulator.failures import Failure
from bpnet.emulator.host import FrameBatch, Host, HostCounters, HostInfo, SlotOutput
from bpnet.emulator.stepper import SlotInput
from bpnet.model.arrays import Floats, Ints

Answer = TypeVar("Answer")


class HostCall(ABC, Generic[Answer]):
    @abstractmethod
    def run(self, host: Host, inbound: Sequence[FrameBatch]) -> Answer:
        """`inbound` holds the frame batches that other hosts made for this one in the last half-round."""


@dataclass(frozen=True, kw_only=True)
class BeginBatch(HostCall[HostInfo]):
    """Its `inbound` holds one function, which unpacks the job and the placement where the host runs."""

    index: int

    def run(self, host: Host, inbound: Sequence[Any]) -> HostInfo:
        job, placement = inbound[0]()
        return host.begin(job, self.index, placement)


@dataclass(frozen=True, kw_only=True)
class Step(HostCall[list[FrameBatch]]):
    role: Role
    round: int
    slot_input: SlotInput | None

    def run(self, host: Host, inbound: Sequence[FrameBatch]) -> list[FrameBatch]:
        return host.step(self.role, self.round, self.slot_input, inbound)


@dataclass(frozen=True, kw_only=True)
class Decide(HostCall[SlotOutput | Failure]):
    slot_input: SlotInput | None
    """For TXs that have had no round in which to get it."""

    def run(self, host: Host, inbound: Sequence[FrameBatch]) -> SlotOutput | Failure:
        return host.close(self.slot_input, inbound)


@dataclass(frozen=True, kw_only=True)
class StandBy(HostCall[SlotOutput | Failure]):
    slot_input: SlotInput

    def run(self, host: Host, inbound: Sequence[FrameBatch]) -> SlotOutput | Failure:
        return host.stand_by(self.slot_input)


@dataclass(frozen=True, kw_only=True)
class CentralSearch(HostCall[Ints]):
    slot: int
    weights: Floats
    idle: Ints

    def run(self, host: Host, inbound: Sequence[FrameBatch]) -> Ints:
        return host.search(self.slot, self.weights, self.idle)


@dataclass(frozen=True, kw_only=True)
class Score(HostCall[tuple[Floats, Floats]]):
    slot: int
    choices: Ints
    weights: Floats
    idle: Ints

    def run(self, host: Host, inbound: Sequence[FrameBatch]) -> tuple[Floats, Floats]:
        return host.score(self.slot, self.choices, self.weights, self.idle)


class EndBatch(HostCall[HostCounters]):
    def run(self, host: Host, inbound: Sequence[FrameBatch]) -> HostCounters:
        return host.end()
