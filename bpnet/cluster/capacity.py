"""What this process may use, which under `taskset`, a cgroup or `ulimit` is less than its machine has."""

import math
import os
import resource
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from bpnet.errors import Flag, InputError

ACTOR_BYTES = 70e6
"""An idle actor's own memory, with a margin for its nodes."""
_HANDLES_AN_ACTOR, _OTHER_HANDLES = 4, 100
"""In the busiest process on an actor's machine, which is Ray's raylet."""
_SMALLEST_STORE_BYTES = 80e6
"""Ray takes no less."""
CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _cgroup_values(controller: str, *names: str) -> Iterator[list[float]]:
    """The numbers in these files, for each cgroup that sets them, from this process's own up to the root."""
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                for group in (own, *own.parents):
                    with suppress(OSError, ValueError):
                        texts = [(CGROUPS / controllers / group / name).read_text() for name in names]
                        yield [float(word) for text in texts for word in text.split()]


def _limit(kind: int, hard: bool = False) -> float:
    limit = resource.getrlimit(kind)[hard]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def usable_cpus() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = (
        *_cgroup_values("cpu", "cpu.max"),
        *_cgroup_values("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    )
    return min([allowed, *(math.ceil(quota / period) for quota, period in quotas if quota > 0)])


def free_bytes() -> float:
    limits = (*_cgroup_values("memory", "memory.max"), *_cgroup_values("memory", "memory.limit_in_bytes"))
    return min([psutil.virtual_memory().available, *(limit for (limit,) in limits)])


def address_space_bytes() -> float:
    return min(_limit(resource.RLIMIT_AS), _limit(resource.RLIMIT_DATA))


def store_bytes() -> int:
    """The size of an embedded Ray's object store: a file in memory, which every process maps whole."""
    if (file_bytes := _limit(resource.RLIMIT_FSIZE)) < 1.1 * _SMALLEST_STORE_BYTES:
        raise InputError(
            f"Ray needs a file of {_SMALLEST_STORE_BYTES / 1e6:g} MB, and the limit is "
            f"{file_bytes / 1e6:.3g} MB. Raise `ulimit -f`, or use {Flag.LOCAL}."
        )
    sizes = [0.3 * free_bytes(), address_space_bytes() / 32, 0.9 * file_bytes]
    with suppress(OSError):
        sizes.append(0.9 * shutil.disk_usage("/dev/shm").free)
    return int(max(min(sizes), _SMALLEST_STORE_BYTES))


def refuse_too_large(drop_bytes: float, memory_bytes: float, where: str) -> None:
    if drop_bytes > memory_bytes:
        raise InputError(
            f"One drop needs about {drop_bytes / 1e9:,.1f} GB of memory, and {where} "
            f"{memory_bytes / 1e9:,.1f} GB. Use fewer links, a lower network.scoring_below_noise_db, "
            "or more machines."
        )


class Capacity(NamedTuple):
    """The memory and the file handles that actors may use."""

    memory_bytes: float
    handles: float

    @staticmethod
    def within(memory_bytes: float) -> "Capacity":
        # Ray raises the soft limit to the hard one by itself.
        return Capacity(memory_bytes, _limit(resource.RLIMIT_NOFILE, hard=True))

    @property
    def actors(self) -> int:
        return int(min(self.memory_bytes / ACTOR_BYTES, (self.handles - _OTHER_HANDLES) / _HANDLES_AN_ACTOR))

    def refuse_too_many(self, actors: int) -> None:
        cure = f"Use {Flag.LOCAL}"
        if self.actors >= 1:
            cure = f"Use {Flag.AUTO} without {Flag.COPIES}, or smaller numbers, so that nodes share actors"
        need = f"{actors:,} actors need" if actors > 1 else "One actor needs"
        if actors * ACTOR_BYTES > self.memory_bytes:
            raise InputError(
                f"{need} about {actors * ACTOR_BYTES / 1e9:,.1f} GB of memory, and there is room for "
                f"{int(self.memory_bytes // ACTOR_BYTES):,} in {self.memory_bytes / 1e9:,.1f} GB. {cure}."
            )
        if (handles := _OTHER_HANDLES + _HANDLES_AN_ACTOR * actors) > self.handles:
            raise InputError(
                f"{need} about {handles:,} file handles in one process, and the limit is "
                f"{self.handles:,}. {cure}, or raise `ulimit -Hn`."
            )
