"""A user's mistake gets an error that names the node, the time, the user's own line and the cure."""

import re

import numpy as np
import pytest

import bpnet

MISTAKES = {
    "self.set_timer('x', -1)": "set_timer was given a time of -1",
    "self.set_timer('x', float('nan'))": "finite number of microseconds",
    "self.set_timer('x', __import__('numpy').float16('inf'))": "finite number of microseconds",
    "self.set_timer('x', '5')": "finite number of microseconds",
    "self.send(('tx', 7), 'a')": r"is no neighbour of this node\. It can address the links 0, 1, 2, 3, 4\.",
    "self.send(('tx', -1), 'a')": "is no neighbour",
    "self.send(2, 'a')": "2 is no address",
    "self.send(('ap', 1), 'a')": "is no address",
    "self.send(None, 'a')": "None is no address",
    "self.send('controller', 'a')": "There is no controller",
    "self.send(('tx', 3), 'a')": "address of TX 3 itself",
    "self.broadcast('a', object())": "cannot be sent",
    "self.transmit(1, 100)": "transmit is for the air, and this scheme is on a backhaul. Call choose",
    "self.preamble_us": "preamble_us is for the air",
    "self.choose(2)": "from 0 to 1",
    "self.choose([])": "slot pattern of 1 to 256",
    "self.show('x', 'text')": "takes real numbers",
    "self.set_timer('go', 0)": "without letting time pass",
    "next(iter(()))": "StopIteration",
}
ON_THE_AIR = {
    "self.choose(1)": "choose is for data that moves in slots",
    "self.transmit(1, 0)": "transmit was given a time of 0",
    "self.transmit([1], 5)": "index of one candidate",
}
PLUGIN = """import bpnet

class MyTx(bpnet.EventTx):
    def start(self):
        self.set_timer('go', 12_345.5)

    def on_timer(self, name):
        if self.link == 3:
            {}

protocol = bpnet.Protocol(MyTx, bpnet.EventRx)
"""


def run(folder, scheme, session=None, **changes):
    changes = {"drops": 1, "first_drop": 2, "slots": 2, "channel.medium": "backhaul", **changes}
    session = session or bpnet.Session("local")
    return bpnet.run(
        "femto-onoff", set=changes, schemes=[scheme], out=folder / "out", session=session, report=False
    )


@pytest.mark.parametrize("actors", [1, "per-node"])
@pytest.mark.parametrize(("line", "cure"), [*MISTAKES.items(), *ON_THE_AIR.items()])
def test_a_mistake_is_named(tmp_path, line, cure, actors):
    (tmp_path / "mine.py").write_text(PLUGIN.format(line))
    changes = {"channel.medium": "air"} if line in ON_THE_AIR else {}
    with pytest.raises(bpnet.RunError) as caught:
        run(tmp_path, tmp_path / "mine.py", bpnet.Session("local", actors=actors), **changes)
    assert "TX 3 failed in drop 2, slot 1, at 12,345.5 us, in on_timer:" in str(caught.value)
    assert f'mine.py", line 9, in on_timer\n    {line}\n' in str(caught.value)
    assert re.search(cure, str(caught.value))


def test_frames_that_answer_each_other_at_one_instant_are_stopped(tmp_path):
    class Echo:
        def start(self):
            self.on_frame(None)

        def on_frame(self, message):
            self.send(self.partner, "ping")

    nodes = (type("Echo", (Echo, base), {}) for base in (bpnet.EventTx, bpnet.EventRx))
    with pytest.raises(
        bpnet.RunError, match=r"(?s)X 0 failed .* at 0 us, in on_frame.*without letting time pass"
    ):
        run(tmp_path, bpnet.Protocol(*nodes))


def test_an_absurd_number_of_events_in_a_slot_is_stopped(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN.format("self.set_timer('go', 0.001)"))
    with pytest.raises(bpnet.RunError, match=r"(?s)TX 3 failed .* over 100,000 events in one slot"):
        run(tmp_path, tmp_path / "mine.py")


def test_a_handler_that_never_returns_meets_the_deadline(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN.format("while True: pass"))
    with pytest.raises(bpnet.RunError, match=r"(?s)TX 3 failed .* line 9.*still at work after 0.3 s"):
        run(tmp_path, tmp_path / "mine.py", bpnet.Session("local", deadline_s=0.3))


@pytest.mark.parametrize(
    ("line", "cure"), [("yield", "must not yield"), ("self.on_slot = print", "only if its class defines it")]
)
def test_a_handler_that_would_silently_not_run_is_refused(tmp_path, line, cure):
    (tmp_path / "mine.py").write_text(PLUGIN.format(line))
    with pytest.raises(bpnet.RunError, match=cure):
        run(tmp_path, tmp_path / "mine.py")


def test_an_asynchronous_generator_is_refused_too(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN.format("yield").replace("def on_timer", "async def on_timer"))
    with pytest.raises(bpnet.RunError, match="must not yield or await"):
        run(tmp_path, tmp_path / "mine.py")


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        ({"rx": bpnet.Rx}, "An EventTx needs an EventRx"),
        ({"tx": bpnet.GaussianTx}, "An EventTx needs an EventRx"),
        ({"controller": bpnet.EventTx}, "subclass of Controller"),
        (
            {"tx": bpnet.GaussianTx, "rx": bpnet.GaussianRx, "controller": bpnet.Controller},
            "needs event-driven nodes",
        ),
        ({"send_if": np.not_equal}, "send_if filters the frames of rounds"),
    ],
)
def test_a_wrong_declaration_is_refused(given, cure):
    with pytest.raises(bpnet.InputError, match=cure):
        bpnet.Protocol(**{"tx": bpnet.EventTx, "rx": bpnet.EventRx, **given})


@pytest.mark.parametrize(
    ("scheme", "changes", "cure"),
    [
        ("controller", {"channel.medium": "air"}, "has a controller, which has no place on the air"),
        ("dcf", {}, 'Set channel.medium = "air"'),
        ("async-bp", {"channel.medium": "air"}, 'Set channel.medium = "backhaul"'),
        ("dcf", {"channel.medium": "air", "candidates": {"kind": "beams"}}, "cannot choose beams"),
        ("dcf", {"channel.medium": "air", "network": {"kind": "cells"}}, "no one place on the air"),
        ("async-bp", {"schemes.async-bp.rounds": 2}, "must be 0, as it is event-driven"),
        ("async-bp", {"airtime.slot_ms": 1e-7}, "whole nanoseconds"),
    ],
)
def test_a_scheme_that_cannot_run_is_refused_before_it_starts(tmp_path, scheme, changes, cure):
    with pytest.raises(bpnet.InputError, match=cure):
        run(tmp_path, scheme, **changes)


def test_solve_says_why_it_takes_no_event_driven_protocol():
    with pytest.raises(bpnet.InputError, match="is event-driven, so it needs time to pass"):
        bpnet.solve(np.eye(2), protocol="async-bp", backend="local")


@pytest.mark.parametrize(
    ("scheme", "key", "value", "cure"),
    [
        ("async-bp", "channel.every_slots", 2, "run a scheme that has rounds"),
        ("async-bp", "channel.delay_rounds", 1, "run a scheme that has rounds"),
        ("async-bp", "airtime.sense_dbm", -70, 'set channel.medium = "air"'),
        ("first-order", "channel.jitter_ms", 1, "run an event-driven scheme"),
        ("first-order", "network.carrier_ghz", 6, "choose a TGax network.loss"),
        ("async-bp", "channel.jitter_ms", 1, None),
    ],
)
def test_a_key_without_effect_gets_a_warning(tmp_path, scheme, key, value, cure):
    idle = [each for each in run(tmp_path, scheme, **{key: value}).cautions if "affects no scheme" in each]
    assert [each.startswith(f"{key} = ") and each.endswith(f"or {cure}.") for each in idle] == [True] * bool(
        cure
    )
