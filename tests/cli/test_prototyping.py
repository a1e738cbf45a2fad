"""`bpnet new`, `check`, `protocols` and `scenarios`, and a plug-in's errors on the command line."""

import json
import re
import shlex
import subprocess
import sys
import tomllib

import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.loading import load_study
from bpnet.scenario.shipped import shipped_plugins, shipped_scenarios

DECIDE = "        return self.choice\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def command(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False).stdout


def process(*words):
    return subprocess.run(
        [sys.executable, *words], capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=300
    )


def new_with(folder, line):
    command("new", "mine.py")
    (folder / "mine.py").write_text(
        (folder / "mine.py").read_text().replace(DECIDE, f"        {line}\n{DECIDE}")
    )


def test_new_writes_under_40_lines_that_beat_reuse_1(folder):
    command("new", "ideas/mine.py")
    assert len((folder / "ideas" / "mine.py").read_text().splitlines()) < 40
    size = {"drops": 10, "slots": 20}
    schemes = ["ideas/mine.py", "reuse-1"]
    found = bpnet.run("femto-onoff", set=size, schemes=schemes, backend="local", report=False).summary[
        "schemes"
    ]
    assert found["mine"]["geomean_rate"] > 1.15 * found["reuse-1"]["geomean_rate"]


def test_new_writes_an_event_driven_protocol_of_under_40_lines_that_listens_first(folder):
    assert "bpnet run wifi-flats --scheme mine.py --scheme dcf" in command("new", "mine.py", "--events")
    assert len((folder / "mine.py").read_text().splitlines()) < 40
    size = {"drops": 2, "slots": 100}
    results = bpnet.run("wifi-flats", set=size, schemes=["mine.py", "reuse-1"], backend="local", report=False)
    assert (
        results.summary["schemes"]["mine"]["starved"] < results.summary["schemes"]["reuse-1"]["starved"] / 2
    )


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("complexity --protocol dcf", "judges the cost of a round"),
        ("new mine.py --events --from gaussian", "Leave out either"),
    ],
)
def test_commands_for_rounds_say_so(words, said):
    assert said in str(CliRunner().invoke(app, words).exception)


@pytest.mark.parametrize("scenario", shipped_scenarios())
@pytest.mark.slow
def test_the_examples_run_on_every_shipped_scenario(scenario):
    size = {"drops": 1, "slots": 2, **({"network.links": 20} if scenario in ("city", "d2d-50") else {})}
    size |= {"channel.latency_ms": 0.1} if scenario.startswith("cells") else {}
    examples = [
        shipped_plugins()[f"{name}.py"] for name in ("best_response", "best_response_batch", "loudest_two")
    ]
    results = bpnet.run(scenario, set=size, schemes=examples, backend="local", report=False)
    assert all(entry["messages"]["received"] > 0 for entry in results.summary["schemes"].values())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["new", "kept.py"], "already exists"),
        (["new", "dangling.py"], "already exists"),
        (["new", "mine"], "ends in .py"),
        (["new", "kept.py/mine.py"], "Cannot write"),
        (["scenarios", "loudest_two.py", "kept.py"], "already exists"),
        (["scenarios", "mimo-precoding"], "precoding.py already exists"),
        (["scenarios", "femto-onof"], "Did you mean 'femto-onoff'"),
        (["check", "exhaustive"], "no nodes"),
        (["check", "gaussian", "--option", "damping=2"], "below 1"),
        (["check", "gaussian", "--seed", "-1"], "seed"),
        (["protocols", "gausian"], "Did you mean 'gaussian'"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(folder, words, message):
    (folder / "plugins").mkdir()
    kept = [folder / "kept.py", folder / "plugins" / "precoding.py"]
    for path in kept:
        path.write_text("my work")
    (folder / "dangling.py").symlink_to("nowhere.py")
    before = set(folder.rglob("*"))
    with pytest.raises(bpnet.InputError, match=message):
        command(*words)
    assert set(folder.rglob("*")) == before
    assert [path.read_text() for path in kept] == ["my work"] * 2


def test_scenarios_lists_them_all_and_each_copy_stands_alone(folder):
    listed = json.loads(command("scenarios", "--json"))
    assert [each["name"] for each in listed["scenarios"]] == list(shipped_scenarios())
    for name in shipped_scenarios():
        assert name in command("scenarios")
        copy = json.loads(command("scenarios", name, "copies", "--json"))["written"][0]
        assert tomllib.loads((folder / copy).read_text())["title"]
    study = load_study("copies/mimo-precoding.toml")
    assert study.scenario.network.file == str(folder / "copies" / "plugins" / "precoding.py")
    assert command("scenarios", "mimo-precoding", "copies/second.toml").startswith(
        "Wrote copies/second.toml."
    )


def test_protocols_lists_rounds_defaults_and_ranges():
    listed = {each["name"]: each for each in json.loads(command("protocols", "--json"))["protocols"]}
    assert listed.keys() >= {*SHIPPED, "exhaustive"}
    assert listed["gaussian"]["rounds"] == SHIPPED["gaussian"].rounds
    command("new", "mine.py")
    assert re.search(
        r"3 round.*move +0.6 +a number at least 0 and at most 1", command("protocols", "mine.py"), re.S
    )


def test_check_exits_with_1_and_keeps_prints_out_of_its_json(folder):
    new_with(folder, "print('thinking'); assert self.link < 3")
    done = process("-m", "bpnet", "check", "mine.py", "--json", "--rounds", "1")
    (fault,) = json.loads(done.stdout)["faults"]
    assert (done.returncode, fault["kind"]) == (1, "crash")
    assert 'mine.py", line 18, in decide' in fault["what"]
    assert "thinking" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_the_printed_command_repeats_the_failure(folder):
    new_with(folder, "assert self.rng.random() > 0.02 or self.slot < 1")
    size = ["--set", "drops=8", "--set", "slots=4", "--set", "channel.loss=0.2", "--backend", "local"]
    first = process("-m", "bpnet", "run", "femto-onoff", "--scheme", "mine.py", "--out", "it's here", *size)
    again = process("-m", *shlex.split(first.stderr.splitlines()[-1]))
    where = [
        re.search(r"TX \d failed in drop ([1-7]), slot .*\n.*\n.*", each.stderr) for each in (first, again)
    ]
    assert (first.returncode, again.returncode) == (1, 1)
    assert where[0][0] == where[1][0]
    assert "Traceback" not in first.stderr
    assert "Traceback" in again.stderr


SCRIPT = """
import bpnet

class MyTx(bpnet.Tx):
    def decide(self, inbox):
        import helper
        return helper.LEVELS[self.link]

protocol = bpnet.Protocol(MyTx, bpnet.Rx, rounds=0)
with bpnet.Session("ray", actors=1) as session:
    print(bpnet.solve([[1.0]], levels=5, protocol=protocol, session=session).choices.tolist())
    bpnet.solve([[1.0, 0.0], [0.0, 1.0]], levels=5, protocol=protocol, session=session)
"""


@pytest.mark.ray
def test_a_script_passes_its_own_classes_to_actors(folder):
    (folder / "own").mkdir()
    (folder / "own" / "script.py").write_text(SCRIPT)
    (folder / "own" / "helper.py").write_text("LEVELS = [3]")
    done = process("own/script.py")
    assert done.stdout == "[[3]]\n"
    assert "TX 1 failed" in done.stderr
    assert 'script.py", line 7, in decide\n    return helper.LEVELS[self.link]\nIndexError' in done.stderr


def test_prints_stay_out_of_the_json_of_solve(folder):
    new_with(folder, "print('thinking')")
    (folder / "mine.py").write_text(f"print('loading')\n{(folder / 'mine.py').read_text()}")
    (folder / "gains.csv").write_text("9,1\n2,7\n")
    done = CliRunner().invoke(
        app, ["solve", "gains.csv", "--protocol", "mine.py", "--backend", "local", "--json"]
    )
    assert json.loads(done.stdout)["rounds"] == 3
    assert "loading" in done.stderr
    assert "thinking" in done.stderr
