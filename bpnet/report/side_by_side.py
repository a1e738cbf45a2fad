"""Figures are saved side by side in forked processes, as that takes most of a report's time."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

from bpnet.cluster.capacity import usable_cpus
from bpnet.errors import Caller

_MOST_PROCESSES = 4


def side_by_side(jobs: Sequence[Callable[[], str]]) -> list[str]:
    """Give each job's result. A job whose process has failed is done again here, and so raises here."""
    # A script may have threads of its own that hold locks, and macOS's libraries do not survive a fork.
    may_fork = Caller.at_command_line and sys.platform == "linux"
    count = min(usable_cpus(), _MOST_PROCESSES, len(jobs)) if may_fork else 1
    results: dict[int, str] = {}
    children = []
    try:
        for share in range(1, count):
            with suppress(OSError):
                children.append(_fork(jobs, range(share, len(jobs), count)))
        results |= {k: jobs[k]() for k in range(0, len(jobs), count or 1)}
        for _, pipe in children:
            with suppress(EOFError, OSError):
                results |= pipe.recv()
    finally:
        for child, pipe in children:
            pipe.close()
            os.waitpid(child, 0)
    return [results[k] if k in results else job() for k, job in enumerate(jobs)]


def _fork(jobs: Sequence[Callable[[], str]], share: range) -> tuple[int, Connection]:
    reading, writing = multiprocessing.Pipe(duplex=False)
    if child := os.fork():
        writing.close()
        return child, reading
    try:
        reading.close()
        writing.send({k: jobs[k]() for k in share})
    finally:
        os._exit(0)
