"""The files that a scenario names: its gains, tables and codebooks, its problem, and its plug-ins."""

import sys
from collections.abc import Callable
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from bpnet.scenario.bounds import usable_path
from bpnet.scenario.plugins import split_file
from bpnet.usercode.copies import INPUTS, copy_of
from bpnet.usercode.data_files import hash_of

FILE_KEYS = (("network", "file"), ("rate", "table_file"), ("candidates", "codebook_file"))

Move = Callable[[Path], object]


def move_paths(given: dict[str, Any], move: Move) -> None:
    """Replace each path in a scenario's tables. The tables need not have been validated."""
    for section, key in FILE_KEYS:
        if isinstance(given.get(section), dict) and isinstance(name := given[section].get(key), str):
            given[section][key] = str(move(usable_path(name)))
    for settings in _schemes(given):
        settings["protocol"] = moved_spec(settings["protocol"], move)


def moved_spec(spec: Any, move: Move) -> Any:
    file = split_file(spec) if isinstance(spec, str) else None
    return f"{move(file[0])}{':' * bool(file[1])}{file[1]}" if file else spec


def starting_from(folder: Path) -> Move:
    return lambda path: usable_path(path, folder).resolve()


def use_copies(given: dict[str, Any], results: Path, notes: list[str]) -> None:
    """In the scenario of a results folder, let the folder's copy stand for each original that is gone."""

    def choose(path: Path) -> Path:
        """A plug-in goes with its modules and data files, which lie in its folder."""
        folder = copy_of(path.parent, results)
        copies = sorted(
            filter(Path.is_file, folder.rglob("*") if path.suffix == ".py" else [folder / path.name])
        )
        originals = {copy: path.parent / copy.relative_to(folder) for copy in copies}
        differing = [copy for copy, each in originals.items() if hash_of(str(each)) != hash_of(str(copy))]
        edited = [copy for copy in differing if originals[copy].exists()]
        if folder / path.name in copies and differing and not (edited and path.exists()):
            gone = originals[differing[0]] if path.exists() else path
            said = f"{gone} is gone, so the copy {folder / path.name} is used."
            notes.extend({said} - set(notes))
            return folder / path.name
        for copy in edited:
            said = f"{originals[copy]} has changed since the run in {results}, which used {copy}."
            notes.extend({said} - set(notes))
        return path

    if (results / INPUTS).is_dir():
        move_paths(given, choose)
        for spec in (each["protocol"] for each in _schemes(given)):
            if isinstance(spec, str) and ":" in spec and not split_file(spec):
                _find_module(spec.partition(":")[0].partition(".")[0], results / INPUTS, notes)


def _find_module(name: str, inputs: Path, notes: list[str]) -> None:
    if name.isidentifier() and name not in sys.modules and not PathFinder.find_spec(name, [*sys.path, ""]):
        packages = (each.parent for each in inputs.glob(f"*/{name}/__init__.py"))
        for copy in [*packages, *inputs.glob(f"*/*/{name}.py")][:1]:
            notes.append(f"There is no module '{name}' here, so its copy {copy} is used.")
            sys.path.append(str(copy.parent))


def _schemes(given: dict[str, Any]) -> list[dict[str, Any]]:
    tables = given["schemes"].values() if isinstance(given.get("schemes"), dict) else ()
    return [each for each in tables if isinstance(each, dict) and "protocol" in each]
