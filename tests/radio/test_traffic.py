"""Queues against a simulation of single packets, and the shipped scenarios with traffic."""

from collections import deque

import numpy as np
import pytest

from bpnet.radio.traffic import Queues, Traffic

ROUTES = ((0, 1, 2), (3, 1), (2,), (1, 0, 1))


def by_packet(arrivals, rates, rule):
    """One drop. Gives each slot's urgencies, deliveries and backlogs, and each flow's total delay."""
    queues = {(flow, hop): deque() for flow, route in enumerate(ROUTES) for hop in range(len(route))}
    credit, urgencies = np.zeros(rates.shape[1]), np.zeros(rates.shape)
    delivered, backlog, delay = np.zeros_like(arrivals), np.zeros_like(arrivals), [0] * len(ROUTES)

    def urgency(key):
        if rule == "delay":
            return slot + 1 - queues[key][0] if queues[key] else 0
        return len(queues[key]) - (len(queues.get((key[0], key[1] + 1), ())) if rule == "backpressure" else 0)

    for slot in range(len(rates)):
        for flow, count in enumerate(arrivals[slot]):
            queues[flow, 0].extend([slot] * count)
        moving = []
        for link, rate in enumerate(rates[slot]):
            room, credit[link] = divmod(credit[link] + 1.5 * max(rate, 0), 1)
            key = max((k for k in queues if ROUTES[k[0]][k[1]] == link), key=urgency, default=None)
            if key and urgency(key) > 0:
                urgencies[slot, link] = urgency(key)
                moving += [key] * min(int(room), len(queues[key]))
        for flow, hop in moving:
            born = queues[flow, hop].popleft()
            if (flow, hop + 1) in queues:
                queues[flow, hop + 1].append(born)
            else:
                delivered[slot, flow] += 1
                delay[flow] += slot + 1 - born
        for (flow, _), queue in queues.items():
            backlog[slot, flow] += len(queue)
    return urgencies, {"delivered": delivered, "backlog": backlog, "delay_slots": delay}


@pytest.mark.parametrize("rule", ["queue", "delay", "backpressure"])
@pytest.mark.parametrize("load", [0.2, 2.0])
def test_counts_of_packets_say_what_single_packets_would(rule, load):
    rates = np.random.default_rng(1).uniform(-1, 4, (3, 120, 5))
    queues, urgencies = (
        Queues(Traffic(ROUTES, (load,) * 4, 1.5), 1, range(3), 120, np.ones((3, 1, 5), bool)),
        [],
    )
    for slot in range(120):
        urgencies.append(queues.admit(slot, rule))
        queues.serve(slot, rates[:, slot])
    record = queues.record(warmup_slots=0)
    for drop in range(3):
        due, expected = by_packet(record["arrived"][drop], rates[drop], rule)
        assert np.array_equal(np.array(urgencies)[:, drop], due)
        for name, values in expected.items():
            assert np.array_equal(record[name][drop], values), name


def test_throughput_and_backlog_are_in_their_units(run, tmp_path):
    # One link at 2 bit/s/Hz over 5 MHz carries 10 Mbit/s of the 30 offered: 10 packets of 30 a slot.
    np.save(tmp_path / "gain.npy", [[3.0]])
    scenario = {"network": {"kind": "gains", "file": tmp_path / "gain.npy"}, "radio": {"noise_dbm": 0}}
    scenario |= {"drops": 20, "slots": 100, "traffic": {"arrival_mbps": 30, "packet_bytes": 1250}}
    results = run(scenario, "reuse-1")
    entry, arrived = results.summary["schemes"]["reuse-1"], results.array("reuse-1", "arrived")
    assert (arrived.mean(), arrived.var()) == pytest.approx((30, 30), rel=0.1)
    assert (entry["offered_mbps"], entry["throughput_mbps"]) == pytest.approx((30, 10), rel=0.02)
    assert entry["final_backlog_packets"] == pytest.approx(2000, rel=0.02)
    # A packet that leaves in slot t came in slot t / 3.
    assert entry["mean_delay_ms"] == pytest.approx(10 * (1 + 49.5 * 2 / 3), rel=0.03)


def growth(results, scheme):
    """The mean backlog in the last quarter of the run over that in the second: 7/3 for steady growth."""
    quarters = results.array(scheme, "backlog").sum(axis=(0, 2)).reshape(4, -1).mean(axis=1)
    return quarters[3] / quarters[1]


def test_reuse_1_backs_up_at_a_load_that_belief_propagation_carries(run):
    results = run("femto-queues", "reuse-1", "gaussian", "first-order")
    assert growth(results, "reuse-1") > 2
    assert max(growth(results, "gaussian"), growth(results, "first-order")) < 1.2


def test_backpressure_delivers_each_flow_and_no_packet_is_made_or_lost(run):
    results = run("multihop", "reuse-1", "gaussian", "first-order", set={"drops": 5})
    for scheme in results.schemes:
        arrived, delivered = (results.array(scheme, name).cumsum(axis=1) for name in ("arrived", "delivered"))
        assert np.array_equal(arrived - delivered, results.array(scheme, "backlog"))
        share = delivered[:, -1].sum(axis=0) / arrived[:, -1].sum(axis=0)
        assert share.min() < 0.85 if scheme == "reuse-1" else share.min() > 0.85
    jammed = run("multihop", "reuse-1", set={"drops": 5, "traffic.idle_links_transmit": True})
    assert jammed.array("reuse-1", "delivered").sum() < 0.01 * jammed.array("reuse-1", "arrived").sum()
