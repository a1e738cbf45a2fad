import json
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from bpnet.cli.main import app

PLUGIN = """
from bpnet.protocols.reference.yielding import FLASHLINQ
print("loading")
protocol = FLASHLINQ.changed(rounds=3)
"""


def test_rank_prints_tables_or_json_and_draws_a_users_protocol(tmp_path):
    (tmp_path / "$mine$.py").write_text(PLUGIN)
    words = ["rank", "--quick", "--case", "twins", "--backend", "local", "--out", str(tmp_path / "out")]
    for scheme in (tmp_path / "$mine$.py", "accord", "itlinq", "reuse-1"):
        words += ["--scheme", str(scheme)]
    text = CliRunner().invoke(app, words, catch_exceptions=False).stdout
    assert any(line.startswith("static (free)") for line in text.splitlines())
    assert "0.298 [0.298, 0.298]" in next(line for line in text.splitlines() if line.startswith("reuse-1"))
    ranking = json.loads(CliRunner().invoke(app, [*words, "--resume", "--json"]).stdout)
    own = [run["rounds"] for run in ranking["cases"]["twins"]["runs"] if run["protocol"] == "$mine$"]
    assert own == [2, 3, 4, 12]
    for cost in ("bytes", "rounds"):
        assert (
            "$mine$" in ElementTree.parse(tmp_path / f"out/figures/ranking-{cost}.svg").getroot().itertext()
        )


@pytest.mark.slow
def test_rank_leads_with_what_is_delivered(tmp_path):
    (tmp_path / "$mine$.py").write_text(PLUGIN)
    words = ["rank", "--quick", "--backend", "local", "--out", str(tmp_path / "out")]
    words += ["--case", "twins", "--case", "femto-air", "--scheme", str(tmp_path / "$mine$.py")]
    words += ["--scheme", "reuse-1", "--scheme", "reuse-3"]
    lines = CliRunner().invoke(app, words, catch_exceptions=False).stdout.strip().splitlines()
    assert lines[0].startswith("Who delivers most")
    assert lines[3].split()[:3] == ["femto-air", "$mine$", "reuse-1"]
    assert any(line.startswith("'reuse-3'") for line in lines)
    assert "$mine$" in ElementTree.parse(tmp_path / "out/figures/ranking-delivered.svg").getroot().itertext()
