"""`controller` and `async-bp`, against central searches and against the protocol with rounds."""

import numpy as np
import pytest

import bpnet

BACKHAUL = {"channel.medium": "backhaul", "airtime.slot_ms": 1}


def run(folder, scenario, schemes, changes):
    return bpnet.run(scenario, set=changes, schemes=schemes, out=folder, backend="local", report=False)


@pytest.mark.parametrize(
    ("scenario", "search", "changes"),
    [
        ("femto-onoff", "exhaustive", {}),
        ("femto-onoff", "exhaustive", {"utility.price_per_w": 2000, "candidates.levels": [2, 3, 2, 4, 2]}),
        ("femto-onoff", "central", {"network.links": 14, "network.edges_below_noise_db": 300}),
        ("femto-subbands", "central", {}),
        ("femto-beams", "exhaustive", {"network.links": 3}),
        ("cells-reuse", "central", {"network.rings": 0}),
        ("mimo-precoding", "central", {}),
    ],
)
def test_without_latency_it_decides_as_the_free_search_does(tmp_path, scenario, search, changes):
    results = run(
        tmp_path,
        scenario,
        ["controller", search],
        {"drops": 2, "slots": 3, "channel.medium": "ideal", **changes},
    )
    if scenario == "mimo-precoding":  # So small a problem is searched exhaustively.
        assert (results.array("controller", "utility") >= results.array(search, "utility") - 1e-9).all()
    else:
        np.testing.assert_array_equal(results.choices("controller"), results.choices(search))


def test_its_decisions_are_those_of_the_gains_one_round_trip_ago(tmp_path):
    changes = {**BACKHAUL, "channel.latency_ms": 1.5, "drops": 3, "slots": 12, "utility": {}}
    results = run(tmp_path, "femto-onoff", ["controller", "exhaustive"], changes)
    late, free = results.choices("controller"), results.choices("exhaustive")
    np.testing.assert_array_equal(late[:, 3:], free[:, :-3])
    assert late[:, :3].all() and not free.all()
    # Each link says hello once, and reports in every slot. Orders answer all but the last report.
    assert results.summary["schemes"]["controller"]["messages"]["unicasts"] == 3 * 5 * (1 + 12 + 11)


def test_it_knows_nothing_that_no_frame_brought(tmp_path):
    changes = {
        **BACKHAUL,
        "drops": 2,
        "slots": 6,
        "channel.outages": [{"slots": [0, 5], "silent_rx": [0, 1, 2, 3, 4]}],
    }
    assert run(tmp_path, "femto-onoff", ["controller"], changes).choices("controller").all()


def test_without_fading_its_pattern_is_that_of_static(tmp_path):
    changes = {**BACKHAUL, "radio.fading": "none", "drops": 3, "slots": 22, "schemes.controller.phases": 20}
    results = run(tmp_path, "femto-onoff", ["controller", "static"], changes)
    np.testing.assert_array_equal(results.choices("controller")[:, 2:], results.choices("static")[:, 2:])


def test_on_a_still_chain_async_bp_settles_where_first_order_does_and_falls_silent(tmp_path):
    """Each link disturbs only the next, so the graph is a tree, and the beliefs have one fixed point."""
    gains = 10 ** np.random.default_rng(1).uniform(0, 2, (12, 3, 3)) * (np.eye(3) + np.eye(3, k=-1))
    np.save(tmp_path / "chains.npy", gains)
    scenario = {
        "drops": 12,
        "slots": 70,
        "warmup_slots": 65,
        "network": {"kind": "gains", "file": str(tmp_path / "chains.npy")},
        "radio": {"power_dbm": 30, "noise_dbm": 30},
        "airtime": {"slot_ms": 1},
        "schemes": {
            "first-order": {"rounds": 40, "channel": {"every_slots": 70}},
            "async-bp": {
                "threshold": 0.001,
                "doubt": 0.0,
                "resend_slots": 100,
                "channel": {"medium": "backhaul", "jitter_ms": 1, "start_spread_us": 3000},
            },
        },
    }
    results = run(tmp_path / "out", scenario, [], {})
    fixed_point = results.choices("first-order")[:, -1]
    np.testing.assert_array_equal(results.choices("async-bp")[:, -1], fixed_point)
    assert not fixed_point.all() and results.summary["schemes"]["async-bp"]["frames_per_slot"] < 1


def test_async_bp_ignores_a_frame_that_a_newer_one_has_overtaken(tmp_path):
    heard = []

    class Noting(bpnet.protocol("async-bp").tx):
        def on_frame(self, message):
            self.serial_heard = message.sender, message.kind, message.payload[0]
            super().on_frame(message)

        def hear(self, *what):
            heard.append((self.link, *self.serial_heard))
            super().hear(*what)

    protocol = bpnet.protocol("async-bp").changed(tx=Noting, name="noting")
    run(tmp_path, "femto-onoff", [protocol], {**BACKHAUL, "drops": 1, "slots": 30, "channel.jitter_ms": 5})
    assert len(heard) > 100 and heard != sorted(heard)
    assert sorted(heard, key=lambda each: each[:3]) == sorted(heard)
