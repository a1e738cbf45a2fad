"""Waiting with a deadline. Time for which the process was suspended, as by Ctrl-Z, does not count."""

import time
from collections.abc import Callable
from functools import lru_cache

POLL_SECONDS = 1.0


@lru_cache(maxsize=1)
def _cpu_seconds_in(tenth_of_a_second: int) -> float:
    """Reading this clock costs more than a small node's step, and each step has a deadline."""
    return time.process_time()


class Deadline:
    """Ask `passed()` about every `poll_s`. A far longer pause without computing counts as a suspension."""

    def __init__(self, seconds: float, poll_s: float = POLL_SECONDS) -> None:
        self.seconds, self.waited_s, self._poll_s = seconds, 0.0, poll_s
        self._asked_at = (now := time.monotonic()), _cpu_seconds_in(int(now * 10))

    def passed(self) -> bool:
        before, self._asked_at = self._asked_at, (time.monotonic(), time.process_time())
        elapsed_s, computed_s = (now - then for now, then in zip(self._asked_at, before, strict=True))
        self.waited_s += min(elapsed_s, 2 * self._poll_s + computed_s)
        return self.waited_s >= self.seconds


def wait_until(condition: Callable[[], object], seconds: float, pause_s: float = 0.0) -> bool:
    """Ask until the condition holds, and give whether it did in time. Each asking may block for a poll."""
    deadline = Deadline(seconds)
    while not condition():
        if deadline.passed():
            return False
        time.sleep(pause_s)
    return True
