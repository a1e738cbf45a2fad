import json
import re
from contextlib import nullcontext
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app
from bpnet.errors import InputError

OWN = """
drops = 4
slots = 10
network = { links = 3, wall_loss_db = 0 }
utility = { kind = "log", over_time = "marginal" }
channel = { medium = "air" }
airtime = { slot_ms = 1 }
case = { trials = 12, search_drops = 4 }

[schemes.lossy]
protocol = "flashlinq"
sir_db = -100.0
channel.loss = 0.05
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text(OWN)
    command("new", "mine.py")
    return tmp_path


def command(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False).stdout


def test_the_written_scenario_runs_as_it_is_and_beats_the_given_one(folder, monkeypatch):
    schemes = ["lossy", "mine.py", "dcf", "static"]
    words = ["tune", "mine.toml", "--backend", "local", *(f"--scheme={each}" for each in schemes)]
    found = json.loads(command(*words, "--out", "new/tuned.toml", "--json"))["schemes"]
    assert found == bpnet.tune("mine.toml", schemes=schemes, backend="local")
    assert (found["static"], found["lossy"]["channel.loss"]) == ({}, 0.05)
    assert "airtime.sense_dbm" in found["dcf"]
    given = bpnet.run("mine.toml", schemes=schemes, backend="local", report=False)
    monkeypatch.chdir("new")
    tuned = bpnet.run("tuned.toml", backend="local", report=False)
    assert tuned.schemes == ["lossy", "mine", "dcf", "static"]
    assert tuned.scenario["schemes"]["mine"]["channel"]["every_slots"] == found["mine"]["channel.every_slots"]
    monkeypatch.chdir("..")
    for name in ("lossy", "mine"):
        assert tuned.summary["schemes"][name]["geomean_rate"] > given.summary["schemes"][name]["geomean_rate"]


def test_a_schemes_own_medium_decides_what_is_searched():
    own = {"channel": {"medium": "air"}, "airtime": {"control_sinr_db": 0}}
    scenario = {"slots": 2, "case": {"trials": 4, "search_drops": 1}, "schemes": {"dcf": own}}
    found = bpnet.tune(scenario, backend="local")["dcf"]
    assert "airtime.sense_dbm" in found
    assert "airtime.control_mbps" not in found


def test_with_free_rounds_each_number_of_them_is_searched():
    changes = {"drops": 4, "case.trials": 6, "case.search_drops": 8}
    found = bpnet.tune("femto-beams", set=changes, schemes=["gaussian"], backend="local")["gaussian"]
    assert found["rounds"] in (2, 4, 12)
    assert not any("." in key for key in found)


@pytest.mark.parametrize(("out", "words"), [("mine.toml", "already exists"), ("results", "end in .toml")])
def test_a_bad_file_name_is_refused_before_the_search(folder, out, words):
    with pytest.raises(InputError, match=words):
        command("tune", "mine.toml", "--out", out)
    assert Path("mine.toml").read_text() == OWN


@pytest.mark.ray
def test_the_manuals_lines_tune_a_plug_in_and_three_rivals(folder, ray_session, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/ranking.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    monkeypatch.setattr("bpnet.api.Session", lambda backend: nullcontext(ray_session))
    exec(code, names := {})
    table = names["table"].set_index("scheme")
    assert len(code.splitlines()) < 15
    assert set(table.index) == {"mine", "flashlinq", "glance", "rota", "dcf", "reuse-1", "static"}
    assert ((table.low <= table.value) & (table.value <= table.high)).all()
    assert table.value["reuse-1"] == 1
