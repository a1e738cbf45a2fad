import json
import shlex

import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.overrides import parse_settings


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.slow
def test_the_printed_command_compares_the_new_file_fairly(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = CliRunner().invoke(app, ["new", "my.v2.py", "--from", name], catch_exceptions=False).stdout
    _, _, scenario, _, file, _, parent, _, like = shlex.split(said.splitlines()[-1])
    changes = {"drops": 1, "slots": 3, **parse_settings([like], "--set")}
    results = bpnet.run(scenario, set=changes, schemes=[file, parent], backend="local", report=False)
    variant, original = (results.summary["schemes"][each] for each in ("my.v2", name))
    assert (variant["digest"], variant["messages"]) == (original["digest"], original["messages"])


def test_a_step_in_the_file_counts(tmp_path):
    file = tmp_path / "mine.py"
    CliRunner().invoke(app, ["new", str(file), "--from", "gaussian"])
    file.write_text(file.read_text().replace("return super().scores()", "return -super().scores()"))
    assert bpnet.solve([[9.0]], protocol=file, backend="local").choices.tolist() == [[0]]


@pytest.mark.parametrize(
    ("words", "said"),
    [("mine.py --from gausian", "Did you mean 'gaussian'"), ("exact.py --from exact", "parent's name")],
)
def test_a_variant_that_could_not_run_is_not_written(words, said, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert said in str(CliRunner().invoke(app, f"new {words}").exception)
    assert not list(tmp_path.iterdir())


def test_a_file_that_imports_every_public_name_still_has_one_protocol(tmp_path):
    (tmp_path / "star.py").write_text("from bpnet import *\nmine = GAUSSIAN.changed(rounds=7)\n")
    done = CliRunner().invoke(app, ["protocols", str(tmp_path / "star.py"), "--json"])
    assert json.loads(done.stdout)["protocols"][0]["rounds"] == 7
