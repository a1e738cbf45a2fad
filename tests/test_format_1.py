"""What users stored in format 1 must open in every release. Never regenerate these fixtures."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app

STORED = Path(__file__).parent / "fixtures" / "format-1"


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_results_folder_opens_whole():
    results = bpnet.Results(STORED / "run")
    assert results.schemes == ["reuse-1", "exhaustive", "paper", "accord"]
    assert results.scenario["channel"]["loss"] == 0.2
    assert results.summary["schemes"]["paper"]["messages"]["bytes"] == 3320
    assert results.choices("reuse-1").tolist() == np.full((3, 4, 3), 2).tolist()
    rows = list(csv.DictReader((STORED / "run" / "rates.csv").read_text().splitlines()))
    assert len(rows) == 4 * 3 * 3
    for row in rows:
        assert results.rates(row["scheme"])[int(row["drop"]), int(row["link"])] == float(row["rate"])


@pytest.mark.slow
def test_its_report_is_drawn_again(tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    command("report", folder)
    assert "Three links on a bad channel" in (folder / "report.html").read_text("utf-8")
    assert (folder / "figures" / "sequence-2-paper.svg").is_file()


def test_the_trace_opens_whole():
    frames = [json.loads(line) for line in command("trace", STORED / "run", "--json").splitlines()]
    assert len(frames) == 78
    assert frames[0]["payload"] == [0.000499725341796875, 1.6670674085617065e-07]
    assert (frames[3]["kind"], frames[3]["bytes"]) == ("table", 15)
    assert frames[3]["deliveries"][0]["fate"] == "lost"


@pytest.mark.parametrize("scenario", ["scenario.toml", "run/scenario.toml"])
def test_the_scenario_still_means_the_same_study(scenario, tmp_path):
    stored = bpnet.Results(STORED / "run")
    again = bpnet.run(STORED / scenario, out=tmp_path / "out", backend="local", report=False)
    assert again.schemes == stored.schemes
    for name in stored.schemes:
        np.testing.assert_allclose(again.array(name, "rates"), stored.array(name, "rates"), rtol=1e-9)
        assert again.summary["schemes"][name]["messages"] == stored.summary["schemes"][name]["messages"]
