"""The model of time and memory in docs/cluster.md: its fit, runs that it is not fitted to, and its estimates.

It assumes two cores.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from bpnet.cluster.capacity import useful_hosts
from tests.benchmarks.measuring import Row
from tests.benchmarks.usage import peak_bytes_of, used

CORES = 2
MILLION = 1_000_000


class Size(NamedTuple):
    links: int
    slots: int
    hosts: int

    def used(self):
        settings = [f"--set=network.links={self.links}", f"--set=slots={self.slots}"]
        return used("run", "city", "--scheme", "first-order", *settings, f"--actors={self.hosts}")

    @property
    def time_terms(self):
        return np.array([self.links, self.links * self.slots, self.hosts * self.slots], float)

    @property
    def memory_terms(self):
        return np.array([1, self.links, self.links * self.slots, self.hosts], float)


FITTED = (Size(25_000, 10, 2), Size(250_000, 10, 2), Size(25_000, 30, 2), Size(25_000, 10, 12))
UNSEEN = Size(80_000, 15, 4)


def _host_of_nothing(links):
    """CPU seconds and bytes a link that every host spends on the whole network, however small its share."""
    from bpnet.emulator.host_group import LocalHostGroup
    from bpnet.emulator.placement import place
    from bpnet.emulator.rounds.host import RoundHost
    from bpnet.radio.world import Episode
    from bpnet.scenario.loading import load_study

    found = []
    for size in (1000, links):
        study = load_study("city", {"network.links": size}, ["first-order"])
        job = study.task(study.schemes[0]).job(range(1))
        placement = place(1, size, Episode(job.world, job.drops).positions, size // 2)
        began = time.process_time()
        LocalHostGroup(1).begin(RoundHost, job, placement)
        found.append([time.process_time() - began, peak_bytes_of("self")])
    return found[1][0] / links, (found[1][1] - found[0][1]) / links


def fit(terms, values):
    """Non-negative coefficients with the least relative error."""
    relative = np.array(terms) / np.array(values)[:, None]
    scale = relative.max(axis=0)
    return nnls(relative / scale, np.ones(len(values)))[0] / scale


class Model:
    def __init__(self, runs):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            self.each_s, self.each_bytes = fresh.submit(_host_of_nothing, MILLION).result()
        terms = [size.time_terms for size in runs]
        self.serial = fit(terms, [run.cpu_s["command"] + run.cpu_s["coordinators"] for run in runs.values()])
        self.shared = fit(
            terms,
            [r.cpu_s["hosts"] + r.cpu_s["ray"] - self.each_s * s.links * s.hosts for s, r in runs.items()],
        )
        self.memory = fit(
            [size.memory_terms for size in runs],
            [r.peak_bytes.total() - self.each_bytes * s.links * s.hosts for s, r in runs.items()],
        )

    def seconds(self, size, cores):
        shared_s = self.shared @ size.time_terms + self.each_s * size.links * size.hosts
        return self.serial @ size.time_terms + shared_s / min(cores, size.hosts)

    def gigabytes(self, size):
        return (self.memory @ size.memory_terms + self.each_bytes * size.links * size.hosts) / 1e9


def one_drop():
    runs = {size: size.used() for size in FITTED}
    for size, run in runs.items():
        yield Row(str(size), run.seconds, f"s, {run.peak_bytes.total() / 1e9:.2f} GB")
    small, large, *_ = runs.values()
    yield Row("time from 25,000 to 250,000 links", large.seconds / small.seconds, "times", most=12)
    growth = large.peak_bytes.total() / small.peak_bytes.total()
    yield Row("memory from 25,000 to 250,000 links", growth, "times", most=12)

    model = Model(runs)
    for name, values in (("serial time", model.serial), ("shared time", model.shared)):
        for term, value in zip(("L", "L S", "H S"), values, strict=True):
            yield Row(f"{name} for each {term}", 1e6 * value, "us")
    yield Row("shared time for each L H", 1e6 * model.each_s, "us")
    for term, value in zip(("1", "L", "L S", "H", "L H"), [*model.memory, model.each_bytes], strict=True):
        yield Row(f"memory for each {term}", value, "bytes")
    run = UNSEEN.used()
    yield Row(f"{UNSEEN}: time", run.seconds, f"s; the model gives {model.seconds(UNSEEN, CORES):.3g}")
    yield Row(
        "its memory", run.peak_bytes.total() / 1e9, f"GB; the model gives {model.gigabytes(UNSEEN):.3g}"
    )
    for cores in (32, 256):
        size = Size(MILLION, 10, min(cores, useful_hosts(MILLION)))
        yield Row(f"estimate: a million links on {cores} cores", model.seconds(size, cores), "s")
        yield Row("their memory", model.gigabytes(size), "GB")


def many_drops(fitted=2000, unseen=1200):
    run, other = (
        used("run", "femto-onoff", "--scheme", "gaussian", "--actors", "1", f"--set=drops={drops}")
        for drops in (fitted, unseen)
    )
    parts = {"playing": run.cpu_s["coordinators"], "storing": run.batches_s, "final files": run.finishing_s}
    for name, seconds in parts.items():
        yield Row(f"a drop of gaussian: {name}", 1e3 * seconds / fitted, "ms")
    yield Row("cores that the command can serve", parts["playing"] / parts["storing"], least=200)
    expected = (parts["playing"] / CORES + parts["final files"]) * unseen / fitted
    yield Row(f"{unseen:,} drops", other.seconds, f"s; the model gives {expected:.3g}")


def measure():
    yield from many_drops()
    yield from one_drop()
