"""The coordinator's own deadline, for a node that is stuck in compiled code, where no alarm reaches it.

Calls are made in an order in which they can run. So when none has finished for a whole deadline,
the oldest unfinished one has all that it needs, and its nodes are to blame.
"""

from typing import Any, NamedTuple

import numpy as np
import ray

from bpnet.channel.ledger import ROLES, Role
from bpnet.deadline import Deadline
from bpnet.emulator.failures import Failure
from bpnet.emulator.host_calls import Decide, HostCall, Step
from bpnet.emulator.placement import Placement
from bpnet.emulator.stepper import Job
from bpnet.errors import Flag
from bpnet.model.arrays import Ints

_GRACE_SECONDS = 5.0
"""The host's own alarm, which knows the node and the line, comes first."""
LOADING_SECONDS, _LOADING_SECONDS_A_NODE = 60.0, 0.002
"""For a host's own work, such as finding its nodes' edges."""


def patience_s(deadline_s: float) -> float:
    """How long an actor may be silent before it is ended from outside."""
    return 1.1 * deadline_s + _GRACE_SECONDS


class PendingCall(NamedTuple):
    result: Any
    host: int
    call: HostCall[Any]


class Watchdog:
    def __init__(self) -> None:
        self.calls: list[PendingCall] = []
        """The calls that may still be running."""
        self._idle, self._slot = Deadline(0), 0

    def begin(self, job: Job, placement: Placement) -> None:
        self._job, self._placement = job, placement

    def reset(self) -> None:
        self.calls, self._idle = [], Deadline(0)

    def overdue(self) -> PendingCall | None:
        """Give the call that is stuck, if there is one. Ask after each poll."""
        for _, _, call in self.calls:
            if isinstance(call, Step | Decide) and call.slot_input:
                self._slot = call.slot_input.slot
        results = [pending.result for pending in self.calls]
        done = set(ray.wait(results, num_returns=len(results), timeout=0, fetch_local=False)[0])
        self.calls = [pending for pending in self.calls if pending.result not in done]
        if done:
            self._idle = Deadline(0)
        if not self.calls:
            return None
        oldest = self.calls[0]
        self._idle.seconds = patience_s(self._job.deadline_s)
        if not isinstance(oldest.call, Step | Decide):
            self._idle.seconds += LOADING_SECONDS + _LOADING_SECONDS_A_NODE * len(
                self._rows(oldest.host, "rx")
            )
        return oldest if self._idle.passed() else None

    def blame(self, pending: PendingCall) -> Failure:
        job = self._job
        role = next(each for each in ROLES if len(self._rows(pending.host, each)))
        round, moment = 0, "between rounds"
        if isinstance(pending.call, Step):
            role, round, moment = pending.call.role, pending.call.round, f"round {pending.call.round}"
        elif isinstance(pending.call, Decide):
            moment = "at the decision"
        drop, link = np.divmod(self._rows(pending.host, role), len(self._placement[role]) // len(job.drops))
        links, drops = (tuple(np.unique(each).tolist()) for each in (link, drop + job.drops.start))
        explanation = (
            f"still at work after {job.deadline_s:g} s, in code that cannot be interrupted, so its actor "
            f"was ended. If it only needs longer, raise {Flag.DEADLINE}."
        )
        if len(links) > 1:
            explanation += f" With {Flag.PER_NODE} this message names a single node."
        return Failure(self._slot, 2 * round + (role == "rx"), links, drops, role, moment, explanation, True)

    def _rows(self, host: int, role: Role) -> Ints:
        return np.flatnonzero(self._placement[role] == host)
