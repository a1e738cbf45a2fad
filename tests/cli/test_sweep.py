import json
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from bpnet.cli.main import app


@pytest.mark.slow
def test_the_command_prints_a_table_draws_users_text_as_text_and_resumes_to_json(tmp_path):
    command = ["sweep", "femto-onoff", "--backend", "local", "--out", str(tmp_path), "--scheme", "gaussian"]
    command += ["--set", "drops=3", "--set", "slots=2", "--set", "title=<b>$x^$"]
    command += ["--vary", "network.walls=each,once", "--vary", "schemes.gaussian.rounds=1,2"]
    printed = CliRunner().invoke(app, command, catch_exceptions=False).stdout
    texts = set(ElementTree.parse(tmp_path / "figures" / "geomean_rate.svg").getroot().itertext())
    assert {"<b>$x^$, with 95% intervals", "once", "schemes.gaussian.rounds=2", "gaussian"} <= texts
    stored = json.loads(CliRunner().invoke(app, [*command, "--resume", "--json"]).stdout)
    last = [row for row in stored["rows"] if row["measure"] == "geomean_rate"][-1]
    assert last["values"] == ["once", 2]
    assert ["once", "2", "gaussian", f"{last['value']:.3f}"] in [x.split()[:4] for x in printed.split("\n")]
