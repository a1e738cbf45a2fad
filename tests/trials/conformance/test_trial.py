"""`bpnet check` passes what is sound, and names each kind of fault."""

import pytest

import bpnet
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.shipped import shipped_plugins
from bpnet.trials.conformance.cases import AWKWARD, CELLS, ORDINARY
from bpnet.trials.conformance.trial import CURES, check_protocol

PLAIN, BATCH, EVENTS = "best_response.py", "best_response_batch.py", "listen_first.py"
EVENT_TX, ACK = "class MyTx(bpnet.EventTx):\n", 'self.send(self.partner, "ack")'
DECIDE = "        return self.choice\n"
STEP = "self.decide(inbox))"
TX = "class MyTx(bpnet.Tx):\n"
HEAR = "        self.choices.update({message.sender: message.payload for message in inbox})\n"
SEND = 'self.unicast(self.link, "table", self.utility(z))'


def edited(folder, example, *changes):
    text = shipped_plugins()[example].read_text()
    for old, new in changes:
        assert text.count(old) == 1
        text = text.replace(old, new)
    (folder / "mine.py").write_text(text)
    return str(folder / "mine.py")


@pytest.mark.parametrize(
    ("name", "media"),
    [
        ("dcf", "air"),
        ("co-sr", "air"),
        ("async-bp", "backhaul"),
        ("controller", "backhaul"),
        (EVENTS, "air backhaul"),
    ],
)
@pytest.mark.slow
def test_every_event_driven_protocol_passes_on_its_media(name, media):
    findings = check_protocol(str(shipped_plugins().get(name, name)), {})
    assert findings.faults == []
    passed = [each.case for each in findings.outcomes if each.verdict == "ok"]
    assert [each for each in passed if each.endswith("100% loss")] == [
        f"{each}: 100% loss" for each in media.split()
    ]


@pytest.mark.parametrize("name", [name for name, each in SHIPPED.items() if not each.is_event_driven])
@pytest.mark.slow
def test_every_shipped_protocol_passes(name):
    findings = check_protocol(name, {"rounds": min(SHIPPED[name].rounds, 3)})
    assert findings.faults == []
    passed = [each.case for each in findings.outcomes if each.verdict == "ok"]
    assert "100% loss" in passed or SHIPPED[name].pattern
    assert (CELLS[-1].name in passed) == (name not in ("fplinq", "itlinq", "flashlinq", "glance"))


@pytest.mark.parametrize("name", [PLAIN, BATCH, "loudest_two.py"])
@pytest.mark.slow
def test_every_example_passes_every_case(name):
    findings = check_protocol(str(shipped_plugins()[name]), {"rounds": 2})
    assert {each.verdict for each in findings.outcomes} == {"ok"}


FAULTS = {
    "numpy's global generator": (
        "global-generator",
        PLAIN,
        [("self.rng.random()", "np.random.random()"), (TX, f"import numpy as np\n{TX}")],
    ),
    "Python's global generator, seeded": (
        "global-generator",
        PLAIN,
        [("self.rng.random()", "(random.seed(self.link) or random.random())"), (TX, f"import random\n{TX}")],
    ),
    "a generator of the module's": (
        "not-repeatable",
        PLAIN,
        [("self.rng.random()", "RNG.random()"), (TX, f"import random\nRNG = random.Random(1)\n{TX}")],
    ),
    "a class attribute that drops share": (
        "shared-state",
        PLAIN,
        [
            (TX, f"{TX}    last = {{}}\n"),
            ("self.utility(0.0).argmax()", "self.last[self.link] = 0"),
            (DECIDE, f"        self.choice, self.last[self.link] = self.last[self.link], 1\n{DECIDE}"),
        ],
    ),
    "an RX that reads a TX's mind": (
        "shared-state",
        PLAIN,
        [
            (TX, f"AWAKE = set()\n{TX}"),
            (DECIDE, f"        AWAKE.add('tx')\n{DECIDE}"),
            (SEND, f"{SEND} if AWAKE else None"),
        ],
    ),
    "a row that looks at the others": (
        "rows-mixed",
        BATCH,
        [("tables[..., :count]", "tables[..., :count] / np.abs(tables).max()")],
    ),
    "a send to everyone": (
        "non-neighbour",
        PLAIN,
        [(SEND, f'{SEND}; self.unicast(0, "table", self.utility(z)[:1])')],
    ),
    "NaN that argmax hides": (
        "nan",
        PLAIN,
        [("self.utility(0.0).argmax()", "(self.rate() / self.rate().sum()).argmax()")],
    ),
    "NaN in a payload": ("nan", PLAIN, [(SEND, 'self.unicast(self.link, "table", float("nan"))')]),
    "NaN in the scores": ("nan", PLAIN, [(DECIDE, f'        self.show("scores", [float("nan")])\n{DECIDE}')]),
    "a second candidate taken for granted": (
        "invalid-decision",
        PLAIN,
        [(DECIDE, "        return 1\n"), (STEP, "self.choice)")],
    ),
    "a power for an index": (
        "invalid-decision",
        BATCH,
        [(DECIDE, "        return self.powers_w[:, 0]\n"), (STEP, "self.choice)")],
    ),
    "a frame taken for granted": (
        "crash-under-loss",
        PLAIN,
        [(HEAR, "        self.choices = {message.sender: message.payload for message in inbox}\n")],
    ),
    "an interferer taken for granted": ("crash", PLAIN, [(SEND, f"{SEND}; max(shares)")]),
    "a set for a payload": ("payload", PLAIN, [(SEND, 'self.broadcast("who", set(shares))')]),
    "a send from start": (
        "broken-rule",
        PLAIN,
        [("self.utility(0.0).argmax()", 'self.broadcast("hello")')],
    ),
    "an endless loop": ("stuck", PLAIN, [(DECIDE, "        while True: pass\n")]),
    "an event-driven RX that reads its TX's mind": (
        "shared-state",
        EVENTS,
        [
            (EVENT_TX, f"SEEN = {{}}\n{EVENT_TX}"),
            ("        self.on_sent()", "        SEEN[self.link, self.weight] = 1; self.on_sent()"),
            (ACK, 'self.send(self.partner, "ack", (self.link, 1.0) in SEEN)'),
        ],
    ),
    "a burst that follows itself on an empty queue": (
        "endless",
        EVENTS,
        [
            (
                'self.set_timer("try", 200 + self.rng.uniform(0, self.window_us))',
                'self.medium == "air" and self.transmit(1, 500)',
            )
        ],
    ),
    "a negative timer": ("broken-rule", EVENTS, [("200 + self.rng", "-200 - self.rng")]),
    "an address taken for granted": ("non-neighbour", EVENTS, [(ACK, f'{ACK}; self.send(("tx", 1), "ack")')]),
}


def test_each_kind_of_fault_has_an_example():
    assert {kind for kind, _, _ in FAULTS.values()} == set(CURES)


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.slow
def test_a_fault_is_caught_and_named(name, tmp_path):
    kind, example, changes = FAULTS[name]
    deadline_s = 0.3 if kind == "stuck" else 60
    settings = {} if example == EVENTS else {"rounds": 2}
    findings = check_protocol(edited(tmp_path, example, *changes), settings, deadline_s=deadline_s)
    assert findings.faults[0].kind == kind
    assert not findings.as_json()["passed"]


def test_a_protocol_that_mixes_the_actions_of_both_media_does_not_pass(tmp_path):
    change = ("        self.on_sent()", "        self.choose(1); self.transmit(1, 9)")
    with pytest.raises(
        bpnet.InputError, match=r"(?s)Nothing could be checked.*choose is for.*transmit is for"
    ):
        check_protocol(edited(tmp_path, EVENTS, change), {})


def test_a_batch_crash_is_pinned_on_one_node_and_line(tmp_path):
    change = (DECIDE, f"        assert (self.link != 3).all()\n{DECIDE}")
    (fault,) = check_protocol(edited(tmp_path, BATCH, change), {"rounds": 1}).faults
    assert fault.what.startswith("TX 3 failed in drop 0, slot 0, round 1:")
    assert "assert (self.link != 3).all()" in fault.what


def test_dataclass_payloads_and_lazy_imports_are_no_fault(tmp_path):
    (tmp_path / "notes.py").write_text(
        "from dataclasses import dataclass\n@dataclass\nclass Note:\n    weight: float\n"
    )
    (tmp_path / "mine.py").write_text(
        "import bpnet\n"
        "class Tx(bpnet.Tx):\n"
        "    def decide(self, inbox):\n"
        "        from notes import Note\n"
        "        assert all(isinstance(each.payload[0], Note) for each in inbox)\n"
        "        return 0\n"
        "class Rx(bpnet.Rx):\n"
        "    def step(self, inbox):\n"
        "        import notes\n"
        "        self.broadcast('note', {0: notes.Note(self.weight), 1: (None, 'text', self.noise)})\n"
        "protocol = bpnet.Protocol(Tx, Rx, rounds=1)\n"
    )
    assert check_protocol(str(tmp_path / "mine.py"), {}).faults == []


def test_a_refusal_is_no_fault_and_bad_channels_move_to_a_network_that_fits():
    def unfit(size):
        return "it needs subbands" if size.z_entries == 1 else None

    findings = check_protocol(SHIPPED["serving-only"].changed(unfit=unfit), {})
    verdicts = [each.verdict for each in findings.outcomes]
    assert findings.faults == []
    assert verdicts.count("unfit") == len(ORDINARY) + len(AWKWARD) - 1
    assert verdicts[-1] == "ok"


def test_a_protocol_that_refuses_everything_does_not_pass():
    with pytest.raises(bpnet.InputError, match=r"Nothing could be checked.*never"):
        check_protocol(SHIPPED["reuse-1"].changed(unfit=lambda size: "never"), {})


def test_a_protocol_for_pairs_alone_is_unfit_for_cells_and_not_at_fault(tmp_path):
    (tmp_path / "square.py").write_text(
        "import bpnet\n"
        "class SquareTx(bpnet.Tx):\n"
        "    def decide(self, inbox):\n"
        "        assert len(self.noise) <= self.candidates.shape[1]\n"
        "        return 0\n"
        "protocol = bpnet.Protocol(SquareTx, bpnet.Rx, rounds=0)\n"
    )
    findings = check_protocol(str(tmp_path / "square.py"), {})
    assert findings.faults == []
    assert [each.case for each in findings.outcomes if each.verdict != "ok"] == [case.name for case in CELLS]
