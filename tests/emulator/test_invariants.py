"""The rules that always hold, one by one."""

import gc

import msgpack
import numpy as np
import pytest

import bpnet
from bpnet.channel.receiver import FrameReceiver
from bpnet.channel.sender import FrameSender
from bpnet.emulator.rounds.stepper import Stepper
from bpnet.protocols.shipped import SHIPPED

FOR_PAIRS = [name for name, protocol in SHIPPED.items() if not (protocol.pattern or protocol.is_event_driven)]
GAINS = np.array([[50.0, 20.0, 0.0], [30.0, 40.0, 5.0], [1.0, 0.0, 9.0]])
BAD_CHANNEL = {
    "channel.loss": 0.2,
    "channel.delay_rounds": 1,
    "channel.delay_probability": 0.3,
    "channel.precision_bits": 16,
    "channel.gain_error_db": 1.0,
}


def outcome(results):
    """Everything that one seed must fix, to the last bit."""
    entries = results.summary["schemes"]
    arrays = {name: results.array(name, "rates").tobytes() for name in entries}
    tables = [(results.folder / name).read_text() for name in ("rates.csv", "messages.csv")]
    return {name: (entry["digest"], entry["messages"]) for name, entry in entries.items()}, arrays, tables


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        ("femto-onoff", {"drops": 5, "slots": 3}),
        ("femto-onoff", {"drops": 5, "slots": 3, **BAD_CHANNEL}),
        (
            "femto-beams",
            {"drops": 5, "candidates.beams": [3, 4, 4, 5, 3], "channel.loss": 0.3, "channel.burst_rounds": 3},
        ),
        ("city", {"drops": 3, "slots": 2, "network.links": 8, "network.edges_below_noise_db": 0}),
    ],
)
def test_one_seed_gives_one_result_on_any_back_end_and_in_any_batches(
    scenario, changes, ray_session, tmp_path
):
    sessions = [
        bpnet.Session("local"),
        bpnet.Session("local", actors="per-node", batch=1),
        bpnet.Session("local", actors=3, batch=2),
        ray_session,
    ]
    schemes = ["exact", "gaussian", "first-order", "accord"]
    first, *others = (
        outcome(
            bpnet.run(
                scenario, set=changes, schemes=schemes, out=tmp_path / str(k), session=session, report=False
            )
        )
        for k, session in enumerate(sessions)
    )
    assert all(other == first for other in others)


@pytest.mark.parametrize("protocol", [name for name in FOR_PAIRS if name != "rota"])  # It cannot solve.
def test_scores_do_not_depend_on_which_instances_share_a_batch(protocol):
    rng = np.random.default_rng(0)
    gains = 10 ** rng.uniform(-2, 2, (6, 11, 11)) * (rng.random((6, 11, 11)) < 0.9)
    together, apart = (
        bpnet.solve(gains, protocol=protocol, rounds=min(SHIPPED[protocol].rounds, 4), session=session)
        for session in (bpnet.Session("local", batch=6), bpnet.Session("local", batch=1, actors=4))
    )
    np.testing.assert_array_equal(together.choices, apart.choices)
    np.testing.assert_array_equal(together.scores, apart.scores)


def test_a_run_of_one_drop_repeats_that_drop_of_a_longer_run(tmp_path):
    changes = {"slots": 4, **BAD_CHANNEL}
    whole, part = (
        bpnet.run("femto-onoff", set={**changes, **drops}, out=tmp_path / name, backend="local", report=False)
        for name, drops in (("whole", {"drops": 4}), ("part", {"first_drop": 2, "drops": 1}))
    )
    for scheme in whole.schemes:
        np.testing.assert_array_equal(part.array(scheme, "rates")[0], whole.array(scheme, "rates")[2])


def test_changing_one_frame_in_the_channel_changes_the_decision(monkeypatch):
    """The last table from RX 2 to TX 2 is rewritten, as bytes, to say that transmitting is terrible."""
    honest = bpnet.solve(GAINS, protocol="gaussian", rounds=2, backend="local")
    post, changed = FrameSender.post, []

    def tamper(self, sending):
        for frame in sending.frames:
            kind, sender, to, round, payload = msgpack.unpackb(frame.tobytes())
            if (sending.kind, sender, to, round) == ("table", 2, 2, 2):
                lie = msgpack.ExtType(payload.code, np.array([0.0, -100.0]).tobytes())
                frame[:] = list(msgpack.packb([kind, sender, to, round, lie]))
                changed.append(frame)
        post(self, sending)

    monkeypatch.setattr(FrameSender, "post", tamper)
    misled = bpnet.solve(GAINS, protocol="gaussian", rounds=2, backend="local")
    assert len(changed) == 1
    assert (honest.choices[0, 2], misled.choices[0, 2]) == (1, 0)
    np.testing.assert_array_equal(misled.scores[0, :2], honest.scores[0, :2])


def test_a_frame_that_vanishes_unbooked_stops_the_run(monkeypatch):
    accept = FrameReceiver.accept
    monkeypatch.setattr(
        FrameReceiver, "accept", lambda self, frame_batches: accept(self, list(frame_batches)[1:])
    )
    with pytest.raises(bpnet.RunError, match="does not balance"):
        bpnet.solve(GAINS, protocol="gaussian", session=bpnet.Session("local", actors="per-node"))


def test_nodes_know_their_own_edges_and_hear_only_what_is_meant_for_them():
    seen = {}

    class Tx(bpnet.Tx):
        def step(self, inbox):
            seen["tx", self.link] = self.gains
            self.broadcast("all", self.link)
            self.unicast(self.neighbours[-1], "one", self.link)

        def decide(self, inbox):
            return 0

    class Rx(bpnet.Rx):
        def step(self, inbox):
            seen["rx", self.link] = self.gains
            seen["mail", self.link] = [(message.kind, message.payload) for message in inbox]

    sent = bpnet.solve(GAINS, protocol=bpnet.Protocol(Tx, Rx, rounds=1), backend="local").messages
    for link in range(3):
        assert seen["tx", link] == {rx: gain for rx, gain in enumerate(GAINS[:, link]) if gain}
        assert seen["rx", link] == {tx: gain for tx, gain in enumerate(GAINS[link]) if gain}
    assert seen["mail", 0] == [("all", 0), ("all", 1), ("one", 1)]
    assert seen["mail", 1] == [("all", 0), ("all", 1), ("all", 2), ("one", 2)]
    assert seen["mail", 2] == [("all", 0), ("one", 0), ("all", 2)]
    assert (sent["broadcasts"], sent["unicasts"], sent["received"]) == (3, 3, 10)


def test_rates_count_the_edges_that_protocols_ignore_or_misjudge(tmp_path):
    blind = {"network.edges_below_noise_db": -200, "channel.gain_error_db": 20.0, "channel.gain_lag_slots": 2}
    true, blinded = (
        bpnet.run(
            "femto-onoff",
            set={"drops": 3, "slots": 4, **changes},
            schemes=["reuse-1"],
            out=tmp_path / name,
            backend="local",
            report=False,
        ).array("reuse-1", "rates")
        for name, changes in (("true", {}), ("blinded", blind))
    )
    np.testing.assert_array_equal(blinded, true)


@pytest.mark.slow
def test_every_shipped_protocol_keeps_going_and_balances_on_a_bad_channel(tmp_path):
    for loss in (0.3, 1.0):
        changes = {"drops": 3, "slots": 2, **BAD_CHANNEL, "channel.loss": loss}
        out = tmp_path / str(loss)
        results = bpnet.run(
            "femto-onoff", set=changes, schemes=FOR_PAIRS, out=out, backend="local", report=False
        )
        for name, entry in results.summary["schemes"].items():
            counts = entry["messages"]
            assert counts["due"] == counts["received"] + counts["lost"] + counts["late"]
            assert (counts["lost"] > 0) == (entry["rounds"] > 0), name
            assert entry["mean_sum_rate"] > 1, name


@pytest.mark.parametrize("scheme", ["first-order", "accord", "scenarios/plugins/best_response.py"])
def test_finished_batches_are_freed_without_the_cycle_collector(scheme, tmp_path):
    gc.collect()
    gc.disable()
    try:
        before = sum(issubclass(type(each), Stepper) for each in gc.get_objects())
        bpnet.run(
            "femto-onoff",
            set={"drops": 3, "slots": 1},
            schemes=[scheme],
            session=bpnet.Session("local", batch=1),
            out=tmp_path / "out",
            report=False,
        )
        assert sum(issubclass(type(each), Stepper) for each in gc.get_objects()) == before
    finally:
        gc.enable()
