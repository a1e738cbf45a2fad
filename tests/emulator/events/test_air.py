"""Event-driven nodes on the air: cases that are worked by hand, and random ones against a plain model."""

import numpy as np
import pytest

from bpnet.channel.traced_events import TracedBurst, TracedBusy, TracedSending

NAMES = ["tx0", "rx0", "tx1", "rx1", "tx2", "rx2"]


def fates(played):
    """For each frame in turn, the cause of its loss at each listener, or its fate."""
    frames = played.traced(TracedSending)
    return [{NAMES[each.listener]: each.cause or each.fate for each in frame.deliveries} for frame in frames]


def test_a_frame_lasts_its_preamble_and_its_bytes_and_the_next_follows_without_a_gap(play):
    script = [(100, "tx0", "broadcast", "a", b"x" * 30), (100, "tx0", "send", ("rx", 0), "a")]
    played = play(script, links=1, air=True)
    # 3 bytes of envelope and 32 of payload, and then a unicast of 5. Each has 10 us and 6 bytes in front.
    assert [each[:3] for each in played.calls("on_frame", "on_sent")] == [
        (151, "rx0", "on_frame"),
        (172, "tx0", "on_sent"),
        (172, "rx0", "on_frame"),
    ]
    assert [each[:3] for each in played.calls("on_busy", "on_idle")] == [
        (104, "rx0", "on_busy"),
        (176, "rx0", "on_idle"),
    ]
    assert played.entry["air_share"] == pytest.approx(72 / 2000)


@pytest.mark.parametrize(("rival", "fate"), [(24.5, "received"), (24.6, "collided")])
def test_a_frame_is_captured_if_its_sinr_holds_throughout(play, rival, fate):
    """255 / (1 + 24.5) is just the 10 that it needs. The frames overlap for one nanosecond."""
    script = [(100, "tx0", "broadcast", "a"), (119.999, "tx1", "broadcast", "a")]
    first, second = fates(play(script, {"tx1 rx0": rival}, air=True))
    assert first == {"rx0": fate, "tx1": "weak", "rx1": "weak"}
    assert second == {"rx0": "collided", "tx0": "weak", "rx1": "received"}


def test_frames_that_only_touch_do_not_collide(play):
    script = [(100, "tx1", "broadcast", "a"), (120, "tx0", "broadcast", "a")]
    assert [each["rx0"] for each in fates(play(script, {"tx1 rx0": 255}, air=True))] == ["received"] * 2


def test_a_hidden_node_senses_nothing_and_ruins_a_frame(play):
    script = [
        (100, "tx0", "send", ("rx", 0), "a"),
        (110, "tx1", "read", "busy"),
        (110, "tx1", "transmit", 1, 50),
    ]
    hidden, exposed = (play(script, {"tx1 rx0": 100, "tx0 tx1": gain}, air=True) for gain in (4.9, 5.1))
    assert [each.calls("read")[0][3] for each in (hidden, exposed)] == [False, True]
    assert fates(hidden) == [{"rx0": "collided"}]
    assert (hidden.entry["collided"], hidden.entry["too_weak"]) == (1, 0)


def test_a_node_that_sends_hears_no_frame_and_gets_no_data(play):
    script = [(100, "tx0", "broadcast", "a"), (115, "rx0", "broadcast", "a")]
    script += [(200, "tx0", "transmit", 1, 110), (250, "rx0", "broadcast", "a")]
    played = play(script, links=1, air=True)
    assert fates(played) == [{"rx0": "collided"}, {"tx0": "collided"}, {"tx0": "collided"}]
    assert played.calls("on_data") == [(310, "rx0", "on_data", pytest.approx(8 * (100 - 20)))]
    assert played.entry["air_share"] == pytest.approx((35 + 20) / 2000)


def test_sensing_adds_up_powers_and_comes_late_so_two_timers_both_send(play):
    script = [(100, "tx0", "transmit", 1, 100), (150, "tx1", "transmit", 1, 100)]
    script += [(time_us, "tx2", "read", "busy") for time_us in (153.999, 154, 203.999, 204)]
    played = play(script, {"tx0 tx2": 3, "tx1 tx2": 3}, links=3, air=True)
    assert [each[3] for each in played.calls("read")] == [False, True, True, False]
    assert [each[2:] for each in played.traced(TracedBusy)] == [(4, 154, 204)]
    together = [(100, "tx0", "transmit", 1, 100), (100, "tx1", "read", "busy")]
    for sense_us in (0, 4):
        assert not play(together, {"tx0 tx1": 100}, air=True, airtime__sense_us=sense_us).calls("read")[0][3]


def test_within_an_instant_frames_come_before_sensing_and_sensing_before_timers(play):
    script = [(980, "tx0", "broadcast", "a"), (0, "rx0", "set_timer", "x", 1000)]
    log = [each[1:3] for each in play(script, links=1, air=True, airtime__sense_us=0).log if each[0] == 1000]
    assert [handler for node, handler in log if node == "rx0"] == [
        "on_slot",
        "on_frame",
        "on_idle",
        "on_timer",
    ]


def test_a_bursts_bits_when_an_interferer_starts_halfway(play):
    """The SINR falls from 255 to 255 / 17 = 15, and so the rate from 8 to 4 bits a microsecond."""
    script = [
        (500, "tx0", "transmit", 1, 1000),
        (1000, "tx1", "transmit", 1, 800),
        (1000, "rx0", "read", "last_rate"),
    ]
    played = play([*script, (2000, "rx0", "read", "last_interference")], {"tx1 rx0": 16}, air=True, slots=3)
    bits = [each[3] for each in played.calls("on_data")]
    assert bits == pytest.approx([490 * 8 + 500 * 4, 790 * 8])
    assert [each.bits for each in played.traced(TracedBurst)] == bits
    np.testing.assert_allclose(played.array("rates"), [[3.92, 0], [2, 6.32], [0, 0]])
    assert played.array("choices").tolist() == [[1, 0], [1, 1], [0, 0]]
    assert [each[3] for each in played.calls("read")] == [pytest.approx(3.92), pytest.approx([16 * 0.8])]


def test_choices_hold_the_candidate_that_was_sent_for_longest(play):
    script = [(0, "tx0", "transmit", level, us) for level, us in ((2, 300), (1, 200), (1, 200), (2, 900))]
    played = play(script, links=1, air=True, candidates__levels=3)
    assert played.array("choices")[:, 0].tolist() == [2, 2]
    script[0] = (0, "tx0", "transmit", 1, 300)
    assert play(script, links=1, air=True, candidates__levels=3).array("choices")[:, 0].tolist() == [1, 2]


def test_below_the_lowest_step_of_a_table_nothing_is_delivered(play, tmp_path):
    (tmp_path / "steps.csv").write_text("sinr_db,rate\n20,5\n")
    script = [
        (0, "tx0", "transmit", 1, 110),
        (0, "tx1", "transmit", 1, 110),
        (500, "tx0", "transmit", 1, 110),
    ]
    played = play(script, {"tx1 rx0": 2}, air=True, rate__table_file=str(tmp_path / "steps.csv"))
    assert [each[:2] + each[3:] for each in played.calls("on_data")] == [(110, "rx1", 500), (610, "rx0", 500)]


def test_a_burst_ends_when_its_queue_is_empty(play):
    """A packet of 800 bits takes 100 us."""
    script = [
        (0, "tx0", "read", "backlog_packets"),
        (0, "tx0", "transmit", 1, 950),
        (160, "tx0", "read", "backlog_packets"),
    ]
    script += [(960, "tx0", "transmit", 1, 5000), (961, "tx0", "read", "backlog_packets")]
    played = play(script, links=1, air=True, traffic={"arrival_mbps": 4, "packet_bytes": 100})
    packets = played.array("arrived")[0, 0]
    assert 2 <= packets <= 9
    assert [each[3] for each in played.calls("read")] == [packets, packets - 1, 0]
    assert [each[0] for each in played.calls("on_sent")] == [10 + 100 * packets, 960]
    assert [each[3] for each in played.calls("on_data")] == [pytest.approx(800 * packets)]
    assert played.array("delivered")[:, 0].tolist() == [packets, 0]
    assert [each[0] for each in played.calls("on_packet")] == [1000]


def test_what_is_on_the_air_at_the_end_is_late_or_cut_short(play):
    played = play([(1990, "tx0", "broadcast", "a"), (1900, "tx1", "transmit", 1, 500)], air=True)
    assert (fates(played), played.entry["messages"]["late"]) == ([{"rx0": "late"}], 1)
    assert [each[3:] for each in played.traced(TracedBurst)] == [(1900, 2000, 1, pytest.approx(720))]


def test_an_absent_link_radiates_nothing_but_its_time_passes(play):
    script = [(0, "tx1", "transmit", 1, 500), (0, "tx1", "broadcast", "a"), (0, "tx0", "transmit", 1, 110)]
    played = play(script, {"tx1 rx0": 100}, air=True, network__absences=[{"links": [1], "slots": [0, 0]}])
    assert [each[:2] for each in played.calls("on_sent")] == [(110, "tx0"), (520, "tx1")]
    assert played.array("rates")[0].tolist() == [pytest.approx(0.8), 0]
    assert (played.entry["messages"]["due"], played.entry["air_share"]) == (0, 0)


def test_a_very_loud_neighbour_leaves_no_trace_once_it_is_silent(play):
    script = [
        (0, "tx1", "transmit", 1, 100),
        (50, "tx2", "transmit", 1, 900),
        (200, "tx0", "transmit", 1, 110),
    ]
    played = play(script, {"tx1 rx0": 1e12 / 3, "tx2 rx0": 0.1}, links=3, air=True)
    assert played.array("rates")[0, 0] == pytest.approx(0.1 * np.log2(1 + 255 / 1.1), rel=1e-7)


def test_a_gain_between_two_txs_makes_neighbours_on_the_air_alone(play):
    script = [(0, "rx0", "read", "neighbours")]
    cut = {"network__edges_below_noise_db": 0}
    gains = {"tx0 tx1": 2, "rx0 rx2": 0.5}
    assert play(script, gains, links=3, air=True, **cut).calls("read")[0][3] == (0, 1)
    assert play(script, gains, links=3, **cut).calls("read")[0][3] == (0,)


@pytest.mark.parametrize("seed", range(12))
def test_random_transmissions_agree_with_a_model_that_steps_every_microsecond(play, seed):
    rng = np.random.default_rng(seed)
    gains = np.triu(10 ** rng.uniform(-0.5, 2.5, (6, 6)), 1)
    gains += gains.T
    script, spans, sending = [], [], np.zeros((2100, 6), bool)
    for node in range(6):
        now = int(rng.integers(200))
        while now < 1700:
            is_burst = node % 2 == 0 and rng.random() < 0.5
            length = int(rng.integers(1, 250)) if is_burst else 20
            script.append((now, NAMES[node], *(("transmit", 1, length) if is_burst else ("broadcast", "a"))))
            spans.append((now, node, now + length, is_burst))
            sending[now : now + length, node] = True
            now += length + int(rng.choice([0, 10, 100, 300]))
    named = {f"{NAMES[a]} {NAMES[b]}": gains[a, b] for a in range(6) for b in range(a)}
    played = play(script, named, links=3, air=True)

    heard, bits, expected = sending @ gains, np.zeros((2000, 3)), []
    for start, node, end, is_burst in sorted(spans):
        sinr = ~sending[start:end] * gains[node] / (1 + heard[start:end] - gains[node])
        if is_burst:
            bits[start + 10 : end, node // 2] = np.log2(1 + sinr[10:, node + 1])
        else:
            causes = np.where(
                gains[node] < 10, "weak", np.where(sinr.min(axis=0) < 10, "collided", "received")
            )
            expected.append({NAMES[k]: causes[k] for k in range(6) if k != node})
    assert fates(played) == expected
    np.testing.assert_allclose(played.array("rates"), bits.reshape(2, 1000, 3).mean(axis=1), rtol=1e-9)
    flips = np.argwhere(np.diff(heard >= 10**0.7, axis=0, prepend=False)).tolist()
    assert [each[:2] for each in played.calls("on_busy", "on_idle")] == [(t + 4, NAMES[k]) for t, k in flips]
