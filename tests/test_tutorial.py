"""The tutorial and the plug-in reference, executed from their own text."""

import json
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app
from bpnet.trials.conformance.trial import CURES

DOCS = Path(__file__).parents[1] / "docs"
SMALLER = ["--set", "drops=2", "--set", "slots=4", "--backend", "local"]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", (DOCS / page).read_text("utf-8"), re.S | re.M)


def apply(diff, path):
    lines = diff.splitlines(keepends=True)
    old, new = ("".join(line[1:] for line in lines if line[0] != mark) for mark in "+-")
    assert path.read_text().count(old) == 1
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = {}
    for language, text in blocks("tutorial.md"):
        if language == "diff":
            apply(text, tmp_path / "mine.py")
        for _, *words in map(shlex.split, text.splitlines()) if language == "sh" else ():
            done = CliRunner().invoke(
                app, words + SMALLER * (words[0] in ("run", "sweep")), catch_exceptions=False
            )
            assert done.exit_code == 0, done.output
            said.setdefault(words[0], done.stdout)

    assert "'mine' passes." in said["check"]
    report = Path(re.search(r"Report: +(.*)", said["run"])[1])
    assert bpnet.Results(report.parent).schemes == ["mine", "gaussian"]
    assert "mine" in report.read_text("utf-8")
    assert "gaussian" in report.read_text("utf-8")
    assert bpnet.Results("lossy").summary["schemes"]["mine"]["messages"]["lost"] > 0
    assert (tmp_path / "threshold" / "sweep.csv").is_file()
    assert "choice" in said["trace"]
    assert said["complexity"].count("holds") == 2

    mine = tmp_path / "mine.py"
    mine.write_text(mine.read_text().replace("self.link in tables", "self.round > 1"))
    done = CliRunner().invoke(app, ["check", "mine.py", "--json"])
    assert [fault["kind"] for fault in json.loads(done.stdout)["faults"]] == ["crash-under-loss"]


def test_the_changed_protocol_of_the_reference_sends_more_as_its_threshold_falls(tmp_path):
    (code,) = (text for language, text in blocks("plugins.md") if language == "python")
    (tmp_path / "noisy.py").write_text(code)
    gains = [[900.0, 50.0], [500.0, 900.0]]
    sent = [
        bpnet.solve(
            gains, protocol=tmp_path / "noisy.py", rounds=1, options={"times": times}, backend="local"
        )
        for times in (1000.0, 100.0, 10.0)
    ]
    assert [each.messages["unicasts"] for each in sent] == [2, 3, 4]


def test_the_scheme_table_of_the_reference_runs(tmp_path):
    table = next(text for language, text in blocks("plugins.md") if language == "toml")
    CliRunner().invoke(app, ["new", str(tmp_path / "mine.py")])
    (tmp_path / "bold.toml").write_text(table)
    results = bpnet.run(tmp_path / "bold.toml", out=tmp_path / "out", backend="local", report=False)
    assert results.scenario["schemes"]["bold"]["move"] == 0.9


@pytest.mark.parametrize("node", [bpnet.Tx, bpnet.Rx, bpnet.BatchTx, bpnet.BatchRx, bpnet.Inbox])
def test_the_reference_names_the_whole_node_api(node):
    code = " ".join(re.findall(r"`([^`\n]+)`", (DOCS / "plugins.md").read_text("utf-8")))
    assert [name for name in dir(node) if name[0] != "_" and not re.search(rf"\b{name}\b", code)] == []


def test_the_reference_names_every_fault():
    page = (DOCS / "plugins.md").read_text("utf-8")
    assert [kind for kind in CURES if f"`{kind}`" not in page] == []
