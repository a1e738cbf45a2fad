"""Bursty traffic, and the tail of its delay."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies

import bpnet
from bpnet.results.reading.run import measured
from bpnet.results.statistics.delays import delays_of

LOCAL = {"backend": "local", "report": False}


@given(strategies.integers(0, 10**6), strategies.integers(1, 4), strategies.integers(0, 3))
def test_percentiles_are_those_of_the_files_one_by_one(seed, size, warmup):
    rng, shape = np.random.default_rng(seed), (2, 12, 3)
    arrived, delivered = size * rng.poisson(0.7, shape), np.zeros(shape, int)
    waits, queued = [], 0
    for drop, flow in np.ndindex(2, 3):
        packets = []
        for slot in range(12):
            packets += [(slot, k % size == size - 1) for k in range(arrived[drop, slot, flow])]
            delivered[drop, slot, flow] = count = min(len(packets), rng.integers(2 * size))
            waits += [slot - came + 1 for came, last in packets[:count] if last and came >= warmup]
            packets = packets[count:]
        left = [12 - came for came, last in packets if last and came >= warmup]
        waits, queued = waits + left, queued + len(left)
    delays = delays_of(arrived, delivered, size, warmup, 0.5)
    assert (delays.files.sum(), delays.unfinished.sum()) == (len(waits), queued)
    for level in (50, 95, 99):
        assert delays.percentile(level)[0] == pytest.approx(0.5 * np.percentile(waits, level))


def test_file_delays_follow_the_formula_of_a_queue_with_fixed_service(tmp_path):
    """A file of 4.4 kB is 3 packets and takes 10 slots. Files arrive as Poisson's, at the starts of slots."""
    load, service = 0.6, 10
    np.save(tmp_path / "g.npy", [[2 ** (3.6 / 5) * (1 + 1e-9) - 1]])
    scenario = {
        "drops": 100,
        "slots": 3000,
        "warmup_slots": 200,
        "network": {"kind": "gains", "file": str(tmp_path / "g.npy")},
        "radio": {"power_dbm": 30, "noise_dbm": 30},
        "traffic": {"arrival_mbps": 3.6 * load, "file_kb": 4.4},
        "airtime": {"slot_ms": 1},
    }
    results = bpnet.run(scenario, schemes=["reuse-1"], out=tmp_path / "out", **LOCAL)
    entry, delays = results.summary["schemes"]["reuse-1"], measured(results, "reuse-1").delays
    assert not (results.array("reuse-1", "arrived") % 3).any()
    assert entry["offered_mbps"] == pytest.approx(3.6 * load, rel=0.02)
    # Pollaczek and Khinchine's mean wait for M/D/1. In slots it is the same.
    mean_ms = service + load * service / (2 * (1 - load))
    assert np.average(delays.delays_ms, weights=delays.files.sum(axis=0)) == pytest.approx(mean_ms, rel=0.04)
    # Erlang's law for the wait, which is in units of the service time.
    wait = entry["delay_percentiles_ms"]["95"] / service - 1
    terms = (
        (load * (k - wait)) ** k / math.factorial(k) * math.exp(load * (wait - k))
        for k in range(int(wait) + 1)
    )
    assert (1 - load) * sum(terms) == pytest.approx(0.95, abs=0.012)
    assert 0 < entry["unfinished_share"] < 0.02


@pytest.mark.slow
def test_the_tail_is_in_tables_comparisons_and_the_report(tmp_path):
    changes = {
        "drops": 8,
        "slots": 60,
        "traffic.file_kb": 30,
        "network.absences": [{"links": [0], "slots": [9, 19]}],
    }
    results = bpnet.run(
        "femto-queues", set=changes, schemes=["reuse-1", "exhaustive"], out=tmp_path, backend="local"
    )
    tails = [row for row in results.table() if row["measure"] == "delay_percentile_95"]
    assert all(row["low"] < row["value"] < row["high"] for row in tails)
    ratio = results.compare("reuse-1", "exhaustive", "delay_percentile_95")
    assert ratio.low < ratio.value == pytest.approx(tails[0]["value"] / tails[1]["value"])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "95th percentile" in page and "Shaded stretches are absences" in page
    assert "absent" in (tmp_path / "figures" / "rate-time.svg").read_text("utf-8")
