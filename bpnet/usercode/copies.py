"""A results folder keeps copies of the user's files under `inputs/`. This says where each copy lies.

The place follows from the path of the original's folder, so no index has to be kept.
"""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

from bpnet.errors import InputError

INPUTS = "inputs"
ABSENT = "absent.json"
"""Beside the copy of a folder. It lists the files that a plug-in tried to open there, and did not find."""


def copy_of(folder: str | Path, results: Path) -> Path:
    """Give the place for the copy of a folder. It keeps its name, since a package is imported by that."""
    key = hashlib.sha256(os.fsencode(Path(folder))).hexdigest()[:8]
    return results / INPUTS / key / (Path(folder).name or "root")


def refuse_if_not_copied(path: str) -> None:
    """A plug-in that runs from its copy must not go on quietly without a file that its original had."""
    for folder in Path(path).parents:
        if folder.parent.parent.name == INPUTS:
            with suppress(OSError, json.JSONDecodeError, UnicodeError, TypeError):
                if str(Path(path).relative_to(folder)) not in json.loads(
                    (folder.parent / ABSENT).read_text()
                ):
                    raise InputError(
                        f"{path} is missing. A results folder has copies of only those files that the "
                        "plug-in had read. Copy this one there from the plug-in's own folder."
                    )
