"""`tests/fixtures/sweep-1` holds a sweep in format 1, less its figures. Never regenerate it."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import bpnet

STORED = Path(__file__).parents[1] / "fixtures" / "sweep-1" / "sweep"


def test_a_stored_sweep_opens_with_its_own_table_and_more_intervals():
    table, stored = pd.DataFrame(bpnet.Sweep(STORED).table()), pd.read_csv(STORED / "sweep.csv")
    assert list(table) == list(stored)
    ends = ["low", "high"]
    pd.testing.assert_frame_equal(table.drop(columns=ends), stored.drop(columns=ends), check_dtype=False)
    had = stored.low.notna()
    pd.testing.assert_frame_equal(table[had][ends], stored[had][ends])
    tails = table[table.measure == "percentile_50"]
    assert len(tails) == 4
    assert ((tails.low < tails.value) & (tails.value < tails.high)).all()


@pytest.mark.parametrize(
    ("file", "content", "said"),
    [
        ("sweep.json", None, "has no sweep.json"),
        ("sweep.json", "{", "is missing or damaged"),
        ("sweep.json", json.dumps({"format": 1, "axes": [], "points": []}), "is missing or damaged"),
        ("sweep.json", json.dumps({"format": 2}), "Upgrade"),
        ("runs/1/summary.json", None, "not finished: runs/1"),
    ],
)
def test_a_folder_that_is_not_whole_is_refused(tmp_path, file, content, said):
    path = shutil.copytree(STORED, tmp_path / "sweep") / file
    path.unlink() if content is None else path.write_text(content)
    with pytest.raises(bpnet.InputError, match=said):
        bpnet.Sweep(tmp_path / "sweep")
