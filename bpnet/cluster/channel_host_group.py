"""This host group has an actor for each node on its own machine, and joins them by channels.

It holds back the calls of a coordination until their answers are wanted. Then each host gets its own as one
script. `channels.py` has the hosts' side.
"""

import pickle
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple, cast

from bpnet.cluster.channels import ChannelCall, Channels, Entry, shared_counts
from bpnet.cluster.launch import short_temp
from bpnet.cluster.ray_host_group import PendingCall, RayHostGroup
from bpnet.emulator.host import FrameBatch, Host
from bpnet.emulator.host_group import Answer, Future, HostCall, HostLost, Inbound
from bpnet.emulator.placement import Placement
from bpnet.emulator.scheme import Job

CHANNELS_UP_TO_LINKS = 16
"""Each host has a socket for every other."""


class _Output(NamedTuple):
    """A future: one output of one entry in a host's script."""

    host: int
    entry: int
    which: int = 0


class ChannelHostGroup(RayHostGroup):
    def begin(self, kind: type[Host], job: Job, placement: Placement) -> list[Any]:
        self._scripts: dict[int, list[Entry]] = defaultdict(list)
        self._entries_sent, hosts = [0] * self.size, range(self.size)
        infos = super().begin(kind, job, placement)
        with tempfile.TemporaryDirectory(prefix="bpnet", dir=short_temp()) as name:
            folder = Path(name)
            self._finished = shared_counts(folder, self.size)
            self.get([self.send(host, ChannelCall(Channels.listen, folder, host)) for host in hosts])
            self.get([self.send(host, ChannelCall(Channels.connect)) for host in hosts])
        self.get([self.send(host, ChannelCall(Channels.accept)) for host in hosts])
        return infos

    def send(self, host: int, call: HostCall[Answer], inbound: Inbound = ()) -> Future[Answer]:
        if not self._scripts:
            return super().send(host, call, inbound)
        return cast(Any, _Output(host, self._hold_back(host, call, inbound, None)))

    def step(
        self, host: int, call: HostCall[Any], inbound: Inbound, outputs: int
    ) -> list[Future[FrameBatch]]:
        entry = self._hold_back(host, call, inbound, {})
        return cast(Any, [_Output(host, entry, which) for which in range(outputs)])

    def get(self, answers: list[Future[Answer]]) -> list[Answer]:
        if not self._scripts:
            return super().get(answers)
        scripts, self._scripts = self._scripts, defaultdict(list)
        calls = [self.send(host, ChannelCall(Channels.play, script)) for host, script in scripts.items()]
        played = self.get(calls)
        if None in played:
            raise HostLost("A channel between two actors has closed.")
        by_host = dict(zip(scripts, map(pickle.loads, played), strict=True))
        return [by_host[host][entry] for host, entry, _ in cast(list[_Output], answers)]

    def _hold_back(
        self, host: int, call: HostCall[Any], inbound: Inbound, destinations: dict[int, int] | None
    ) -> int:
        sources = cast(list[_Output], inbound)
        for source in sources:
            cast(dict[int, int], self._scripts[source.host][source.entry].destinations)[host] = source.which
        self._scripts[host].append(Entry(call, sorted(source.host for source in sources), destinations))
        self._entries_sent[host] += 1
        self._watchdog.calls.append(PendingCall(self._entries_sent[host], host, call))
        return len(self._scripts[host]) - 1

    def _finished_among(self, calls: list[PendingCall]) -> list[PendingCall]:
        """An entry of a script has no Ray object. Its `result` is its number among its host's entries."""
        entries = [each for each in calls if isinstance(each.result, int)]
        others = super()._finished_among([each for each in calls if not isinstance(each.result, int)])
        return [each for each in entries if each.result <= self._finished[each.host]] + others
