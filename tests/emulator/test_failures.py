"""What the author of a plug-in sees when it fails or prints."""

import linecache
import re

import pytest

import bpnet

SCENARIO = {"drops": 4, "slots": 3, "network": {"links": 3}, "radio": {"fading": "rayleigh"}}
NODES = """import numpy as np
import bpnet

class MyTx(bpnet.{form}Tx):
    def decide(self, inbox):
        return {decision}

class MyRx(bpnet.{form}Rx):
    def step(self, inbox):
        if self.slot == 1 and self.round == 2 and np.any(self.link == 2):
            {action}

protocol = bpnet.Protocol(MyTx, MyRx, rounds=2)
"""


@pytest.fixture(params=["", "Batch"])
def form(request):
    return request.param


def run(folder, session, form, action="pass", decision="0 * self.link"):
    (folder / "mine.py").write_text(NODES.format(form=form, action=action, decision=decision))
    return bpnet.run(
        SCENARIO, schemes=[folder / "mine.py"], out=folder / "out", session=session, report=False
    )


def failure(*args, **more):
    with pytest.raises(bpnet.RunError) as caught:
        run(*args, **more)
    return str(caught.value)


def test_an_error_names_the_line_node_drop_slot_and_round(tmp_path, session, form, capsys):
    run(tmp_path, bpnet.Session("local"), "", "print(self.signal.max())")
    third_drop = capsys.readouterr().out.split()[2]
    (tmp_path / "again").mkdir()
    action = f"assert not (self.signal == {third_drop}).any(), 'too loud'"
    told = failure(tmp_path / "again", session, form, action)
    assert (
        "Scheme 'mine': RX 2 failed in drop 2, slot 1, round 2:\n"
        f'  File "{tmp_path / "again" / "mine.py"}", line 11, in step\n'
        f"    {action}\n"
        "AssertionError: too loud\n"
    ) in told
    assert "--set first_drop=2 --set drops=1 --backend local" in told


def test_an_invalid_decision_points_at_decide(tmp_path, session, form):
    told = failure(tmp_path, session, form, decision="self.link")
    assert "TX 2 failed in drop 0, slot 0, at the decision after round 2" in told
    assert 'mine.py", line 5, in decide' in told


def test_an_error_deep_in_a_library_shows_the_users_line_alone(tmp_path):
    told = failure(
        tmp_path, bpnet.Session("local"), "", "import json; [json.loads(text) for text in ['[[[']]"
    )
    assert re.findall(r'File ".*/(.*)", line (\d+)', told) == [("mine.py", "11")]


def test_a_send_to_a_stranger_lists_the_neighbours(tmp_path):
    told = failure(tmp_path, bpnet.Session("local"), "", "self.unicast(np.int64(9), 'hello')")
    assert "RX 2 sent to TX 9 in round 2, but its neighbours are 0, 1, 2." in told


def test_a_notebooks_line_is_quoted(session, monkeypatch):
    text = NODES.format(form="", action="pass", decision="{}['absent']")
    monkeypatch.setitem(linecache.cache, "<cell 1>", (len(text), None, text.splitlines(True), "<cell 1>"))
    cells = {"__name__": "__main__"}
    exec(compile(text, "<cell 1>", "exec"), cells)
    with pytest.raises(bpnet.RunError, match=r"<cell 1>\", line 6, in decide\n    return \{\}\['absent'\]"):
        bpnet.solve([[1.0]], protocol=cells["protocol"], session=session)


def test_print_is_seen_once(tmp_path, session, form, capsys):
    run(tmp_path, session, form, "print('heard' * int(np.sum(self.link == 2)))")
    assert "".join(capsys.readouterr()).count("heard") == SCENARIO["drops"]


def test_what_a_node_printed_before_it_failed_is_seen(tmp_path, session, form, capsys):
    failure(tmp_path, session, form, "print('last words'); 1 / 0")
    assert "".join(capsys.readouterr()).count("last words") == 1


def test_a_stuck_node_is_named_even_if_it_catches_exceptions(tmp_path, session, monkeypatch):
    monkeypatch.setattr(session, "deadline_s", 1.0)
    action = "while True:\n                try: sum(range(99))\n                except Exception: pass"
    told = failure(tmp_path, session, "", action)
    assert "RX 2 failed in drop 0, slot 1, round 2" in told
    assert re.search(r'mine.py", line 1[123], in step', told)
    assert "still at work after 1 s" in told
