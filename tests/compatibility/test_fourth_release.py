"""What users stored with the release that wrote traces of format 3 still works. Never regenerate it."""

import json
import shutil

import numpy as np
import pytest

import bpnet
from tests.compatibility.test_second_release import HERE, assert_contains, command

STORED = HERE.parent / "fixtures" / "release-4"


def test_its_trace_of_both_engines_prints_as_it_did_and_can_be_replayed(tmp_path):
    assert command("trace", STORED / "finished") == (STORED / "finished.txt").read_text()
    folder = shutil.copytree(STORED / "finished", tmp_path / "finished")
    command("view", folder)
    assert "async-bp" in (folder / "replay.html").read_text("utf-8")


def test_an_unfinished_traced_run_resumes_to_the_stored_figures_and_frames(tmp_path):
    folder = shutil.copytree(STORED / "unfinished", tmp_path / "run")
    if (
        json.loads((folder / "run.json").read_text())["fingerprints"]["the version of numpy"]
        != np.__version__
    ):
        pytest.skip("a run goes on only under the numpy that began it")
    again = bpnet.run(folder / "scenario.toml", out=folder, resume=True, backend="local", report=False)
    for name, entry in bpnet.Results(STORED / "finished").summary["schemes"].items():
        of_the_seed = {key: value for key, value in entry.items() if key != "seconds"}
        assert_contains(again.summary["schemes"][name], of_the_seed, name)
    assert command("trace", folder) == (STORED / "finished.txt").read_text()
