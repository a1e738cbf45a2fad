"""Print the measurements of docs/wifi.md and docs/backhaul.md, and draw the figure of the latter.

python docs/figures/events.py FOLDER SEED [PART ...]

The runs are kept in FOLDER, so a second call goes on where the first stopped.
"""

import sys
from pathlib import Path

import numpy as np

import bpnet
from bpnet.report import style

TUNING_SEED = 1000
BACKHAUL = {"channel.medium": "backhaul", "radio.doppler_hz": 10}
UNTIDY = {"jitter_ms": 1, "start_spread_us": 5000}
ASYNCHRONOUS = {
    "femto-onoff": {
        "first-order": {"rounds": 3, "interference": "normal", "strong_below_db": 60.0},
        "async-bp": {
            "interference": "normal",
            "strong_below_db": 40.0,
            "damping": 0.3,
            "threshold": 0.02,
            "gap_us": 2000.0,
        },
    },
    "cells-muting": {
        "first-order": {"rounds": 1, "u": 0.02, "strong_below_db": -20.0},
        "async-bp": {"u": 0.05, "strong_below_db": 10.0, "hedge": 1.0, "doubt": 0.6},
    },
}
"""The best settings on the tuning seed."""
CENTRAL = {"controller": [{}], "controller, patterns": [{"protocol": "controller", "phases": 20}]}
ROTA = {"rounds": 1, "busy": 8, "first_gap": 1, "growth": 1.3, "channel": {"stop_when_silent": True}}
IN_CELLS = CENTRAL | {
    "first-order": [{"rounds": 1, "u": u} for u in (0.005, 0.02, 0.05)],
    "benefit": [{}, {"hedge": 0.7, "least_step": 0.3, "most_step": 0.7}],
    "rota": [{**ROTA, "rivals": 20, "share": 0.35, "flips": 4}],
}
IN_FLATS = CENTRAL | {
    "first-order": [{"rounds": r, "interference": "normal", "strong_below_db": 60.0} for r in (1, 2, 3)],
    "accord": [{"rounds": rounds} for rounds in (1, 2, 3, 4)],
    "rota": [{**ROTA, "rounds": rounds} for rounds in (1, 2)],
}
"""For each scheme, the settings among which the tuning seed chooses at each point."""


def run(name, scenario, changes, seed=None):
    out, changes = FOLDER / f"{name}-{seed or SEED}", {"seed": seed or SEED, **changes}
    return bpnet.run(scenario, set=changes, out=out, resume=True, session=SESSION, report=False)


def ratio(results, scheme, reference, measure=None):
    value, low, high = results.compare(scheme, reference, measure)
    return f"{value:.3f} ({low:.3f} to {high:.3f})"


def describe(results):
    for name in results.schemes:
        mbps, entry = 20 * results.rates(name), results.summary["schemes"][name]
        print(
            f"{name:10} geometric mean {20 * entry['geomean_rate']:.1f}, floored {floored(mbps):.1f}; "
            f"mean {mbps.mean():.1f}; 5th percentile {np.percentile(mbps, 5):.1f}; {(mbps < 1).mean():.1%} "
            f"below 1 Mbit/s; {entry['starved']} starved; {entry['bytes_per_slot']:.0f} bytes a slot"
        )


def floored(mbps):
    """Give the geometric mean in which a starved link counts as 0.1 Mbit/s."""
    return np.exp(np.log(np.maximum(mbps, 0.1)).mean())


def flats():
    describe(results := run("flats", "wifi-flats", {}))
    print("co-sr over static", ratio(results, "co-sr", "static"))
    print("co-sr over dcf-tuned", ratio(results, "co-sr", "dcf-tuned"))
    print(f"floored {floored(20 * results.rates('co-sr')) / floored(20 * results.rates('dcf-tuned')):.3f}")


def thresholds():
    schemes = {f"dcf {dbm}": {"protocol": "dcf", "airtime": {"sense_dbm": dbm}} for dbm in (-82, -72, -62)}
    describe(run("thresholds", "wifi-flats", {"drops": 80, "schemes": schemes}))


def bursts():
    for mbps in (5, 15):
        traffic = {"traffic": {"arrival_mbps": mbps, "file_kb": 100}, "utility": {"over_time": "queue"}}
        for name, entry in run(f"bursts-{mbps}", "wifi-flats", traffic).summary["schemes"].items():
            delays, (low, high) = entry["delay_percentiles_ms"], entry["intervals"]["delay_percentile_95"]
            print(
                f"{mbps} Mbit/s, {name:10} median {delays['50']:.0f} ms, 95% {delays['95']:.0f} "
                f"({low:.0f} to {high:.0f}), 99% {delays['99']:.0f}; "
                f"{entry['unfinished_share']:.1%} unfinished"
            )


def asynchronous():
    for scenario, schemes in ASYNCHRONOUS.items():
        schemes = {**schemes, "async-bp": {**schemes["async-bp"], "channel": UNTIDY}}
        drops = 50 if scenario == "femto-onoff" else 10
        results = run(f"async-{scenario}", scenario, {**BACKHAUL, "drops": drops, "schemes": schemes})
        sent = {name: round(entry["bytes_per_slot"]) for name, entry in results.summary["schemes"].items()}
        print(scenario, ratio(results, "async-bp", "first-order"), sent)


def point(name, scenario, changes, field):
    """Give each scheme's gain over `reuse-1`, with its interval, and its bytes a slot."""
    tried = {
        f"{scheme} {k}": {"protocol": scheme, **each}
        for scheme, options in field.items()
        if len(options) > 1
        for k, each in enumerate(options)
    }
    found = run(name, scenario, {**changes, "schemes": tried}, TUNING_SEED).summary["schemes"]
    schemes = {"reuse-1": {}}
    for scheme, options in field.items():
        rates = [found.get(f"{scheme} {k}", {}).get("geomean_rate", 0) for k in range(len(options))]
        schemes[scheme] = options[np.argmax(rates)]
    results = run(name, scenario, {**changes, "schemes": schemes})
    rows = {
        each: (*results.compare(each, "reuse-1"), results.summary["schemes"][each]["bytes_per_slot"])
        for each in field
    }
    for each, (value, low, high, sent) in rows.items():
        print(f"{name}, {each:21} {value:.3f} ({low:.3f} to {high:.3f}), {sent:,.0f} B, {schemes[each]}")
    for central in CENTRAL:
        rival = max(field.keys() - CENTRAL.keys(), key=rows.get)
        print(f"{name}, {central} over {rival}: {ratio(results, central, rival)}", flush=True)
    return rows


def controller():
    latencies, sizes = (0.5, 2, 5, 10, 20), (5, 10, 20, 40)
    in_flats = {**BACKHAUL, "airtime.slot_ms": 1, "slots": 200, "network.edges_below_noise_db": 20}
    cells = [
        point(f"{ms} ms", "cells-muting", {"drops": 6, "channel.latency_ms": ms}, IN_CELLS)
        for ms in latencies
    ]
    pairs = [
        point(f"{n} links", "femto-onoff", {**in_flats, "drops": 160 // n, "network.links": n}, IN_FLATS)
        for n in sizes
    ]
    figure, panels = style.new_figure(2, 2, size=(9, 6), sharex="col")
    looks = style.lines([*IN_CELLS, *IN_FLATS])
    columns = (
        (latencies, cells, "21 cells", "Backhaul latency, one way (ms)"),
        (sizes, pairs, "Femtocells, at a latency of 1 ms", "Links"),
    )
    for (top, bottom), (x, points, title, label) in zip(panels.T, columns, strict=True):
        for name in points[0]:
            value, low, high, sent = np.transpose([each[name] for each in points])
            top.plot(x, value, **looks[name], markersize=4, label=name)
            top.fill_between(x, low, high, color=looks[name]["color"], alpha=0.08, linewidth=0)
            bottom.plot(x, sent, **looks[name], markersize=4)
        top.axhline(1, color="black", linewidth=0.6)
        top.set(title=title)
        bottom.set(xlabel=label, xscale="log", yscale="log")
        bottom.set_xticks(x, map(str, x))
        bottom.set_xticks([], minor=True)
    panels[0, 0].set_ylabel("Geometric mean, over reuse-1")
    panels[1, 0].set_ylabel("Bytes a slot, all nodes")
    legend = {line.get_label(): line for axes in panels[0] for line in axes.get_legend_handles_labels()[0]}
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6)
    style.save(figure, FOLDER / "controller")


PARTS = {part.__name__: part for part in (flats, thresholds, bursts, asynchronous, controller)}

if __name__ == "__main__":
    FOLDER, SEED = Path(sys.argv[1]), int(sys.argv[2])
    with bpnet.Session(actors=1) as SESSION, style.styled():
        for part in sys.argv[3:] or PARTS:
            PARTS[part]()
