"""`run.json` and `scenario.toml` say which study a folder holds, so that only that study resumes in it."""

import copy
import tomllib
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bpnet.errors import Flag, InputError, check_format
from bpnet.results.storage import FORMAT, read_json, read_toml, reading, write_json, write_text
from bpnet.results.writing.batches import check_batches
from bpnet.results.writing.folder import RUN, is_empty, refuse_changes
from bpnet.results.writing.inputs import Inputs, code_folders
from bpnet.scenario.input_files import move_paths
from bpnet.scenario.loading import Study
from bpnet.scenario.schema import Scenario
from bpnet.usercode import data_files

_VERSION = "the version of bpnet-emu"


def prepare(path: Path, study: Study, trace: bool) -> bool:
    """Start the locked folder, or check that it holds this very study. Give whether the run is traced."""
    identity = path / RUN.mark
    present = {
        **study.input_hashes,
        **{f"the code of scheme '{name}'": each.hash for name, each in study.code.items()},
        # Batches from two versions would make a result that neither gives.
        **{f"the version of {name}": version(name) for name in ("bpnet-emu", "numpy")},
    }
    if is_empty(path):
        folders = {"code_folders": found} if (found := code_folders(study)) else {}
        write_json(identity, {"format": FORMAT, "trace": trace, "fingerprints": present, **folders})
    if not (path / "scenario.toml").exists() and identity.exists() and not (path / "batches").exists():
        write_text(path / "scenario.toml", study.toml)
    cure = f"So {path} holds no run that can be resumed. Give another {Flag.OUT}."
    with reading(identity, cure):
        began = read_json(identity)
        check_format(path, began["format"], FORMAT)
        traced, fingerprints = began["trace"], dict(began["fingerprints"])
        inputs = Inputs(path, study, began, data_files.current() or data_files.DataFiles())
    with reading(path / "scenario.toml", cure) as file:
        stored = _with_defaults(read_toml(file))
    _migrate(path, study, stored, fingerprints, present)
    given = _with_defaults(tomllib.loads(study.toml))
    changed = (
        _differences(_wherever(stored), _wherever(given)) if inputs.may_move else _differences(stored, given)
    )
    refuse_changes(path, RUN, changed or _differences(fingerprints, present) or inputs.changed_data())
    if trace and not traced:
        raise InputError(f"Cannot resume {path} with {Flag.TRACE}: the run began without it.")
    check_batches(path, study.scenario.drop_range)
    if not (path / "summary.json").exists():
        inputs.keep(stored)
    return bool(traced)


def _migrate(
    path: Path, study: Study, stored: dict[str, Any], fingerprints: dict[str, str], present: dict[str, str]
) -> None:
    """Let a run of version 0.1.0 go on, where this version can play just what that one did."""
    if fingerprints.get(_VERSION) != "0.1.0":
        return
    heeded = not study.scenario.has_cells or study.scenario.utility.over_time == "marginal"
    if (traffic := study.scenario.traffic) and "traffic" in stored and heeded:
        if not traffic.idle_links_transmit:
            # The key would make a sweep another one.
            cure = (
                "" if path.parent.name == "runs" else ", or set traffic.idle_links_transmit = true to go on"
            )
            raise InputError(
                f"Cannot resume {path}: version 0.1.0 began it, and results with traffic have changed. "
                f"Start again with another {Flag.OUT}{cure}."
            )
        stored["traffic"]["idle_links_transmit"] = True
    # That version read some files of gains differently.
    reread = "network.file" in study.input_hashes and study.scenario.network.kind in ("gains", "cells")
    if not reread or (path / "summary.json").exists():
        fingerprints[_VERSION] = present[_VERSION]


def _with_defaults(scenario: dict[str, Any]) -> dict[str, Any]:
    """A run that an earlier release began does not name the keys that came later."""
    return Scenario.model_validate(scenario).model_dump(exclude_none=True)


def _wherever(scenario: dict[str, Any]) -> dict[str, Any]:
    """Files are compared by their fingerprints, so of a path only the kind of file is left."""
    move_paths(scenario := copy.deepcopy(scenario), lambda path: f"file{path.suffix}")
    return scenario


def _differences(old: dict[str, Any], new: dict[str, Any], prefix: str = "") -> list[str]:
    if prefix == "schemes." and list(old) != list(new):
        return ["the list of schemes"]
    found = []
    for key in dict.fromkeys([*old, *new]):
        before, after = old.get(key), new.get(key)
        if isinstance(before, dict) and isinstance(after, dict):
            found += _differences(before, after, f"{prefix}{key}.")
        elif before != after:
            found.append(prefix + key)
    return found
