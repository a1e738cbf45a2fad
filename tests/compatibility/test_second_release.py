"""What users wrote and stored with the second release still works. Never regenerate these fixtures."""

import csv
import hashlib
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app

HERE = Path(__file__).parent
STORED = HERE.parent / "fixtures" / "release-2"
RELEASED = json.loads((HERE / "second_release.json").read_text())
SCRIPT = runpy.run_path(str(HERE / "second_script.py"))


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def assert_contains(found, stored, place=""):
    """A later release may add keys, and another processor may round differently."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_contains(found[key], value, f"{place}/{key}")
    elif isinstance(stored, list):
        for index, pair in enumerate(zip(found, stored, strict=True)):
            assert_contains(*pair, f"{place}/{index}")
    else:
        assert found == (pytest.approx(stored, rel=1e-9) if isinstance(stored, float) else stored), place


def released(study):
    entries = {name: entry for name, entry in RELEASED.items() if name.startswith(f"{study}: ")}
    assert entries
    return entries


@pytest.mark.parametrize("study", SCRIPT["STUDIES"])
def test_a_users_script_gives_the_released_decisions_counts_and_rates(study, tmp_path):
    # Version 0.2.0 corrects the results with traffic, and this key brings them back.
    old = {"traffic.idle_links_transmit": True} if study.endswith("queues") else {}
    assert_contains(SCRIPT["main"](tmp_path, "local", study, **old), released(study))


def test_an_undeclared_data_file_reaches_the_actors(ray_session, tmp_path):
    assert_contains(SCRIPT["main"](tmp_path, "ray", "data-file"), released("data-file"))


def test_a_stored_run_on_the_air_opens_whole():
    results = bpnet.Results(STORED / "air")
    assert results.schemes == ["reuse-1", "exhaustive", "gaussian", "glance"]
    assert results.compare("glance", "exhaustive").value == pytest.approx(0.932, abs=5e-4)
    assert {"air_share", "percentile_5"} <= {row["measure"] for row in results.table()}
    for row in rows_of(STORED / "air" / "rates.csv"):
        assert results.rates(row["scheme"])[int(row["drop"]), int(row["link"])] == float(row["rate"])


def test_its_trace_opens_whole():
    frames = [json.loads(line) for line in command("trace", STORED / "air", "--json").splitlines()]
    kept = ("scheme", "drop", "slot", "round", "turn", "start_us", "role", "sender", "to", "kind", "bytes")
    told = [
        [*map(frame.get, kept), frame["payload"], [(d["fate"], d["cause"]) for d in frame["deliveries"]]]
        for frame in frames
    ]
    assert (len(frames), hashlib.sha256(json.dumps(told).encode()).hexdigest()[:16]) == (
        90,
        "204ae3570ccaa078",
    )


def test_a_stored_run_of_cells_opens_whole():
    results, rows = bpnet.Results(STORED / "cells"), rows_of(STORED / "cells" / "users.csv")
    assert len(rows) == 2 * 2 * 9
    for row in rows:
        assert results.user_rates(row["scheme"])[int(row["drop"]), int(row["user"])] == float(row["rate"])
    assert results.compare("benefit", "reuse-1").value == pytest.approx(10.59 / 3.76, rel=2e-3)


@pytest.mark.parametrize(("run", "figure"), [("air", "timeline-3-glance"), ("cells", "map-1-benefit")])
def test_the_report_of_a_stored_run_is_drawn_again(run, figure, tmp_path):
    folder = shutil.copytree(STORED / run, tmp_path / run)
    command("report", folder)
    assert bpnet.Results(folder).summary["title"] in (folder / "report.html").read_text("utf-8")
    assert (folder / "figures" / f"{figure}.svg").is_file()


@pytest.mark.parametrize("run", ["air", "cells"])
def test_a_stored_scenario_still_means_the_same_study(run, tmp_path):
    stored = bpnet.Results(STORED / run)
    again = bpnet.run(STORED / run / "scenario.toml", out=tmp_path / "out", backend="local", report=False)
    for name, entry in stored.summary["schemes"].items():
        of_the_seed = {key: value for key, value in entry.items() if key != "seconds"}
        assert_contains(again.summary["schemes"][name], of_the_seed, name)


def test_a_stored_ranking_opens_whole():
    stored, ranking = (
        json.loads((STORED / "ranking/ranking.json").read_text()),
        bpnet.Ranking(STORED / "ranking"),
    )
    assert ranking.summary == stored
    assert ranking.table()[0]["value"] == stored["cases"]["femto-air"]["runs"][0]["quality"]["value"]


@pytest.mark.slow
def test_a_stored_ranking_is_resumed_to_the_same_figures_with_its_own_settings(tmp_path, monkeypatch):
    """The shipped settings are searched anew from time to time, and baselines have joined the field."""
    from bpnet.trials.ranking.search import BestSettings

    folder, known = shutil.copytree(STORED / "ranking", tmp_path / "ranking"), {}
    stored = json.loads((folder / "ranking.json").read_text())
    for name, case in stored["cases"].items():
        for run in case["runs"]:
            paid = {"channel.stop_when_silent": False} if case["medium"] == "air" else {}
            known.setdefault((name, run["protocol"]), []).append(BestSettings(run["settings"] | paid, 0, 0))
    monkeypatch.setattr("bpnet.trials.ranking.run.read_settings", lambda path: known)
    schemes = ["glance", "flashlinq"]
    found = bpnet.rank(
        list(stored["cases"]), schemes=schemes, quick=True, out=folder, resume=True, backend="local"
    )
    for case in found.summary["cases"].values():
        case["runs"] = [run for run in case["runs"] if run["protocol"] in schemes]
    assert_contains(found.summary, {key: stored[key] for key in stored.keys() - {"version", "notes"}})


def test_a_stored_file_of_gains_is_what_the_scenario_gives():
    again = bpnet.gains("femto-air", set={"drops": 2, "slots": 3, "network.links": 3})
    with np.load(STORED / "gains.npz") as stored:
        for name in ("mean", "slots", "noise_w", "power_w", "candidates_w"):
            np.testing.assert_allclose(getattr(again, name), stored[name], rtol=1e-9)
