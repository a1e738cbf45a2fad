"""The CPU time and memory of a command's processes while it works, without its start-up and report.

`python -m tests.benchmarks.usage run city` prints them.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    seconds: float
    cpu_s: Counter
    """By kind of process, like `peak_bytes`: command, coordinators, hosts, and the rest of Ray."""
    peak_bytes: Counter
    batches_s: float
    """The part of the command's CPU time that goes to handing out batches and storing them."""
    finishing_s: float
    """And the part that follows the last batch. The rest is polling, which more copies hardly add to."""


def used(*words):
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", __name__, *words, "--out", Path(folder) / "out"]
        ran = subprocess.run(line, capture_output=True, text=True)
    if ran.returncode:
        raise RuntimeError(ran.stderr)
    seconds, cpu_s, peak_bytes, *parts = json.loads(ran.stdout.splitlines()[-1])
    return Usage(seconds, Counter(cpu_s), Counter(peak_bytes), *parts)


def _kind(process):
    title = process.cmdline()[0]
    return "coordinators" if "BpnetCoordinator" in title else "hosts" if "BpnetHost" in title else "ray"


def peak_bytes_of(process):
    """The `ru_maxrss` of a new process would start from that of its parent."""
    return 1024 * int(Path(f"/proc/{process}/status").read_text().split("VmHWM:")[1].split()[0])


def _snapshot():
    """For each process, its kind, CPU seconds and peak resident bytes."""
    found = {}
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error, IndexError):
            found[process.pid] = _kind(process), sum(process.cpu_times()[:2]), peak_bytes_of(process.pid)
    return found


def _own():
    return "command", time.process_time(), peak_bytes_of("self")


def _measured_command():
    """From the moment when a copy's actors are ready, until the session closes."""
    from bpnet.cli.main import main
    from bpnet.cluster.ray_executor import RayReplica
    from bpnet.cluster.session import Session
    from bpnet.emulator.batches import Done
    from bpnet.emulator.work_queue import WorkQueue

    seen = SimpleNamespace(before=None, batches_s=0.0, queue_ended=0.0)

    def counting(owner, name, weight=lambda result: 1):
        method = getattr(owner, name)

        def counted(self, *arguments):
            began, result = time.thread_time(), method(self, *arguments)
            seen.batches_s += weight(result) * (time.thread_time() - began)
            if not seen.before and getattr(self, "hosts", None) is not None:
                seen.began, seen.before = time.perf_counter(), {**_snapshot(), 0: _own()}
            seen.queue_ended = time.process_time()
            return result

        setattr(owner, name, counted)

    def output(self, close=Session.close):
        if sys.exception():
            return close(self)
        seconds, finishing_s = time.perf_counter() - seen.began, time.process_time() - seen.queue_ended
        cpu_s, peak_bytes = Counter(), Counter()
        for pid, (kind, cpu, peak) in {0: _own(), **_snapshot()}.items():
            cpu_s[kind] += cpu - seen.before.get(pid, (kind, 0))[1]
            peak_bytes[kind] += peak
        close(self)
        print(json.dumps([seconds, cpu_s, peak_bytes, seen.batches_s, finishing_s]))
        sys.exit()

    counting(RayReplica, "read", lambda events: any(isinstance(each, Done) for each in events))
    counting(WorkQueue, "_hand_out")
    counting(RayReplica, "__init__", lambda result: -1)  # Handing out also starts the actors.
    counting(WorkQueue, "_hear")
    Session.close = output
    main()


if __name__ == "__main__":
    _measured_command()
