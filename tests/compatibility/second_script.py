"""A user's script, written against the second release. It prints each scheme's decisions and counts.

Neither this file nor `second_release.json`, which that release printed, is ever edited.
"""

import json
import sys
from pathlib import Path

import bpnet

WITH_DATA = Path(__file__).parent / "with_data" / "muting.py"
BACKHAUL = {"channel": {"medium": "backhaul", "latency_ms": 1.5, "loss": 0.1}, "radio.doppler_hz": 20}
SMALL_CELLS = {"drops": 2, "slots": 12, "network.users_per_cell": 3}
STUDIES = {
    "air": ("femto-air", {"slots": 45}, []),
    "air-lossy": ("femto-air", {"channel.loss": 0.2, "airtime.slot_ms": 2}, ["glance", "flashlinq"]),
    "air-queues": ("femto-queues", {"channel.medium": "air", "slots": 30}, ["reuse-1", "glance"]),
    "backhaul": ("femto-onoff", BACKHAUL, ["reuse-1", "gaussian", "first-order", "benefit", "glance"]),
    "cells": ("cells-muting", SMALL_CELLS, []),
    "cells-bands": ("cells-reuse", SMALL_CELLS, []),
    "cells-queues": ("cells-muting", {**SMALL_CELLS, "traffic.arrival_mbps": 3}, ["reuse-1", "benefit"]),
    "data-file": ("femto-air", {"slots": 10}, [str(WITH_DATA)]),
}
KEPT = (
    *("digest", "messages", "overruns", "too_weak", "collided", "hold_slots"),
    *("geomean_rate", "net_sum_rate", "air_share", "coordination_ms"),
)


def main(folder, backend, *names, **more):
    found = {}
    with bpnet.Session(backend) as session:
        for name in names or STUDIES:
            scenario, changes, schemes = STUDIES[name]
            results = bpnet.run(
                scenario,
                set={"seed": 31, "drops": 3, "slots": 25, **changes, **more},
                schemes=schemes,
                out=Path(folder) / name,
                session=session,
                report=False,
            )
            for scheme, entry in results.summary["schemes"].items():
                found[f"{name}: {scheme}"] = {key: entry[key] for key in KEPT}
    return found


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:]), indent=1))
