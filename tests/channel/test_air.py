"""The air, against a worked case, closed forms, and a decoder that has only the trace and the gains."""

import itertools
import json
import math
from collections import Counter, defaultdict

import numpy as np
import pytest

import bpnet
from bpnet.results.reading.trace_lines import Filter, chosen_records, json_line, text_line


class Tx(bpnet.Tx):
    def step(self, inbox):
        self.broadcast("rts", bytes(16))

    def decide(self, inbox):
        return 1


class Rx(bpnet.Rx):
    def step(self, inbox):
        for tx in self.neighbours:
            self.unicast(tx, "cts")


class HelloTx(bpnet.BatchTx):
    def step(self, inbox):
        self.broadcast("hello", self.link)

    def decide(self, inbox):
        return np.ones_like(self.link)


HANDSHAKE = bpnet.Protocol(Tx, Rx, name="p", rounds=2, kinds=["rts", "cts"])
"""Broadcasts of 22 bytes, and unicasts of 6."""
HELLO = bpnet.Protocol(HelloTx, bpnet.BatchRx, name="p", rounds=1)
CHAIN = [[1e-6, 1e-8, 0], [0, 1e-6, 1e-8], [0, 0, 1e-6]]


@pytest.fixture
def on_air(tmp_path):
    """Each TX has 1 mW, over a noise of 1e-10 mW."""
    folders = (tmp_path / str(k) for k in itertools.count())

    def run(gains, protocol, **changes):
        np.save(tmp_path / "gains.npy", gains)
        scenario = {
            "network": {"kind": "gains", "file": tmp_path / "gains.npy"},
            "radio": {"noise_dbm": -100},
            "channel": {"medium": "air"},
        }
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        schemes = [protocol, "reuse-1"]
        return bpnet.run(
            scenario, set=changes, schemes=schemes, out=next(folders), backend="local", report=False
        )

    return run


@pytest.mark.parametrize(
    ("slot_ms", "every", "kept", "overruns"),
    [(2, 1, [0.192] * 5, 0), (1, 3, [0, 0.384, 1, 0, 0.384], 0), (1, 1, [0] * 5, 5), (0.808, 2, [0] * 5, 3)],
)
def test_the_worked_case_takes_1616_microseconds_out_of_its_period(on_air, slot_ms, every, kept, overruns):
    results = on_air(
        CHAIN, HANDSHAKE, slots=5, airtime={"slot_ms": slot_ms, "control_mbps": 1}, channel__every_slots=every
    )
    entry = results.summary["schemes"]["p"]
    assert results.array("p", "coordination_ms")[0] == pytest.approx(
        [1.616 * (s % every == 0) for s in range(5)]
    )
    assert (
        pytest.approx(np.tile(kept, (3, 1)))
        == (results.array("p", "rates") / results.array("reuse-1", "rates"))[0].T
    )
    assert (entry["coordination_ms"], entry["air_share"]) == pytest.approx((1.616, 1 - np.mean(kept)))
    assert (entry["net_sum_rate"], entry["overruns"]) == (entry["mean_sum_rate"], overruns)
    assert any("overran" in caution for caution in results.summary["cautions"]) == bool(overruns)
    assert np.array_equal(results.array("p", "utility"), results.array("reuse-1", "utility"))
    halves = results.sample("p")["half_rounds"]
    assert [half["turns_us"] for half in halves] == [[216, 216], [168, 168]] * 2
    assert [half["start_us"] for half in halves] == [0, 452, 808, 1260]


def test_a_scheme_without_rounds_pays_nothing_and_decides_in_every_slot(tmp_path):
    common = {"drops": 3, "slots": 6}
    ideal, air = (
        bpnet.run(
            "femto-onoff",
            set=changes,
            schemes=["exhaustive", "serving-only"],
            out=tmp_path / name,
            backend="local",
            report=False,
        )
        for name, changes in (
            ("ideal", common),
            ("air", {**common, "channel": {"medium": "air", "every_slots": 4}}),
        )
    )
    for name in ideal.schemes:
        assert np.array_equal(ideal.array(name, "rates"), air.array(name, "rates"))


@pytest.mark.parametrize(("control_mbps", "gap_db"), [(10, 0), (15, 3)])
def test_a_lone_frame_fades_below_the_threshold_as_an_exponential_does(on_air, control_mbps, gap_db):
    fading = {"radio__fading": "rayleigh", "drops": 500, "slots": 20}
    entry = on_air(
        [[1e-9]], HELLO, **fading, airtime__control_mbps=control_mbps, rate__gap_db=gap_db
    ).summary["schemes"]["p"]
    threshold, mean_snr = 10 ** (gap_db / 10) * (2 ** (control_mbps / 5) - 1), 10
    assert entry["too_weak"] / 10_000 == pytest.approx(1 - math.exp(-threshold / mean_snr), abs=0.015)
    assert (entry["too_weak"], entry["collided"]) == (entry["messages"]["lost"], 0)


@pytest.mark.parametrize(("senders", "turns"), [(2, 1), (3, 4), (6, 8)])
def test_among_equal_senders_a_frame_survives_if_nobody_draws_its_turn(on_air, senders, turns):
    results = on_air(np.full((senders, senders), 1e-6), HELLO, drops=200, slots=20, airtime__turns=turns)
    entry = results.summary["schemes"]["p"]
    counts = entry["messages"]
    assert counts["received"] / counts["due"] == pytest.approx((1 - 1 / turns) ** (senders - 1), abs=0.015)
    assert (entry["too_weak"], entry["collided"]) == (0, counts["lost"])


def test_a_much_stronger_sender_captures_the_turn(on_air):
    results = on_air([[1e-5, 1e-8], [1e-8, 1e-5]], HELLO, airtime__turns=1)
    entry = results.summary["schemes"]["p"]
    assert (entry["messages"]["received"], entry["collided"]) == (2, 2)


def planned(hears):
    """`hears[listener, sender]`."""
    turns = []
    for sender in range(hears.shape[1]):
        rivals = {turns[other] for other in range(sender) if (hears[:, other] & hears[:, sender]).any()}
        turns.append(min(set(range(sender + 1)) - rivals))
    return turns


def decode(frames, gains, edges, power_w, noise_w, air, rounds, threshold):
    """One coordination from its trace: its microseconds, and how many deliveries each cause lost."""
    now, causes = 0.0, Counter()
    for round, role in itertools.product(range(1, rounds + 1), ("tx", "rx")):
        gain, hears = (gains, edges) if role == "tx" else (gains.T, edges.T)
        half = [frame for frame in frames if (frame["round"], frame["role"]) == (round, role)]
        turn_of = (
            {frame["sender"]: frame["turn"] for frame in half}
            if air["turns"]
            else dict(enumerate(planned(hears)))
        )
        busy = defaultdict(float)
        for frame in half:
            busy[frame["sender"]] += 8 * (frame["bytes"] + air["header_bytes"]) / air["control_mbps"]
        starts = []
        for turn in range(air["turns"] or max(turn_of.values()) + 1):
            starts.append(now)
            now += air["preamble_us"] + max((busy[s] for s in busy if turn_of[s] == turn), default=0)
        now += air["turnaround_us"]
        for frame in half:
            sender, turn = frame["sender"], turn_of[frame["sender"]]
            assert (frame["turn"], frame["start_us"]) == (turn, pytest.approx(starts[turn]))
            for delivery in frame["deliveries"]:
                heard = power_w * gain[delivery["listener"]] * hears[delivery["listener"]]
                others = sum(heard[s] for s in busy if s != sender and turn_of[s] == turn)
                cause = "weak" if heard[sender] / noise_w < threshold else None
                cause = cause or ("collided" if heard[sender] / (noise_w + others) < threshold else None)
                assert delivery["cause"] in ([cause] if cause else [None, "fault"])
                assert (delivery["fate"] == "lost") == bool(delivery["cause"])
                causes[delivery["cause"]] += 1
    return now, causes


@pytest.mark.parametrize("turns", [0, 3])
@pytest.mark.parametrize("scenario", ["femto-onoff", "femto-subbands"])
def test_an_independent_decoder_finds_the_same_times_and_fates(tmp_path, turns, scenario):
    air = {
        "turns": turns,
        "control_mbps": 7.0,
        "header_bytes": 2.5,
        "preamble_us": 5.0,
        "turnaround_us": 11.0,
    }
    changes = {
        "drops": 2,
        "slots": 4,
        "network.links": 18,
        "network.edges_below_noise_db": 5,
        "radio.power_dbm": [0, 6] * 9,
        "radio.fading": "rayleigh",
        "rate.gap_db": 2,
        "airtime": air,
        "channel": {
            "medium": "air",
            "every_slots": 2,
            "loss": 0.1,
            "delay_rounds": 1,
            "delay_probability": 0.2,
            "gain_error_db": 3,
        },
        "schemes": {"first-order": {"rounds": 2}, "accord": {"rounds": 3}},
    }
    session = bpnet.Session("local", actors=3)
    results = bpnet.run(
        scenario, set=changes, out=tmp_path / "out", trace=True, session=session, report=False
    )
    met = bpnet.gains(scenario, set=changes)
    power_w, noise_w = np.array([1e-3, 10**-2.4] * 9), 10 ** ((-174 + 4 - 30) / 10) * 5e6
    threshold = 10**0.2 * (2 ** (7 / 5) - 1)
    traced = list(chosen_records(results.folder, Filter()))
    frames = [json.loads(json_line(frame)) for frame in traced]
    assert any(
        "lost, too weak at" in text_line(frame) and " turn 1 at " in text_line(frame) for frame in traced
    )
    for name, entry in results.summary["schemes"].items():
        total = Counter()
        for drop, slot in itertools.product(range(2), (0, 2)):
            own = [
                each for each in frames if (each["scheme"], each["drop"], each["slot"]) == (name, drop, slot)
            ]
            edges = (met.mean[drop] * power_w >= noise_w * 10**-0.5) | np.eye(18, dtype=bool)
            gains = met.slots[drop, slot].reshape(18, 18, -1).mean(axis=-1)
            took_us, causes = decode(own, gains, edges, power_w, noise_w, air, entry["rounds"], threshold)
            assert results.array(name, "coordination_ms")[drop, slot] == pytest.approx(took_us / 1000)
            total += causes
        assert (entry["too_weak"], entry["collided"]) == (total["weak"], total["collided"])
        assert entry["messages"]["lost"] == total.total() - total[None]
        assert total["weak"] and total["fault"] and bool(total["collided"]) == bool(turns)


def test_a_silenced_node_still_takes_time_and_drowns_others(on_air):
    outages = [{"slots": [0, 0], "silent_tx": [0]}]
    loud, silenced = (
        on_air([[1e-5, 1e-8], [1e-5, 1e-8]], HELLO, airtime__turns=1, channel__outages=each).summary[
            "schemes"
        ]["p"]
        for each in ([], outages)
    )
    assert (loud["messages"]["received"], silenced["messages"]["received"]) == (2, 0)
    assert (loud["collided"], loud["coordination_ms"]) == (silenced["collided"], silenced["coordination_ms"])
