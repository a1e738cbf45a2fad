"""A host holds some nodes of one batch. Each engine has its own kind, which is the same on every back end.

Invariants:
- Nodes hear only decoded frames, even from a node on the same host.
- After a node has failed, the host answers every call with that failure.
"""

import io
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from bpnet.channel.ledger import Ledger
from bpnet.emulator.failures import Failure, Stuck, time_limit
from bpnet.emulator.placement import Placement
from bpnet.emulator.scheme import Job
from bpnet.model.arrays import Ints

FrameBatch = bytes | Failure
"""All that one host has for another at one time. It is empty if there is nothing."""


class HostCounters(NamedTuple):
    """What a host has counted over a whole batch."""

    ledger: Ledger
    nearby: list[tuple[Ints, Ints]]
    """Some rows, and [2, rows] the frames and bytes that this host's nodes sent around them."""
    undecoded: Ints
    """[drops, Cause] deliveries."""
    carried_bytes: int
    """What it sent to other hosts: a copy of each frame for each host that hears it, and routing."""


class Host(ABC):
    _job: Job

    def __init__(self, keeps_output: bool = False) -> None:
        """With `keeps_output`, what nodes print goes to the coordinator instead of this process's output."""
        self._output = io.StringIO() if keeps_output else None
        self._failure: Failure | None = None
        self._carried_bytes = 0

    @abstractmethod
    def begin(self, index: int, *shipped: Callable[[], tuple[Job, Placement]]) -> Any:
        """Take on the nodes of the batch. The one shipped function unpacks it here, where the host runs."""

    @abstractmethod
    def counters(self) -> HostCounters:
        """Give what it has counted so far. The ledger is the host's own, and goes on counting."""

    @abstractmethod
    def dismiss(self) -> None:
        """Nodes refer back to their host. Left to the cycle collector, old batches would pile up."""

    @contextmanager
    def _running(self, blame: Callable[[BaseException], Failure]) -> Iterator[None]:
        """Run users' code within the deadline. An error becomes the host's failure."""
        streams = sys.stdout, sys.stderr
        if self._output:
            sys.stdout = sys.stderr = self._output
        try:
            with time_limit(self._job.deadline_s):
                yield
        except (Exception, Stuck, SystemExit) as error:
            self._failure = replace(blame(error), printed=self._take_output(), cause=error)
        finally:
            if self._output:
                sys.stdout, sys.stderr = streams

    def _take_output(self) -> str:
        if not self._output:
            return ""
        text, self._output = self._output.getvalue(), io.StringIO()
        return text
