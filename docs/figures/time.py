"""Draws time.svg and prints the figures of time.md: `python docs/figures/time.py results/time`.

Each protocol's settings are the best of one grid on one seed, and its figures come from another seed.
"""

import sys
from itertools import product
from pathlib import Path

from matplotlib.ticker import NullLocator

import bpnet
from bpnet.report import style

TUNING, REPORTED = {"seed": 1000, "drops": 24}, {"seed": 1, "drops": 100}
NORMAL = {"interference": "normal"}
PROTOCOLS = {"gaussian": NORMAL, "first-order": NORMAL, "flashlinq": {}, "accord": {}}
FREE = {"reuse-1": {}, "exhaustive": {}}
ROUNDS = (1, 2, 4)
# For each panel: its label, its key and values, what it fixes, and its grid of (Mbit/s, period).
PANELS = (
    (
        "Slot (ms), coordinating in each",
        "airtime.slot_ms",
        (0.5, 1, 2, 5, 20),
        {},
        [(8, 1), (15, 1), (30, 1)],
    ),
    (
        "Doppler (Hz), at the best period",
        "radio.doppler_hz",
        (1, 10, 30, 100, 300),
        {},
        [(30, 2), (30, 5), (15, 5), (30, 10), (15, 10), (15, 20)],
    ),
    (
        "Backhaul latency (ms), at 10 Hz",
        "channel.latency_ms",
        (0.1, 0.5, 1, 2, 5, 10),
        {"channel.medium": "backhaul", "radio.doppler_hz": 10, "slots": 200},
        [(30, 1)],
    ),
)


def play(folder, changes, schemes, session):
    changes = {**changes, "channel.precision_bits": 8, "schemes": {**FREE, **schemes}}
    results = bpnet.run("femto-air", set=changes, out=folder, resume=True, session=session, report=False)
    return {name: results.compare(name, "exhaustive") for name in results.schemes}, results


def point(folder, changes, grid, session):
    """For each protocol, its best settings for each number of rounds, the best of all first."""
    tried = {
        f"{name} {rounds} {mbps} {period}": {
            "protocol": name,
            "rounds": rounds,
            "airtime": {"control_mbps": mbps},
            "channel": {"every_slots": period},
            **options,
        }
        for (name, options), rounds, (mbps, period) in product(PROTOCOLS.items(), ROUNDS, grid)
    }
    shares, _ = play(folder / "tuning", {**changes, **TUNING}, tried, session)
    best = {}
    for name in sorted(tried, key=lambda name: -shares[name].value):
        best.setdefault((tried[name]["protocol"], tried[name]["rounds"]), name)
    shares, results = play(
        folder / "reported", {**changes, **REPORTED}, {n: tried[n] for n in best.values()}, session
    )
    found = {"reuse-1": shares["reuse-1"]}
    print(f"  reuse-1 {shares['reuse-1'].value:.3f}")
    for name in sorted(best.values(), key=lambda name: tried[name]["protocol"]):
        found.setdefault(tried[name]["protocol"], shares[name])
        gain = results.compare(name, "reuse-1")
        took_ms = results.summary["schemes"][name]["coordination_ms"]
        over = f"over reuse-1 {gain.low:.2f} to {gain.high:.2f}"
        print(f"  {name:22} {shares[name].value:.3f}  {over}  {took_ms:.2f} ms")
    return found


def main(folder, backend="ray"):
    figure, panels = style.new_figure(1, len(PANELS), size=(10, 3.4), sharey=True)
    looks = style.lines([*PROTOCOLS, "reuse-1"])
    with bpnet.Session(backend, actors=1) as session:
        for axes, (label, key, values, fixed, grid) in zip(panels, PANELS, strict=True):
            points = []
            for value in values:
                print(f"{key} = {value}: protocol, rounds, Mbit/s, period, share", flush=True)
                points.append(point(Path(folder) / f"{key}={value}", {**fixed, key: value}, grid, session))
            for name, look in looks.items():
                axes.plot(values, [each[name].value for each in points], **look, markersize=4, label=name)
                low, high = ([getattr(each[name], end) for each in points] for end in ("low", "high"))
                axes.fill_between(values, low, high, color=look["color"], alpha=0.12, linewidth=0)
            axes.set(xscale="log", xlabel=label, ylim=(0.3, 1))
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.xaxis.set_minor_locator(NullLocator())
    panels[0].set_ylabel("Share of the per-slot search")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(looks))
    style.save(figure, Path(folder) / "time")


if __name__ == "__main__":
    with style.styled():
        main(*sys.argv[1:])
