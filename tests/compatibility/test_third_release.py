"""What users stored with version 0.2.0 still works. Never regenerate these fixtures."""

import json
import shutil

import numpy as np

import bpnet
from tests.compatibility.test_second_release import HERE, assert_contains, command

STORED = HERE.parent / "fixtures" / "release-3"


def test_a_stored_scenario_with_patterns_and_bursts_still_means_the_same_study(tmp_path):
    stored = bpnet.Results(STORED / "bursts")
    again = bpnet.run(stored.folder / "scenario.toml", out=tmp_path / "out", backend="local", report=False)
    assert stored.schemes == ["reuse-1", "static", "rota"]
    for name, entry in stored.summary["schemes"].items():
        of_the_seed = {key: value for key, value in entry.items() if key != "seconds"}
        assert_contains(again.summary["schemes"][name], of_the_seed, name)


def test_its_trace_prints_as_it_did():
    assert command("trace", STORED / "bursts") == (STORED / "bursts.txt").read_text()


def test_a_stored_sweep_is_resumed_to_the_same_figures(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    shutil.rmtree(folder / "runs" / "1")
    # A run goes on only under the numpy that began it.
    began = json.loads((folder / "runs/0/run.json").read_text())
    if began["fingerprints"]["the version of numpy"] != np.__version__:
        shutil.rmtree(folder / "runs" / "0")
    changes = {"drops": 2, "slots": 10, "network.links": 3}
    given = {"set": changes, "schemes": ["rota"], "backend": "local", "out": folder, "resume": True}
    again = bpnet.sweep("femto-air", {"airtime.preamble_us": [8, 16]}, **given)
    assert_contains(again.table(), bpnet.Sweep(STORED / "sweep").table())
