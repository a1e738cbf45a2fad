"""An allotment says which CPUs of a cluster a session may use: those that it has reserved, or the free ones.

Invariants:
- Actors themselves reserve nothing. They are placed on the allotment's machines.
- Each reserved CPU is a placement group of its own, so the first can be used before the last has come.
  An autoscaler sees the groups that are waiting, and Ray removes all of them when the command's process ends.
"""

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import ray
from ray.util import placement_group, placement_group_table, remove_placement_group

from bpnet.cluster import head, ray_private
from bpnet.cluster.capacity import Machine
from bpnet.deadline import Deadline, wait_until
from bpnet.emulator.executor import HeadLost
from bpnet.errors import Flag, RunError

NO_CPU_SECONDS, RESERVING_SECONDS = 20, 300
"""How long to wait by default: for a machine with a CPU, and for reserved CPUs."""
_REMINDER_SECONDS, _PAUSE_SECONDS = 30, 0.25

Note = Callable[[str], None]


class Allotment(ABC):
    def begin(self, wait_s: float | None, note: Note) -> None:
        """A queue of work begins."""
        self._wait_s, self._note = wait_s, note

    @abstractmethod
    def machines(self) -> list[Machine]:
        """Give the machines with their usable CPUs. If there are none, wait for the first."""

    def cpus_to_come(self) -> int:
        return 0

    def await_all(self) -> None:
        """Wait until no more CPUs are to come."""
        while self.cpus_to_come():
            time.sleep(_PAUSE_SECONDS)
            self.machines()

    def release(self) -> None:  # noqa: B027
        """The session ends."""


class OwnMachine(Allotment):
    """The embedded Ray's one machine."""

    def __init__(self, cpus: int | None, memory_bytes: float) -> None:
        self._cpus, self._memory_bytes = cpus, memory_bytes

    def machines(self) -> list[Machine]:
        return [
            Machine(each.id, min(each.cpus, self._cpus or each.cpus), self._memory_bytes)
            for each in head.machines()
        ]


class FreeCpus(Allotment):
    """The CPUs of a machine count as they were when the queue first found some of them free.

    Others' tasks come and go within seconds, and each new plan would cost a start of actors.
    """

    def begin(self, wait_s: float | None, note: Note) -> None:
        super().begin(wait_s, note)
        self._free: dict[str, int] = {}
        self._is_sharing = False

    def machines(self) -> list[Machine]:
        if found := self._look():
            return found
        if self._wait_s is None and (busy := head.machines()):
            if not self._is_sharing:
                self._note(
                    "All the cluster's CPUs are in use, so this run shares one of them. To wait for a free "
                    f"one, give {Flag.WAIT}. To reserve some, give {Flag.CPUS}."
                )
            self._is_sharing = True
            return [busy[0]._replace(cpus=1)]
        # An autoscaler adds a machine only for a request that it cannot meet.
        demand = ReservedCpus(1)
        try:
            demand.begin(NO_CPU_SECONDS if self._wait_s is None else self._wait_s, self._note)
            (first,) = demand.machines()
        finally:
            demand.release()
        whole = next((each.cpus for each in head.machines() if each.id == first.id), 1)
        self._free[first.id] = min(head.ask(_free_cpus).get(first.id, 0) + 1, whole)
        return self.machines()

    def _look(self) -> list[Machine]:
        machines = head.machines()
        if any(each.id not in self._free for each in machines):
            self._free = {each: cpus for each, cpus in head.ask(_free_cpus).items() if cpus} | self._free
        return [each._replace(cpus=self._free[each.id]) for each in machines if each.id in self._free]


def _free_cpus() -> dict[str, int]:
    free = ray_private.free_cpus()
    if free is None:
        machines = head.machines()
        share = ray.available_resources().get("CPU", 0) / max(sum(each.cpus for each in machines), 1)
        free = {each.id: share * each.cpus for each in machines}
    return {machine: round(cpus) for machine, cpus in free.items()}


class ReservedCpus(Allotment):
    def __init__(self, cpus: int) -> None:
        self._groups = head.ask(lambda: [placement_group([{"CPU": 1}]) for _ in range(cpus)])
        self._held, self._said, self._began = 0, "", time.monotonic()
        # Ray takes a moment to place groups even on idle machines, and a plan should count those.
        wait_until(lambda: sum(each.cpus for each in self._reserved()) == cpus, 2, pause_s=0.05)

    def begin(self, wait_s: float | None, note: Note) -> None:
        self._seconds, self._note = RESERVING_SECONDS if wait_s is None else wait_s, note

    def machines(self) -> list[Machine]:
        deadline = Deadline(self._seconds)
        while not (found := self._reserved()):
            if deadline.passed():
                raise RunError(
                    f"The cluster has had no machine with a free CPU for {self._seconds:g} s. Add a worker, "
                    f"or give a longer {Flag.WAIT}. `ray status` lists the machines and their use."
                )
            left_s = self._seconds - deadline.waited_s // _REMINDER_SECONDS * _REMINDER_SECONDS
            self._say(f"Waiting up to {left_s:g} s for a free CPU.")
            time.sleep(_PAUSE_SECONDS)
        self._held, wanted = sum(each.cpus for each in found), len(self._groups)
        if self._held < wanted:
            more = "More may come." if self.cpus_to_come() else "The wait is over, and the run goes on."
            self._say(f"{self._held:,} of {wanted:,} CPUs are reserved. {more}")
        elif self._said and wanted > 1:
            self._say(f"All {wanted:,} CPUs are reserved.")
        return found

    def cpus_to_come(self) -> int:
        return len(self._groups) - self._held if time.monotonic() - self._began < self._seconds else 0

    def release(self) -> None:
        with suppress(HeadLost):
            head.ask(lambda: [remove_placement_group(each) for each in self._groups])

    def _reserved(self) -> list[Machine]:
        table = head.ask(placement_group_table)
        groups = (table.get(each.id.hex(), {}) for each in self._groups)
        held = Counter(each["bundles_to_node_id"][0] for each in groups if each.get("state") == "CREATED")
        return [each._replace(cpus=held[each.id]) for each in head.machines() if held[each.id]]

    def _say(self, text: str) -> None:
        if text != self._said:
            self._said = text
            self._note(text)
