"""A host group is the set of hosts that one coordinator drives, in its own process or elsewhere."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast

from bpnet.emulator.host import FrameBatch, Host, HostCounters
from bpnet.emulator.placement import Placement
from bpnet.emulator.scheme import Job
from bpnet.errors import RunError

Answer = TypeVar("Answer")
AnyHost = TypeVar("AnyHost", bound=Host)
P = ParamSpec("P")


class HostCall(Generic[Answer]):
    """A method of a host with its arguments. It is plain data, so it crosses to an actor as it is."""

    def __init__(
        self, method: Callable[Concatenate[AnyHost, P], Answer], *args: P.args, **_: P.kwargs
    ) -> None:
        self.name: str = method.__name__
        self.args: tuple[Any, ...] = args


class FirstCall(HostCall[Any]):
    """The first call of a batch makes a new host of this kind."""

    def __init__(self, kind: type[Host], index: int) -> None:
        self.kind, self.name, self.args = kind, "begin", (index,)


class LastCall(HostCall[HostCounters]):
    """The last call of a batch takes the host's counters, and dismisses it."""

    def __init__(self) -> None:
        super().__init__(Host.counters)


class HostRunner:
    """It runs calls on the host of the present batch, in this process."""

    def __init__(self, keeps_output: bool = False) -> None:
        self._keeps_output = keeps_output
        self._host: Host | None = None

    def run(self, call: HostCall[Answer], inbound: Sequence[Any]) -> Answer:
        """`inbound` holds the frame batches that other hosts have made for this one."""
        if isinstance(call, FirstCall):
            self._replace(call.kind(self._keeps_output))
        answer = getattr(self._host, call.name)(*call.args, *inbound)
        if isinstance(call, LastCall):
            self._replace(None)
        return answer

    def _replace(self, host: Host | None) -> None:
        if self._host:
            self._host.dismiss()
        self._host = host


class Future(Generic[Answer]):
    """The type of an answer that may not be ready. It can be passed to another host without being read."""


Inbound = Sequence[Future[FrameBatch]]


class HostLost(RunError):
    """An actor or its machine died. The batch can be played again on a new one."""


class Restart(HostLost):
    """The batch must begin again elsewhere, though none of its actors has died of itself."""


@dataclass(frozen=True)
class ProcessInfo:
    pid: int
    machine: str


class HostGroup(ABC):
    """The hosts of one replica of the network."""

    size: int
    relayed_bytes = 0
    """Bytes of frame batches that passed through the coordinator's process in the last batch."""

    def begin(self, kind: type[Host], job: Job, placement: Placement) -> list[Any]:
        """Start a batch on new hosts of this kind, and give what each one's `begin` returns."""
        inbound = self.ship(job, placement)
        return self.get([self.send(host, FirstCall(kind, host), inbound) for host in range(self.size)])

    @abstractmethod
    def ship(self, job: Job, placement: Placement) -> Inbound:
        """Give the `inbound` of `Host.begin`. It grows with the links, so all hosts share one copy."""

    @abstractmethod
    def send(self, host: int, call: HostCall[Answer], inbound: Inbound = ()) -> Future[Answer]:
        """Make a call. A host runs its calls in the order in which they are sent."""

    @abstractmethod
    def step(
        self, host: int, call: HostCall[Any], inbound: Inbound, outputs: int
    ) -> list[Future[FrameBatch]]:
        """Make a call like `send`, and give each frame batch of the answer a future of its own."""

    @abstractmethod
    def get(self, answers: list[Future[Answer]]) -> list[Answer]:
        """Wait for answers. Raises HostLost."""

    @abstractmethod
    def process_info(self) -> list[ProcessInfo]: ...


class LocalHostGroup(HostGroup):
    """Its hosts are in this process. Calls run at once, so a future is the answer itself."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._runners = [HostRunner() for _ in range(size)]

    def ship(self, job: Job, placement: Placement) -> Inbound:
        return cast(Inbound, [lambda: (job, placement)])

    def send(self, host: int, call: HostCall[Answer], inbound: Inbound = ()) -> Future[Answer]:
        return cast(Any, self._runners[host].run(call, inbound))

    def step(
        self, host: int, call: HostCall[Any], inbound: Inbound, outputs: int
    ) -> list[Future[FrameBatch]]:
        return cast(Any, self.send(host, call, inbound))

    def get(self, answers: list[Future[Answer]]) -> list[Answer]:
        return cast(Any, answers)

    def process_info(self) -> list[ProcessInfo]:
        return [ProcessInfo(os.getpid(), "here")] * self.size
