"""`bpnet trace --diff`, on variants of protocols with a mistake planted at a known place."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

import bpnet
from bpnet.protocols.bp.gaussian import GAUSSIAN, GaussianRx, GaussianTx
from tests.results.test_event_traces import command, lines

FIXTURES = Path(__file__).parents[1] / "fixtures"


class WrongSignRx(GaussianRx):
    def interferer_tables(self, s, v, effects):
        return -super().interferer_tables(s, v, effects)


class LateWrongSignRx(GaussianRx):
    def interferer_tables(self, s, v, effects):
        tables = super().interferer_tables(s, v, effects)
        tables[(self.link == 3) & (self.slot == 2) & (self.round == 3)] *= -1
        return tables


class ContraryTx(GaussianTx):
    def decide(self, inbox):
        return super().decide(inbox) ^ ((self.link == 4) & (self.slot == 1))


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    variants = [
        replace(GAUSSIAN, name="twin"),
        replace(GAUSSIAN, name="wrong", rx=WrongSignRx),
        replace(GAUSSIAN, name="late", rx=LateWrongSignRx),
        replace(GAUSSIAN, name="contrary", tx=ContraryTx),
    ]
    out, options = tmp_path_factory.mktemp("planted"), {"trace": True, "report": False}
    with bpnet.Session("local", batch=2) as session:
        scenario = {"drops": 3, "slots": 4, "utility": {"over_time": "marginal"}}
        schemes = ["reuse-1", "gaussian", *variants]
        return bpnet.run(scenario, schemes=schemes, out=out, session=session, **options).folder


def diff(folder, *words):
    return json.loads(command("trace", folder, "--json", "--diff", *words))


def place(frame):
    return tuple(frame[key] for key in ("drop", "slot", "round", "role", "sender", "to", "kind"))


def test_a_sign_error_in_gaussian_is_found_in_the_first_table_for_an_interferer(planted):
    """The TXs' first frames and RX 0's table for its own TX come earlier, and are right."""
    right, wrong = diff(planted, "gaussian", "wrong")["frames"]
    assert place(right) == place(wrong) == (0, 0, 1, "rx", 0, 1, "table")
    assert right["payload"][0] - right["payload"][1] == wrong["payload"][1] - wrong["payload"][0] > 0
    said = command("trace", planted, "--diff", "gaussian", "wrong").splitlines()
    assert said[0] == "The first frame that differs:"
    assert said[2].startswith("  wrong  drop 0 slot 0 round 1  RX 0 -> TX 1   table")
    one, other = right["payload"][0], wrong["payload"][0]
    assert said[3] == f"  The value of payload[0] is {one} in 'gaussian', and {other} in 'wrong'."


def test_the_example_of_the_manual_prints_what_the_manual_says(tmp_path, monkeypatch):
    page = (FIXTURES.parents[1] / "docs" / "replay.md").read_text("utf-8")
    code, printed = (re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("python", "text"))
    monkeypatch.chdir(tmp_path)
    Path("wrong.py").write_text(code)
    changes = {"schemes.wrong.like": "gaussian", "drops": 1, "slots": 2}
    options = {"out": "both", "trace": True, "report": False, "backend": "local"}
    bpnet.run("femto-onoff", set=changes, schemes=["gaussian", "wrong.py"], **options)
    # Another processor may round the last digits differently.
    found = command("trace", "both", "--diff", "gaussian", "wrong")
    assert re.sub(r"(\.\d{6})\d+", r"\1", found) == re.sub(r"(\.\d{6})\d+", r"\1", printed)


def test_an_error_of_one_node_in_one_round_is_found_there_and_filters_narrow_the_search(planted):
    assert place(diff(planted, "late", "gaussian")["frames"][0]) == (0, 2, 3, "rx", 3, 0, "table")
    assert place(diff(planted, "late", "gaussian", "--drop", 2)["frames"][0])[:5] == (2, 2, 3, "rx", 3)
    assert diff(planted, "late", "gaussian", "--slot", 0, "--slot", 1)["frames"] is None


def test_an_error_in_the_decision_comes_before_the_frames_that_it_changes(planted):
    found, chosen = (
        diff(planted, "gaussian", "contrary"),
        int(bpnet.Results(planted).choices("twin")[0, 1, 4]),
    )
    assert found["frames"] is None
    assert found["decision"] == {"drop": 0, "slot": 1, "link": 4, "candidates": [chosen, 1 - chosen]}


def test_equal_schemes_do_not_differ_and_a_baseline_lacks_the_first_frame(planted):
    assert command("trace", planted, "--diff", "twin", "gaussian") == (
        "No recorded frame differs.\nNo decision differs in the drops that were compared.\n"
    )
    missing, sent = diff(planted, "reuse-1", "gaussian")["frames"]
    assert missing is None and place(sent) == (0, 0, 1, "tx", 0, 0, "cavity")


def test_a_loss_is_a_difference_and_untraced_slots_are_owned_up_to(tmp_path):
    schemes = {"gaussian": {}, "lossy": {"protocol": "gaussian", "channel": {"loss": 0.6}}}
    scenario = {"slots": 3, "schemes": schemes}
    for name, trace in {"all": {}, "last": {"slots": [2]}}.items():
        bpnet.run(scenario | {"trace": trace}, out=tmp_path / name, trace=True, report=False, backend="local")
    clean, lossy = diff(tmp_path / "all", *schemes)["frames"]
    assert clean["payload"] == lossy["payload"] and lossy["deliveries"][0]["fate"] == "lost"
    for name, is_said in {"all": False, "last": True}.items():
        assert ("were not compared" in command("trace", tmp_path / name, "--diff", *schemes)) == is_said


def echoes(name, sign):
    """TX 2 speaks after 12 ms, and RX 2 and then TX 0 pass its number on."""

    class Tx(bpnet.EventTx):
        def start(self):
            if self.link == 2:
                self.set_timer("speak", 12_000)

        def on_timer(self, name):
            self.send(("rx", 2), "number", sign * 7)

        def on_frame(self, message):
            self.send(("rx", 0), "echo", message.payload)

    class Rx(bpnet.EventRx):
        def on_frame(self, message):
            if self.link == 2:
                self.send(("tx", 0), "echo", message.payload)

    return bpnet.Protocol(Tx, Rx, name=name)


@pytest.mark.parametrize("medium", ["ideal", "air"])
def test_among_events_the_cause_is_named_and_not_its_echo_of_the_same_instant(tmp_path, medium):
    schemes, scenario = [echoes("plus", 1), echoes("minus", -1)], {"slots": 3, "channel": {"medium": medium}}
    bpnet.run(scenario, schemes=schemes, out=tmp_path, trace=True, report=False, backend="local")
    found = [
        (f["slot"], f["sender"], f["kind"], f["payload"]) for f in diff(tmp_path, "plus", "minus")["frames"]
    ]
    assert found == [(1, 2, "number", 7), (1, 2, "number", -7)]


def test_a_burst_that_is_shorter_is_not_called_missing(tmp_path):
    def bursting(name, duration_us):
        tx = type("Tx", (bpnet.EventTx,), {"start": lambda self: self.transmit(1, duration_us)})
        return bpnet.Protocol(tx, bpnet.EventRx, name=name)

    schemes, scenario = [bursting("long", 900), bursting("short", 500)], {"channel": {"medium": "air"}}
    bpnet.run(scenario, schemes=schemes, out=tmp_path, trace=True, report=False, backend="local")
    said = command("trace", tmp_path, "--diff", "long", "short").splitlines()
    assert (said[0], said[2]) == (
        "The first burst that differs:",
        "  In 'long' it begins alike, but ends later.",
    )


@pytest.mark.parametrize(
    ("stored", "names"),
    [
        ("format-1/run", ["paper", "accord"]),
        ("release-2/air", ["gaussian", "glance"]),
        ("release-3/bursts", ["rota", "static"]),
    ],
)
def test_stored_traces_of_unlike_protocols_differ_in_their_first_frame(stored, names):
    found, results = diff(FIXTURES / stored, *names), bpnet.Results(FIXTURES / stored)
    assert found["frames"] == [lines(FIXTURES / stored, "--scheme", names[0])[0], None]
    drop, slot, link, candidates = found["decision"].values()
    assert [results.choices(name)[drop, slot, link] for name in names] == candidates
    assert candidates[0] != candidates[1]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("gaussian gausian", "Did you mean 'gaussian'"),
        ("twin twin", "two different schemes"),
        ("twin wrong --node 3", "only with --drop"),
        ("twin wrong --drop 3", "no drop 3. Choose one of its drops, which are 0, 1, 2"),
    ],
)
def test_a_bad_request_is_refused(planted, words, said):
    with pytest.raises(bpnet.InputError, match=said):
        command("trace", planted, "--diff", *words.split())


def test_a_trace_file_alone_has_no_decisions(planted):
    with pytest.raises(bpnet.InputError, match="Give the results folder"):
        command("trace", planted / "trace.msgpack", "--diff", "twin", "wrong")
