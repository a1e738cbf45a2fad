"""Print the measurements of docs/rota.md: python docs/figures/rota.py SEED [PART ...]."""

import sys
import tempfile

import numpy as np

import bpnet
from bpnet.results.reading.run import measured
from bpnet.results.statistics import means

SLOW_AIR = {
    "slots": 200,
    "channel.medium": "air",
    "channel.precision_bits": 8,
    "airtime.slot_ms": 2,
    "airtime.control_mbps": 20,
    "radio.fading": "rayleigh",
    "radio.doppler_hz": 10,
    "utility.kind": "log",
    "utility.over_time": "marginal",
    "schemes.glance": {"rounds": 1, "channel": {"every_slots": 8}},
    "schemes.rota": {
        "rounds": 2,
        "phases": 8,
        "rivals": 6,
        "share": 0.7,
        "flips": 2,
        "first_gap": 1,
        "growth": 2.5,
        "follow_fading": True,
        "channel": {"every_slots": 4, "stop_when_silent": True},
    },
}
"""The ranking's `city-air`, with the settings that the ranking found for `glance`."""
JOIN_SLOT, BANDS = 301, 4


def run(scenario, changes, schemes):
    changes = {"seed": SEED, **changes}
    out = tempfile.mkdtemp(dir=FOLDER)
    return bpnet.run(scenario, set=changes, schemes=schemes, out=out, backend="local", report=False)


def show(label, estimate):
    print(
        f"{label}: {estimate.value:.3f} ({estimate.interval[0]:.3f} to {estimate.interval[1]:.3f})",
        flush=True,
    )


def compare(scenario, changes, reference, *schemes, label=None):
    results = run(scenario, changes, [reference, *schemes])
    for name in schemes:
        estimate = measured(results, name).over(measured(results, reference), "geomean_rate")
        air = results.array(name, "air_share").mean()
        show(f"{label or (scenario, changes)} {name} (air {air:.1%}) over {reference}", estimate)


def femto():
    for slots in (20, 100, 1000):
        compare("femto-air", {"slots": slots}, "exhaustive", "static", "rota", "glance")
    compare("femto-air", {"channel.loss": 0.3}, "exhaustive", "rota", "glance")


def cells():
    compare("cells-muting", {}, "reuse-1", "static", "rota")
    compare("cells-muting", {"channel.latency_ms": 10}, "reuse-1", "rota")


def city():
    compare(
        "city", {**SLOW_AIR, "network.links": 1000, "drops": 4}, "glance", "static", "rota", label="city-air"
    )


def d2d():
    """The ranking found these two settings for `glance` on `d2d-50-air`. `rota` shares the control rate."""
    changes = {"drops": 10, "airtime.control_mbps": 60, "schemes.glance.channel.every_slots": 6}
    compare("d2d-50", SLOW_AIR | changes, "glance", "static", "rota", label="d2d-50-air")


def motion():
    for speed_mps in (1.5, 30):
        changes = {"slots": 1000, "network.speed_mps": speed_mps}
        compare("femto-air", changes, "exhaustive", "static", "rota", "glance")


def join():
    """Link 0 joins just after a coordination has begun, which is the worst moment."""
    absences = [{"links": [0], "slots": [0, JOIN_SLOT - 1]}]
    rates = run("femto-air", {"slots": 700, "network.absences": absences}, ["rota"]).array("rota", "rates")
    early, settled = rates[:, JOIN_SLOT + 30 : JOIN_SLOT + 50, 0].mean(axis=1), rates[:, 500:, 0].mean(axis=1)
    show("join: early over settled", means.ratio(early, settled))
    print(f"join: in the worst drop {(early / settled).min():.2f}")


def bursts():
    for scenario in ("femto-bursts", "cells-bursts"):
        results = run(scenario, {}, [])
        for name in results.schemes:
            delays = measured(results, name).delays
            high, resampled = delays.percentile(95)
            mean_ms = (delays.files @ delays.delays_ms).sum() / delays.files.sum()
            low_ms, high_ms = np.percentile(resampled, [2.5, 97.5])
            print(
                f"{scenario} {name}: mean {mean_ms:.1f} ms, median {delays.percentile(50)[0]:.0f}, "
                f"95% {high:.0f} ({low_ms:.0f} to {high_ms:.0f})",
                flush=True,
            )


def propagation():
    """Plan 4 phases as 4 subbands of mean gains. Errors of 1 dB let belief propagation tell them apart."""
    flat = {"radio.fading": "none"}
    snr = bpnet.gains("femto-onoff", set={"seed": SEED, "drops": 100, "slots": 1, **flat})
    snr = snr.mean * snr.power_w / snr.noise_w
    sets = ((np.arange(1, 2**BANDS)[:, None] >> np.arange(BANDS)) & 1).astype(float)

    def rates(protocol, error_db, **settings):
        errors = 10 ** (np.random.default_rng(SEED).normal(0, error_db, (*snr.shape, BANDS)) / 10)
        mixing = (snr[..., None] * errors)[..., None] * np.eye(BANDS)
        problem = bpnet.Problem(candidates=sets, mixing=mixing, noise=1.0)
        on = sets[bpnet.solve(problem, protocol=protocol, utility="log", backend="local", **settings).choices]
        signal = snr.diagonal(axis1=1, axis2=2)[..., None] * on
        return np.log2(1 + signal / (1 + (snr * (1 - np.eye(snr.shape[1]))) @ on)).mean(axis=2)

    optimum = rates("exhaustive", 0)
    for protocol, u in (("gaussian", 5.0), ("first-order", 10.0)):
        for error_db, rounds in ((0, 4), (1, 4), (1, 16)):
            found = rates(protocol, error_db, rounds=rounds, options={"u": u, "interference": "normal"})
            show(f"{protocol}, {error_db} dB, {rounds} rounds", means.share(found, optimum, "geomean_rate"))
    for phases in (BANDS, 20):
        results = run("femto-onoff", {**flat, "slots": 20, "schemes.static.phases": phases}, ["static"])
        show(
            f"static, {phases} phases",
            means.share(measured(results, "static").rates, optimum, "geomean_rate"),
        )


PARTS = {part.__name__: part for part in (femto, cells, city, d2d, motion, join, bursts, propagation)}

if __name__ == "__main__":
    SEED = int(sys.argv[1])
    with tempfile.TemporaryDirectory() as FOLDER:
        for part in sys.argv[2:] or PARTS:
            PARTS[part]()
