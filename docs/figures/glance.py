"""Prints the figures of glance.md: `python docs/figures/glance.py OUT DATA [CASE...]`.

DATA holds `dense-channels.h5` and `grenoble.k7.gz`. Glance was trained on no case here.
Every protocol gets the ranking's search on a few drops, and is reported on others.
"""

import csv
import gzip
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

import bpnet
from bpnet.trials.ranking.playing import spelt

SEED, SEARCH_DROPS, DROPS = 4242, 8, 40
PROTOCOLS = ("glance", "flashlinq", "itlinq", "accord", "gibbs", "gaussian")
AIR = {"channel.medium": "air", "airtime.slot_ms": 2, "slots": 100}
WALKING = {"radio.doppler_hz": 10}
STILL = {"radio.fading": "none", "utility.kind": "sum-rate", "utility.over_time": "fixed"}


def grenoble(trace, file, links=10):
    """Each drop is one channel, and disjoint pairs of nodes drawn from those that heard each other."""
    readings = defaultdict(list)
    with gzip.open(trace, "rt") as lines:
        next(lines)
        for row in csv.DictReader(lines):
            if row["src"] and row["dst"]:
                readings[int(row["channel"]), int(row["dst"]), int(row["src"])].append(
                    float(row["mean_rssi"])
                )
    gains = np.zeros(np.max(list(readings), axis=0) + 1)
    for place, dbm in readings.items():
        gains[place] = 10 ** (np.mean(dbm) / 10)
    rng, stack = np.random.default_rng(SEED), []
    for channel in rng.choice(np.flatnonzero(gains.any(axis=(1, 2))), 2 * SEARCH_DROPS + DROPS):
        pairs = []
        for pair in rng.permutation(np.argwhere(gains[channel])):
            if not np.isin(pair, pairs).any():
                pairs.append(pair)
        stack.append(gains[channel][np.ix_(*np.transpose(pairs[:links]))])
    np.save(file, stack)
    return {"network": {"kind": "gains", "file": str(file)}, "radio.noise_dbm": -100}


def cases(out, data):
    """Each as changes to `femto-onoff`."""

    def dense(links):
        network = {"kind": "gains", "file": str(data / "dense-channels.h5"), "first": links}
        return {"network": network, "radio.power_dbm": 30, "radio.noise_dbm": 10}

    trace = grenoble(data / "grenoble.k7.gz", out / "grenoble.npy")
    return {
        "dense": {**dense(10), **WALKING},
        "grenoble": {**trace, **WALKING},
        "walls": {
            "network": {"kind": "apartments", "links": 9, "flat_m": 6, "wall_loss_db": 17, "walls": "once"},
            "candidates.levels": 4,
            "radio.doppler_hz": 50,
        },
        "bands": {
            "network": {"kind": "d2d", "links": 8, "side_m": 80, "longest_m": 30, "shadowing_db": 6},
            "candidates": {"kind": "subbands", "bands": 2, "allow_off": True},
            "radio.power_dbm": -10,
            "rate.cap_bps_per_hz": 6,
            **WALKING,
        },
        "dense-still": {**dense(20), **STILL},
        "grenoble-still": {**trace, **STILL},
    }


def report(name, changes, out):
    changes = {**changes, "seed": SEED, "first_drop": SEARCH_DROPS, "drops": DROPS}
    untuned = {
        "schemes": {each: {} for each in PROTOCOLS},
        "case": {"search_drops": SEARCH_DROPS, "trials": 60},
    }
    found = bpnet.tune("femto-onoff", set=changes | untuned, backend="local")
    changes["schemes"] = {each: {} for each in ("reuse-1", *found)}
    changes |= {f"schemes.{each}.{key}": value for each in found for key, value in found[each].items()}
    results = bpnet.run(
        "femto-onoff", set=changes, out=out / name, overwrite=True, backend="local", report=False
    )
    print(f"{name}: {results.summary['measure']} of glance over each scheme")
    for each in results.schemes:
        ratio = results.compare("glance", each)
        print(
            f"  {each:10} {ratio.value:.3f} ({ratio.low:.3f} to {ratio.high:.3f})", spelt(found.get(each, {}))
        )


if __name__ == "__main__":
    out, data = (Path(each).resolve() for each in sys.argv[1:3])
    out.mkdir(parents=True, exist_ok=True)
    for name, changes in cases(out, data).items():
        if name in (sys.argv[3:] or [name]):
            report(name, {**AIR, **changes}, out)
