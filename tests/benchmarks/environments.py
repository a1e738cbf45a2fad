"""`vector_env` against the local back end, on 256 drops of five links and with the same rounds."""

import tempfile
import time

import numpy as np

import bpnet
from tests.benchmarks.measuring import Row
from tests.environments.talkers import BATCH

DROPS, LINKS, SLOTS, REPEATS = 256, 5, 100, 3
SILENT, ON_THE_AIR = {"slots": SLOTS}, {"slots": SLOTS, "channel.medium": "air"}


class ObservingTx(bpnet.GaussianTx):
    def observe(self, inbox):
        return np.column_stack([self.weight, self.decide(inbox)])


GAUSSIAN = bpnet.GAUSSIAN.changed(name="observing", tx=ObservingTx, rounds=2)
CASES = (
    ("no rounds", None, "reuse-1"),
    ("one light round", BATCH, BATCH),
    ("two of gaussian", GAUSSIAN, GAUSSIAN),
)
"""A name, the environment's protocol, and the run's. All decide in every slot."""


def episode_seconds(protocol):
    actions = np.random.default_rng(0).integers(2, size=(SLOTS, DROPS, LINKS))
    began = time.process_time()
    env = bpnet.vector_env("femto-onoff", DROPS, protocol, ON_THE_AIR if protocol else SILENT)
    env.reset()
    for each in actions:
        env.step(each)
    return time.process_time() - began


def run_seconds(scheme):
    changes = {"drops": DROPS, **(SILENT if scheme == "reuse-1" else ON_THE_AIR)}
    with tempfile.TemporaryDirectory() as out:
        began = time.process_time()
        bpnet.run("femto-onoff", set=changes, schemes=[scheme], out=out, backend="local", report=False)
        return time.process_time() - began


def measure():
    for name, protocol, scheme in CASES:
        env, run = np.min([(episode_seconds(protocol), run_seconds(scheme)) for _ in range(REPEATS)], axis=0)
        yield Row(f"vector_env, {name}", DROPS * LINKS * SLOTS / env, "decisions/s")
        yield Row("  over the local back end", run / env, "times", least=0.5)
