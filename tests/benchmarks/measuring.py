"""Rows of the benchmark's table, and the time and memory of a whole command."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil


@dataclass
class Row:
    name: str
    value: float
    unit: str = ""
    least: float | None = None
    most: float | None = None

    @property
    def missed(self):
        return (self.least is not None and self.value < self.least) or (
            self.most is not None and self.value > self.most
        )

    def __str__(self):
        value = f"{self.value:,.0f}" if self.value >= 1000 else f"{self.value:.3g}"
        target = f"at least {self.least:g}" if self.least else f"at most {self.most:g}" if self.most else ""
        verdict = f"{target}: {'MISSED' if self.missed else 'met'}" if target else ""
        return f"  {self.name:<58}{value:>12} {self.unit:<12}{verdict}".rstrip()


def command(*words, folder=None, watch_memory=False, code=None):
    """Seconds, and the peak in GB of the proportional set sizes of the command and its descendants.

    `code` is a folder with another bpnet.
    """
    began, peak = time.perf_counter(), 0
    line = [sys.executable, "-m", "bpnet", *map(str, words)]
    env = code and os.environ | {"PYTHONPATH": str(code)}
    with subprocess.Popen(
        line, cwd=folder, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        while watch_memory and process.poll() is None:
            with suppress(psutil.Error):
                top = psutil.Process(process.pid)
                peak = max(
                    peak, sum(each.memory_full_info().pss for each in [top, *top.children(recursive=True)])
                )
            time.sleep(0.25)
        complaint = process.communicate()[1]
    if process.returncode:
        raise RuntimeError(complaint.decode())
    return time.perf_counter() - began, peak / 1e9
