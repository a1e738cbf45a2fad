"""This host holds event-driven nodes. The first host of a replica also holds nature, with the event loops.

A loop runs until it needs a node on another host. When every drop is waiting or done, the first host hands
out the calls that are due elsewhere, and goes on when their actions come back. With one host, nothing waits.
"""

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bpnet.channel.air import Cause
from bpnet.channel.ledger import Ledger
from bpnet.emulator.events.actions import Action, Call
from bpnet.emulator.events.loop import Calls
from bpnet.emulator.events.nature import Nature, SlotEnd, SlotStart
from bpnet.emulator.events.nodes import EventNodes
from bpnet.emulator.events.surroundings import Surroundings
from bpnet.emulator.failures import Failure, users_problem
from bpnet.emulator.host import FrameBatch, Host, HostCounters
from bpnet.emulator.placement import Placement
from bpnet.emulator.scheme import Job
from bpnet.model.arrays import Floats

Standstill = SlotEnd | Failure | dict[int, bytes]
"""The slot has ended, a node has failed, or these calls are due on other hosts."""


class EventHost(Host):
    _nodes: EventNodes | None = None
    _nature: Nature | None = None

    def begin(self, index: int, *shipped: Callable[[], tuple[Job, Placement]]) -> int:
        """Give the most neighbours that any node has."""
        self._job, placement = job, _ = shipped[0]()
        with users_problem():
            around = Surroundings(job)
        ends = np.stack([placement["tx"], placement["rx"]], axis=1).reshape(len(job.drops), -1)
        controller_host = int(placement["controller"][0]) if "controller" in placement else -1
        self._hosts = [[*hosts, controller_host] for hosts in ends.tolist()]
        self._nodes = EventNodes(job, around, placement, index, controller_host == index)
        self._nature = None if index else Nature(job, around)
        return around.graph.degree

    def play(self, start: SlotStart) -> Standstill:
        """On the first host, begin a slot."""
        assert self._nodes and self._nature
        self._nodes.open_slot(start.slot, start.feedback)
        self._calls = self._nature.open_slot(start)
        return self._go_on((place, None) for place in range(len(self._calls)))

    def serve(self, slot: int, feedback: Floats, calls: bytes) -> FrameBatch:
        """On another host, make the calls that the first has handed out."""
        nodes = self._nodes
        assert nodes
        nodes.open_slot(slot, feedback)
        with self._running(nodes.blame):
            return self._packed([(place, nodes.run(place, call)) for place, call in self._unpacked(calls)])
        assert self._failure
        return self._failure

    def resume(self, *answers: FrameBatch) -> Standstill:
        """On the first host, go on with the actions that the others have given."""
        if failures := [each for each in answers if isinstance(each, Failure)]:
            return min(failures)
        return self._go_on(
            [pair for each in answers if isinstance(each, bytes) for pair in self._unpacked(each)]
        )

    def counters(self) -> HostCounters:
        if self._nature:
            return self._nature.counters(self._carried_bytes)
        undecoded = np.zeros((len(self._job.drops), len(Cause)), np.int64)
        return HostCounters(Ledger(np.zeros(0, np.int64)), [], undecoded, self._carried_bytes)

    def dismiss(self) -> None:
        if self._nodes:
            self._nodes.dismiss()
        if self._nature:
            self._nature.dismiss()

    def _go_on(self, answers: Iterable[tuple[int, Any]]) -> Standstill:
        assert self._nodes and self._nature
        run, elsewhere = self._nodes.run, defaultdict(list)
        with self._running(self._nodes.blame):
            for place, actions in answers:
                calls, hosts = self._calls[place], self._hosts[place]
                while (call := _next(calls, actions)) and not hosts[call.node]:
                    actions = run(place, call)
                if call:
                    elsewhere[hosts[call.node]].append((place, call))
        if self._failure:
            return self._failure
        if elsewhere:
            return {host: self._packed(calls) for host, calls in elsewhere.items()}
        return self._nature.close_slot()._replace(printed=self._take_output())

    def _packed(self, items: list[tuple[int, Call]] | list[tuple[int, list[Action]]]) -> bytes:
        """What the nodes of another host have printed travels to the first, and on to the coordinator."""
        assert self._nodes
        printed = "" if self._nature else self._take_output()
        packed = pickle.dumps((self._nodes.codec.payloads.shared_records(), printed, items))
        self._carried_bytes += len(packed)
        return packed

    def _unpacked(self, packed: bytes) -> list[tuple[int, Any]]:
        assert self._nodes
        records, printed, items = pickle.loads(packed)
        self._nodes.codec.payloads.learn(records)
        if self._output:
            self._output.write(printed)
        return items


def _next(calls: Calls, actions: Any) -> Call | None:
    try:
        return calls.send(actions)
    except StopIteration:
        return None
