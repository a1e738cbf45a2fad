"""What the terminal is told while a command works, and of overhead that is not counted."""

import json

import pytest
from typer.testing import CliRunner

from bpnet.cli.main import app


def test_check_names_each_case_as_it_begins():
    done = CliRunner().invoke(app, ["check", "reuse-1", "--json"])
    cases = json.loads(done.stdout)["cases"]
    assert done.stderr.splitlines() == [f"Trying {each['case']}" for each in cases]


@pytest.mark.parametrize("command", [["run"], ["sweep", "--vary", "seed=1"]])
def test_a_central_search_is_not_shown_as_free(tmp_path, monkeypatch, command):
    monkeypatch.setattr("bpnet.report.page.write_report", lambda results: "not drawn")
    (tmp_path / "a.toml").write_text('[schemes.reuse-1]\n[schemes.best]\nprotocol = "exhaustive"\n')
    words = [*command, str(tmp_path / "a.toml"), "--backend", "local", "--out", str(tmp_path / "out")]
    lines = CliRunner().invoke(app, words).stdout.partition("\nOver ")[0].splitlines()
    (silent,), (central,) = ([line for line in lines if name in line.split()] for name in ("reuse-1", "best"))
    assert "not counted" in central
    assert "%" not in central
    assert "not counted" not in silent


def test_links_with_no_rate_are_named_beside_a_geometric_mean(tmp_path, monkeypatch):
    monkeypatch.setattr("bpnet.report.page.write_report", lambda results: "not drawn")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "twins.csv").write_text("1,0.9\n0.9,1\n")
    (tmp_path / "a.toml").write_text(
        'network = { kind = "gains", file = "twins.csv" }\n'
        'utility = { kind = "log", over_time = "marginal" }\n'
        "schemes = { reuse-1 = {}, exhaustive = {} }"
    )
    said = CliRunner().invoke(app, ["run", "a.toml", "--backend", "local"]).stdout
    assert "'exhaustive' starved 1 link(s)" in said
    assert "reuse-1 left" not in said
