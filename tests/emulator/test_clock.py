"""Holding, the backhaul, each scheme's own settings, and what queues and weights feel of them."""

import itertools

import numpy as np
import pytest

import bpnet
from bpnet.protocols.shipped import SHIPPED


class ClockTx(bpnet.Tx):
    """Chooses the number of the slot in which its coordination began."""

    def start(self):
        self.show("schedule", [self.slot_ms, self.wait_slots, self.hold_slots])

    def step(self, inbox):
        self.broadcast("tick")

    def decide(self, inbox):
        return self.slot


CLOCK = bpnet.Protocol(ClockTx, bpnet.Rx, name="clock", rounds=1)
FULL_POWER = 19
FOR_CELLS = ("reuse-3", "soft-reuse")


@pytest.fixture
def run(tmp_path):
    folders = (tmp_path / str(k) for k in itertools.count())

    def play(scenario, changes, *schemes, session=None):
        session = session or bpnet.Session("local")
        return bpnet.run(
            scenario, set=changes, schemes=schemes, out=next(folders), session=session, report=False
        )

    return play


@pytest.mark.parametrize(
    ("channel", "slot_ms", "in_force", "wait", "hold"),
    [
        ({"medium": "backhaul", "latency_ms": 1.5}, 1, [FULL_POWER] * 3 + [0, 0, 0, 3, 3, 3, 6, 6, 6], 3, 3),
        (
            {"medium": "backhaul", "latency_ms": 0.4, "every_slots": 5},
            1,
            [FULL_POWER] + [0] * 5 + [5] * 5 + [10],
            1,
            5,
        ),
        # In floating point, 2 * 1.05 / 0.3 is a little over 7.
        ({"medium": "backhaul", "latency_ms": 1.05}, 0.3, [FULL_POWER] * 7 + [0] * 5, 7, 7),
        ({"medium": "backhaul", "latency_ms": 0}, 1, list(range(12)), 0, 1),
        ({"every_slots": 5}, 1, [0] * 5 + [5] * 5 + [10] * 2, 0, 5),
    ],
)
def test_decisions_hold_when_and_for_as_long_as_they_should(run, channel, slot_ms, in_force, wait, hold):
    scenario = {
        "slots": 12,
        "candidates": {"levels": 20},
        "channel": channel,
        "airtime": {"slot_ms": slot_ms},
    }
    results = run(scenario, {}, CLOCK)
    entry, took_ms = results.summary["schemes"]["clock"], 2 * channel.get("latency_ms", 0)
    assert results.choices("clock")[0].T.tolist() == [in_force] * 5
    assert results.sample("clock")["shown"][0]["values"] == [slot_ms, wait, hold]
    assert results.array("clock", "coordination_ms")[0].tolist() == [
        took_ms * (s % hold == 0) for s in range(12)
    ]
    assert entry["messages"]["broadcasts"] == 5 * len(range(0, 12, hold))
    assert entry["coordination_ms"] == pytest.approx(took_ms)
    assert (entry["air_share"] == 0) == ("medium" in channel)


def test_a_late_decision_is_made_on_old_gains_and_meets_new_ones(run):
    common = {
        "drops": 3,
        "slots": 8,
        "utility.over_time": "fixed",
        "utility.kind": "sum-rate",
        "airtime.slot_ms": 1,
    }
    common["schemes.gaussian.rounds"] = 1
    prompt = run("femto-onoff", common, "gaussian")
    late = run("femto-onoff", {**common, "channel.medium": "backhaul"}, "gaussian")
    assert np.array_equal(
        late.choices("gaussian")[:, 2:], prompt.choices("gaussian")[:, :6:2].repeat(2, axis=1)
    )
    met = bpnet.gains("femto-onoff", set=common)
    heard = met.slots * 1e-3 * late.choices("gaussian")[:, :, None]
    signal = heard.diagonal(0, 2, 3)
    expected = np.log2(1 + signal / (met.noise_w + heard.sum(axis=3) - signal))
    assert late.array("gaussian", "rates") == pytest.approx(expected)


def test_until_the_first_decision_beams_follow_the_fading_as_reuse_1_does(run):
    changes = {
        "drops": 3,
        "slots": 5,
        "radio.fading": "rayleigh",
        "channel": {"medium": "backhaul", "latency_ms": 20},
    }
    results = run("femto-beams", {**changes, "airtime.slot_ms": 10}, CLOCK, "reuse-1")
    assert np.array_equal(results.choices("clock")[:, :4], results.choices("reuse-1")[:, :4])
    assert len(np.unique(results.choices("clock")[0, :4], axis=0)) > 1


def test_a_load_that_is_carried_on_the_ideal_medium_backs_up_on_the_air(run):
    changes = {
        "drops": 2,
        "slots": 150,
        "network.shadowing_db": 0,
        "traffic": {"arrival_mbps": 15, "packet_bytes": 100},
        "airtime": {"slot_ms": 1, "control_mbps": 2.5},
        "channel.precision_bits": 8,
        "schemes": {
            "ideal": {"protocol": "flashlinq", "rounds": 1},
            "air": {"like": "ideal", "channel": {"medium": "air"}},
        },
    }
    ideal, air = run("femto-queues", changes).summary["schemes"].values()
    assert 0.4 < air["coordination_ms"] < 0.65
    assert ideal["throughput_mbps"] > 0.97 * ideal["offered_mbps"]
    assert air["throughput_mbps"] < 0.8 * air["offered_mbps"]
    assert air["final_backlog_packets"] > 10 * ideal["final_backlog_packets"]


def test_fair_weights_follow_the_delivered_rates(run):
    weights = []

    class Weighed(ClockTx):
        def decide(self, inbox):
            weights.append(self.weight)
            return 1

    changes = {"drops": 1, "slots": 2, "channel.medium": "air", "airtime.slot_ms": 0.3}
    results = run("femto-onoff", changes, CLOCK.changed(name="clock", tx=Weighed))
    assert results.summary["schemes"]["clock"]["air_share"] > 0.3
    assert weights[5:] == pytest.approx(1 / (0.9 + 0.1 * results.array("clock", "rates")[0, 0]))


def test_a_schemes_own_settings_give_what_the_scenarios_would(run):
    own = {
        "channel": {"medium": "air", "every_slots": 2, "precision_bits": 16, "gain_lag_slots": 1},
        "airtime": {"turns": 4},
    }
    common = {"drops": 3, "slots": 4}
    shared = run("femto-onoff", {**common, **own}, "accord")
    apart = run(
        "femto-onoff", {**common, **{f"schemes.accord.{key}": own[key] for key in own}}, "accord", "gaussian"
    )
    again = run(apart.folder / "scenario.toml", {})
    for results in (apart, again):
        assert np.array_equal(results.array("accord", "rates"), shared.array("accord", "rates"))
    assert apart.summary["schemes"]["gaussian"]["coordination_ms"] == 0


def test_a_protocol_keeps_an_option_called_channel(run):
    protocol = CLOCK.changed(name="clock", options={"channel": bpnet.Option(1)})
    assert run({}, {"schemes.clock.channel": 6}, protocol).scenario["schemes"]["clock"]["channel"] == 6


@pytest.mark.parametrize(
    "channel",
    [
        {"channel": {"medium": "air", "loss": 0.1, "burst_rounds": 2}},
        {
            "channel": {"medium": "air", "every_slots": 2, "delay_rounds": 1, "delay_probability": 0.3},
            "airtime.turns": 3,
        },
        {"channel": {"medium": "backhaul", "latency_ms": 2, "gain_lag_slots": 1, "gain_error_db": 2}},
    ],
)
@pytest.mark.slow
def test_every_shipped_protocol_gives_one_result_on_each_medium_however_it_is_placed(run, channel):
    changes = {
        "drops": 2,
        "slots": 2,
        "network.links": 18,
        "network.edges_below_noise_db": -12,
        "radio.doppler_hz": 20,
        **channel,
    }
    changes["schemes"] = {
        name: {"rounds": min(each.rounds, 2)}
        for name, each in SHIPPED.items()
        if not (name in FOR_CELLS or each.is_event_driven)
    }
    whole, cut = (
        run("city", changes, session=session) for session in (None, bpnet.Session("local", actors=3, batch=1))
    )
    for name in whole.schemes:
        for array in ("choices", "rates", "messages", "coordination_ms", "too_weak", "collided", "nearby"):
            assert np.array_equal(whole.array(name, array), cut.array(name, array)), (name, array)


@pytest.mark.parametrize(
    ("scenario", "changes", "said"),
    [
        (
            "femto-onoff",
            {"slots": 8, "channel.medium": "backhaul", "airtime.slot_ms": 1},
            "no decision would hold.*above 8",
        ),
        ("mimo-precoding", {"channel.medium": "air"}, "no radio gains"),
        ("femto-onoff", {"schemes.gaussian.airtime.slot_ms": 1}, "its own slot_ms"),
        (
            "femto-onoff",
            {"schemes.gaussian.channel.every_slot": 2},
            "scheme 'gaussian'.*Did you mean 'every_slots'",
        ),
        ("femto-onoff", {"schemes.gaussian.channel.every_slots": 0}, "scheme 'gaussian'.*every_slots"),
        ("femto-onoff", {"radio.doppler_hz": 5, "radio.fading_correlation": 0.5}, "only one"),
        ("femto-onoff", {"radio.doppler_hz": 5, "radio.fading": "none"}, "doppler_hz needs"),
        (
            "d2d-50",
            {"network.links": 20_000, "network.edges_below_noise_db": 0, "network.scoring_below_noise_db": 0},
            r"\de\+08 pairs.*GB",
        ),
    ],
)
def test_what_cannot_be_played_is_refused_with_its_cure(run, scenario, changes, said):
    with pytest.raises(bpnet.InputError, match=said):
        run(scenario, changes)


def test_solve_stays_on_the_ideal_medium():
    with pytest.raises(bpnet.InputError, match="no slots"):
        bpnet.solve([[1.0]], channel={"medium": "air"}, backend="local")
