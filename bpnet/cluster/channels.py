"""Host actors on one machine pass their frame batches to each other through Unix sockets.

A Ray call costs more than a small node's half-round. With channels, a host gets all its calls of a
coordination as one **script**, and needs no Ray call between the half-rounds.

Invariants:
- A host holds nodes of one role, and it sends and receives in the order of the hosts' numbers. So the
  earliest transfer that is due has both its ends ready, and hosts never wait for each other in a circle.
- A host whose script ends early closes its channels. So no other host waits for it for ever.
"""

import mmap
import pickle
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from bpnet.emulator.host_group import HostCall, HostLost, HostRunner


class Entry(NamedTuple):
    """One call of a script."""

    call: HostCall[Any]
    sources: list[int]
    """The hosts whose frame batches it needs, in rising order."""
    destinations: dict[int, int] | None
    """For a half-round, which of its frame batches goes to each host. None for a call with an answer."""


class ChannelCall(HostCall[Any]):
    """A call of a method of the actor's `Channels`, and not of its host."""

    def __init__(self, method: Callable[..., Any], *args: object) -> None:
        self.name, self.args = method.__name__, args


class _CutOff(HostLost):
    """The other end of a channel is closed."""


def shared_counts(folder: Path, new_hosts: int = 0) -> memoryview:
    """Give [hosts] how many entries each host has finished, in memory that they and the coordinator share."""
    with (folder / "finished").open("a+b", buffering=0) as file:
        file.write(bytes(8 * new_hosts))
        return memoryview(mmap.mmap(file.fileno(), 0)).cast("q")


class Channels:
    """One host's ends of its channels. They are made by `listen`, `connect` and `accept`, in that order."""

    def __init__(self, runner: HostRunner) -> None:
        self._runner, self._open = runner, ExitStack()

    def listen(self, folder: Path, index: int) -> None:
        """The folder is private, and is needed only until `connect` returns."""
        self._folder, self._index, self._finished = folder, index, shared_counts(folder)
        self._ends: dict[int, Connection] = {}
        self._listener = self._open.enter_context(socket.socket(socket.AF_UNIX))
        self._listener.bind(str(folder / str(index)))
        self._listener.listen(len(self._finished))

    def connect(self) -> None:
        """Call the hosts before this one, once all are listening."""
        for host in range(self._index):
            with socket.socket(socket.AF_UNIX) as end, _transfer():
                end.connect(str(self._folder / str(host)))
                self._ends[host] = self._open.enter_context(Connection(end.detach()))
                self._ends[host].send(self._index)

    def accept(self) -> None:
        """Answer the hosts after this one, once all have called."""
        with self._listener, _transfer():
            for _ in range(self._index + 1, len(self._finished)):
                end = self._open.enter_context(Connection(self._listener.accept()[0].detach()))
                self._ends[end.recv()] = end

    def play(self, script: list[Entry]) -> bytes | None:
        """Give the entries' answers, or None if another host has failed. That host says why."""
        try:
            return pickle.dumps([self._run(entry) for entry in script])  # Ray's own pickling is slower.
        except _CutOff:
            self.close()
            return None

    def close(self) -> None:
        self._open.close()

    def _run(self, entry: Entry) -> Any:
        with _transfer():
            frames = [pickle.loads(self._ends[host].recv_bytes()) for host in entry.sources]
        answer = self._runner.run(entry.call, frames)
        self._finished[self._index] += 1
        if entry.destinations is None:
            return answer
        with _transfer():
            for host, which in sorted(entry.destinations.items()):
                self._ends[host].send_bytes(pickle.dumps(answer[which]))
        return None


@contextmanager
def _transfer() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):
        raise _CutOff("An actor died, and its channels with it.") from None
