"""Whether a sweep on Ray keeps up with one that is split by hand."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

from tests.benchmarks.measuring import Row, command

LOSSES = [f"{loss / 50:g}" for loss in range(16)]


def sweep(losses):
    return ["sweep", "femto-onoff", "--vary", f"channel.loss={','.join(losses)}"]


def seconds(*words):
    with tempfile.TemporaryDirectory() as folder:
        return command(*words, folder=folder)[0]


def by_hand():
    """Each half takes every other point, so that the two have as much to do."""
    began = time.perf_counter()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda half: seconds(*sweep(LOSSES[half::2]), "--backend", "local"), (0, 1)))
    return time.perf_counter() - began


def measure():
    halves, on_ray = by_hand(), seconds(*sweep(LOSSES))
    yield Row("16 points, in two local processes side by side", halves, "s")
    yield Row("16 points, by default, over that", on_ray / halves, "times", most=1.2)
