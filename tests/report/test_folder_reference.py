"""`docs/results-folder.md` names everything that a run really writes."""

import json
import re
from pathlib import Path

import numpy as np


def keys(value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield key
            if key not in ("fingerprints", "code_folders"):
                yield from keys(list(inner.values()) if key == "schemes" else inner)
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner)


def undocumented(folder, expected):
    page = (Path(__file__).parents[2] / "docs/results-folder.md").read_text("utf-8")
    documented = {part for name in re.findall(r"`([^`\n]+)`", page) for part in name.split("/")}
    written = set()
    for path in (each for each in folder.rglob("*.*") if folder / "inputs" not in each.parents):
        figure = path.parent.name == "figures"
        written.add(re.sub(r"-\d+-.*", "-K-NAME", path.stem) if figure else path.name)
        if path.suffix == ".json":
            written.update(keys(json.loads(path.read_text("utf-8"))))
        elif path.suffix == ".csv":
            written.update(path.read_text("utf-8").partition("\n")[0].split(","))
        elif path.suffix == ".npz":
            with np.load(path) as arrays:
                written.update(arrays)
    assert expected <= written
    return written - documented


def test_every_file_key_column_array_and_figure_is_documented(awkward):
    assert not undocumented(
        awkward.folder, {"delay_slots", "watched", "geomean_rate", "frames", "map-K-NAME"}
    )


def test_so_are_those_of_cells(run):
    results = run({"network": {"kind": "cells", "rings": 0}}, report=True, schemes=["reuse-1"])
    assert not undocumented(results.folder, {"users.csv", "sites_m", "user_rates", "edge-mean"})
