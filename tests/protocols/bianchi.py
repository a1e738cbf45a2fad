"""Bianchi's model of saturated DCF, with the correction that ns-3 uses, and a network that fits it."""

import numpy as np

BURST_US, ACK_US, BITS = 248, 28, 12_000


def model_mbps(links):
    t = 0.1
    for _ in range(2000):
        p = 1 - (1 - t) ** (links - 1)
        t = 0.9 * t + 0.1 * 2 / (17 + 16 * p * sum((2 * p) ** k for k in range(6)))
    idle, one = (1 - t) ** links, links * t * (1 - t) ** (links - 1)
    success_us = 16 / 15 * (BURST_US + 16 + ACK_US + 34) + 9
    return BITS * 16 / 15 * one / (9 * idle + one * success_us + (1 - idle - one) * (BURST_US + 34))


def on_nodes(folder, gains_db, **sections):
    """Give a scenario for gains [node, node], where link k is node 2 k to node 2 k + 1.

    The one rate needs 20 dB, and carries 12,000 bits in the 228 us after a burst's preamble.
    """
    np.save(folder / "nodes.npy", np.asarray(gains_db, float))
    (folder / "step.csv").write_text(f"sinr_db,rate\n20,{BITS / 228 / 20}\n")
    pairs = [[node, node + 1] for node in range(0, len(gains_db), 2)]
    return {
        "network": {"kind": "gains", "file": str(folder / "nodes.npy"), "unit": "db", "pairs": pairs},
        "radio": {"power_dbm": 20, "bandwidth_mhz": 20, "noise_dbm": -94},
        "rate": {"table_file": str(folder / "step.csv")},
        "channel": {"medium": "air"},
        "airtime": {"control_mbps": 24, "preamble_us": 20, "header_bytes": 19, "control_sinr_db": 10},
        **sections,
    }


def saturated(folder, links, seconds=5):
    """All nodes hear each other equally well, so any collision loses everything. One second warms up."""
    schemes = {"dcf": {"txop_us": BURST_US}}
    gains_db = np.full((2 * links, 2 * links), -70.5)
    return on_nodes(folder, gains_db, slots=100 * (1 + seconds), warmup_slots=100, schemes=schemes)
