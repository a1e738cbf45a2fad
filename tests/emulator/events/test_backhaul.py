"""Event-driven nodes on a backhaul and on the ideal medium, in cases that are worked by hand."""

import msgpack
import numpy as np
import pytest

import bpnet
from bpnet.channel.traced_events import TracedSending

NEAR = {"tx0 rx1": 1}
BACKHAUL = {"channel__medium": "backhaul", "channel__latency_ms": 0.3}


def heard(played):
    return [(time_us, node, message.payload) for time_us, node, _, message in played.calls("on_frame")]


def test_a_frame_takes_the_latency_but_none_within_its_link(play):
    played = play([(100, "tx0", "broadcast", "a", 7)], NEAR, **BACKHAUL)
    assert heard(played) == [(100, "rx0", 7), (400, "tx1", 7), (400, "rx1", 7)]
    assert played.log[0][3] == bpnet.Message("a", ("tx", 0), None, 0, 7)
    counts = played.entry["messages"]
    assert (counts["broadcasts"], counts["bytes"], counts["due"], counts["received"]) == (1, 4, 3, 3)


def test_a_narrow_integer_addresses_the_link_that_it_names(play):
    played = play([(100, "tx64", "send", ("rx", np.int8(64)), "a", 7)], links=65)
    assert heard(played) == [(100, "rx64", 7)]


def test_on_the_ideal_medium_no_frame_takes_time_but_its_air_time_is_estimated(play):
    played = play([(100, "rx1", "send", ("tx", 0), "a", 7)], NEAR)
    assert heard(played) == [(100, "tx0", 7)]
    # 5 bytes and a header of 4 at 10 Mbit/s, in a drop of 2,000 us.
    assert played.entry["air_share"] == pytest.approx(7.2 / 2000)
    assert played.entry["event_driven"]


def test_frames_are_the_documented_msgpack_arrays(play):
    script = [
        (0, "rx1", "broadcast", "b", 5),
        (1, "tx1", "send", "controller", "other"),
        (2, "controller", "send", ("rx", 0), "a", 9),
    ]
    frames = [each.frame for each in play(script, controller=True).traced(TracedSending)]
    assert list(map(msgpack.unpackb, frames)) == [[1, 3, 5], ["other", 2, 4, None], [0, 4, 1, 9]]


def test_jitter_is_uniform_for_each_listener_so_frames_overtake(play):
    script = [(k, "tx0", "broadcast", "a", k) for k in range(300)]
    played = play(script, NEAR, **BACKHAUL, channel__jitter_ms=0.5)
    delays = {
        node: [(time_us - k, k) for time_us, at, k in heard(played) if at == node] for node in ("tx1", "rx1")
    }
    for arrivals in delays.values():
        delays_us, order = np.transpose(arrivals)
        assert sorted(order) == list(range(300)) != list(order)
        assert 300 <= delays_us.min() < 320 and 780 < delays_us.max() <= 800
        assert delays_us.mean() == pytest.approx(550, abs=25)
    assert delays["tx1"] != delays["rx1"]
    assert [each for each in heard(played) if each[1] == "rx0"] == [(k, "rx0", k) for k in range(300)]


def test_a_frame_under_way_at_the_end_is_late_and_one_due_just_before_is_not(play):
    script = [(1699.999, "tx0", "send", ("tx", 1), "a", 1), (1700, "tx0", "send", ("tx", 1), "a", 2)]
    played = play(script, NEAR, **BACKHAUL)
    assert heard(played) == [(1999.999, "tx1", 1)]
    assert played.entry["messages"]["late"] == 1
    assert [each.deliveries[0].fate for each in played.traced(TracedSending)] == ["received", "late"]


def test_a_frame_under_way_when_the_warm_up_ends_is_still_received(play):
    played = play(
        [(900, "tx0", "send", ("tx", 1), "a"), (1500, "tx0", "send", ("tx", 1), "a")],
        NEAR,
        **BACKHAUL,
        warmup_slots=1,
    )
    assert (played.entry["messages"]["received"], played.entry["frames_per_slot"]) == (2, 1)


def test_a_choice_holds_from_the_first_slot_that_begins_then_or_later(play):
    script = [(1000, "tx0", "choose", 0), (1000.001, "tx1", "choose", [1, 0, 0]), (3500, "tx0", "choose", 1)]
    played = play(script, slots=7)
    assert played.array("choices").T.tolist() == [[1, 0, 0, 0, 1, 1, 1], [1, 1, 0, 1, 0, 0, 1]]
    assert played.array("rates").tolist() == (8.0 * played.array("choices")).tolist()


def test_actions_take_effect_after_the_computing_time(play):
    # The script's own timers are set by a handler too, so they ring 50 us late.
    script = [
        (100, "tx0", "send", ("tx", 1), "a", 1),
        (100, "tx0", "set_timer", "x", 10),
        (901, "tx0", "choose", 0),
    ]
    played = play(script, NEAR, **BACKHAUL, channel__compute_us=50, slots=3)
    assert heard(played) == [(500, "tx1", 1)]
    assert played.calls("on_timer") == [(210, "tx0", "on_timer", "x")]
    assert played.array("choices")[:, 0].tolist() == [1, 1, 0]


def test_a_timer_is_replaced_by_its_name_and_can_be_cancelled(play):
    script = [
        (0, "tx0", "set_timer", "x", 100),
        (0, "tx0", "set_timer", ("y", 1), 100),
        (50, "tx0", "set_timer", "x", 100),
    ]
    script += [(60, "tx0", "cancel_timer", ("y", 1)), (60, "tx0", "cancel_timer", "never set")]
    assert play(script).calls("on_timer") == [(150, "tx0", "on_timer", "x")]


def test_within_an_instant_the_slot_opens_then_frames_come_then_timers_ring(play):
    script = [(0, node, "set_timer", "x", 1000) for node in ("rx1", "tx0")]
    script += [(700, node, "send", ("tx", 1), "a", node) for node in ("rx0", "tx0")]
    log = [
        (node, handler, getattr(what, "payload", what))
        for _, node, handler, what in play(script, NEAR, **BACKHAUL).log
    ]
    slots = [(node, "on_slot", None) for node in ("tx0", "rx0", "tx1", "rx1")]
    frames = [("tx1", "on_frame", "tx0"), ("tx1", "on_frame", "rx0")]
    assert log == [*slots, *frames, ("tx0", "on_timer", "x"), ("rx1", "on_timer", "x")]


def test_a_node_has_a_clock_of_its_own_and_hears_nothing_before_it_starts(play):
    script = [(0, f"{role}{link}", "broadcast", "a") for role in ("tx", "rx") for link in (0, 1)]
    played = play(script, NEAR, channel__start_spread_us=900)
    frames = played.traced(TracedSending)
    starts_us = {each.node: each.start_us for each in frames}
    assert len(set(starts_us.values())) == 4 and max(starts_us.values()) < 900
    for frame in frames:
        for listener, fate, _, cause in frame.deliveries:
            assert (fate, cause) == (
                ("lost", "fault") if starts_us[listener] > frame.start_us else ("received", None)
            )
    assert sorted(each[0] for each in played.calls("on_slot")) == pytest.approx(
        sorted(1000 - np.array([*starts_us.values()]))
    )


def test_an_edge_one_way_makes_neighbours_both_ways_and_the_missing_gain_is_zero(play):
    played = play([(0, node, "read", "gains") for node in ("tx0", "rx0", "tx1", "rx1", "tx2")], NEAR, links=3)
    assert [each[3] for each in played.calls("read")] == [
        {0: 255, 1: 1},
        {0: 255, 1: 0},
        {1: 255, 0: 0},
        {1: 255, 0: 1},
        {2: 255},
    ]


def test_the_controller_hears_only_what_is_addressed_to_it_and_has_pages_of_its_own(play):
    script = [
        (0, "tx0", "broadcast", "a", 1),
        (0, "rx2", "send", "controller", "a", 2),
        (400, "controller", "broadcast", "b", 3),
    ]
    played = play(script, links=3, controller=True, **BACKHAUL)
    assert heard(played)[:2] == [(0, "rx0", 1), (300, "controller", 2)]
    assert [each[::2] for each in heard(played)[2:]] == [(700, 3)] * 6
    pages = {(each["role"], each["round"], each["kind"]): each for each in played.entry["by_round"]}
    assert (pages["controller", 0, "a"]["received"], pages["controller", 0, "b"]["due"]) == (1, 6)
    assert (
        "scripted,controller,0,0,b,1,1,0,1,4,6,0,0,0" in (played.results.folder / "messages.csv").read_text()
    )


def test_the_controller_is_told_no_gains(play):
    with pytest.raises(bpnet.RunError, match=r"(?s)The controller failed.*no attribute 'gains'"):
        play([(0, "controller", "read", "gains")], controller=True)


def test_losses_follow_their_chance_and_precision_applies(play):
    played = play(
        [(k, "tx0", "broadcast", "a", np.pi) for k in range(1000)],
        NEAR,
        channel__loss=0.3,
        channel__precision_bits=16,
    )
    assert played.entry["messages"]["lost"] == pytest.approx(900, abs=75)
    assert {each[2] for each in heard(played)} == {3.140625}


@pytest.mark.parametrize(
    ("outage", "through"),
    [
        ({}, []),
        ({"silent_tx": [0]}, [("rx0", "rx1"), ("rx0", "tx0"), ("controller", "tx0"), ("rx0", "controller")]),
        ({"cut_off": [0]}, [("rx0", "tx0")]),
    ],
)
def test_outages_apply_to_the_controller_too(play, outage, through):
    sent = [
        ("tx0", ("tx", 1)),
        ("rx0", ("rx", 1)),
        ("rx0", ("tx", 0)),
        ("controller", ("tx", 0)),
        ("rx0", "controller"),
    ]
    script = [(100 + k, node, "send", to, "a", node) for k, (node, to) in enumerate(sent)]
    played = play(script, NEAR, controller=True, channel__outages=[{"slots": [0, 0], **outage}])
    assert [(sender, node) for _, node, sender in heard(played)] == through


def test_an_absent_link_sends_nothing_and_loses_what_arrives_meanwhile(play):
    script = [(time_us, "tx0", "send", ("tx", 1), "a", time_us) for time_us in (500, 800, 1800)]
    script.append((1500, "tx1", "broadcast", "a"))
    played = play(script, NEAR, slots=3, **BACKHAUL, network__absences=[{"links": [1], "slots": [1, 1]}])
    assert [each[2] for each in heard(played)] == [500, 1800]
    assert (played.entry["messages"]["broadcasts"], played.entry["messages"]["lost"]) == (0, 1)


def test_on_packet_is_called_when_a_packet_reaches_an_empty_queue(play):
    played = play([], links=1, slots=200, traffic={"arrival_mbps": 4, "packet_bytes": 500})
    arrived, backlog = (played.array(name)[:, 0] for name in ("arrived", "backlog"))
    due = [1000 * slot for slot in range(1, 200) if arrived[slot] and not backlog[slot - 1]]
    assert [each[0] for each in played.calls("on_packet")] == due
    assert 50 < len(due) < np.count_nonzero(arrived) - 5


@pytest.mark.parametrize("scenario", ["femto-beams", "femto-subbands", "cells-reuse", "femto-queues"])
def test_nodes_that_never_choose_get_the_rates_of_reuse_1(scenario, tmp_path):
    idle = bpnet.Protocol(bpnet.EventTx, bpnet.EventRx, name="idle")
    changes = {"drops": 2, "slots": 4, "channel.gain_error_db": 3}
    results = bpnet.run(
        scenario, set=changes, schemes=[idle, "reuse-1"], out=tmp_path, backend="local", report=False
    )
    for name in ("choices", "rates", "utility"):
        np.testing.assert_array_equal(results.array("idle", name), results.array("reuse-1", name))


def test_the_range_goes_by_the_distance_between_the_two_nodes(tmp_path):
    class Greeting(bpnet.EventTx):
        def start(self):
            self.broadcast("hello")

    (tmp_path / "places.csv").write_text("tx_x_m,tx_y_m,rx_x_m,rx_y_m\n0,0,0,5\n9,0,30,0\n")
    scenario = {
        "network": {"kind": "positions", "file": str(tmp_path / "places.csv")},
        "channel": {"range_m": 10},
    }
    schemes = [bpnet.Protocol(Greeting, bpnet.EventRx)]
    results = bpnet.run(scenario, schemes=schemes, out=tmp_path / "out", backend="local", report=False)
    # TX 0 reaches its RX and TX 1. TX 1 reaches only TX 0, as RX 0 is 10.3 m away.
    pages = results.summary["schemes"]["greeting"]["by_round"]
    assert {each["role"]: each["received"] for each in pages} == {"tx": 2, "rx": 1}
