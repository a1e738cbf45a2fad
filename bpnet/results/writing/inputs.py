"""The user's files are copied into the results folder, so that the folder can repeat its run elsewhere.

The folder's records know each file by the path that it had when the run began. A run may go on with the same
files at other paths, as every Ray Job does, so those are translated.
"""

import importlib.util
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from bpnet.cluster.shipping import UsersCode
from bpnet.errors import Flag
from bpnet.results.storage import atomically, read_json, reading, write_json
from bpnet.results.writing.folder import SWEEP, FolderKind, refuse_changes
from bpnet.scenario.input_files import FILE_KEYS
from bpnet.scenario.loading import Study
from bpnet.usercode import data_files
from bpnet.usercode.copies import ABSENT, copy_of
from bpnet.usercode.data_files import MOST_BYTES, DataFiles, hash_of
from bpnet.usercode.opening import absolute
from bpnet.usercode.sources import Source


def code_folders(study: Study) -> dict[str, list[str]]:
    """Give the folders of the user's code, for each scheme and for the problem."""
    return {name: code.folders for name, code in _code_of(study).items() if code.folders}


def _code_of(study: Study) -> dict[str, UsersCode]:
    of_schemes = {f"scheme {name}": code for name, code in study.code.items()}
    return of_schemes | ({"problem": study.problem_code} if study.problem_code else {})


class Inputs:
    """`began` is the content of `run.json`."""

    def __init__(self, results: Path, study: Study, began: dict[str, Any], files: DataFiles) -> None:
        self._results, self._study, self._began, self._files = results, study, began, files
        now = code_folders(study)
        then = began.get("code_folders", now)
        pairs = (zip(then.get(name, folders), folders, strict=False) for name, folders in now.items())
        self._moves = sorted({(str(then), now) for each in pairs for then, now in each})
        """Each folder of code, as it was when the run began and as it is now."""
        self._hashes: dict[str, str] = {str(path): each for path, each in began.get("data_files", {}).items()}
        self._copied: set[str] = set(map(str, began.get("inputs", ())))
        self._absent: set[str] = set(map(str, began.get("absent_files", ())))

    @property
    def may_move(self) -> bool:
        """A run of an earlier release has not recorded the folders in which its data files lay."""
        return "code_folders" in self._began or not self._hashes

    def changed_data(self) -> list[str]:
        """Give the data files that are not what the run has read."""
        hashes: dict[str, str | None] = {}
        for path, digest in (dict.fromkeys(self._absent) | self._hashes).items():
            moved = [now + path.removeprefix(then) for then, now in self._moves if path.startswith(then)]
            hashes |= dict.fromkeys(moved or [path], digest)
        return self._files.changed_since(hashes)

    def keep(self, stored: Mapping[str, Any]) -> None:
        """Copy the files now, and each data file when it is first read. `stored` is the folder's scenario."""
        for section, key in FILE_KEYS:
            if name := getattr(getattr(self._study.scenario, section), key, None):
                then, now = Path(stored[section][key]), Path(name)
                self._copy(copy_of(then.parent, self._results) / then.name, now, now.read_bytes)
        for code in _code_of(self._study).values():
            for source in code.sources.values():
                for _, copy in self._places(absolute(source.path)):
                    self._copy(copy, None, partial(_bytes_of, source))
        self._files.record_with(self._keep_data)

    def _keep_data(self) -> None:
        hashes: dict[str, str] = {}
        absent: set[str] = set()
        for path, digest in list(self._files.hashes.items()):
            for original, copy in self._places(path):
                if digest:
                    hashes[original] = digest
                    self._copy(copy, Path(path), partial(self._files.content, path))
                else:
                    absent.add(original)
        for then in {then for then, _ in self._moves}:
            names = sorted(path.removeprefix(then) for path in absent if path.startswith(then))
            write_json(listed := copy_of(then, self._results).with_name(ABSENT), names)
            self._copied.add(self._name(listed))
        kept = {"data_files": hashes, "absent_files": sorted(absent), "inputs": sorted(self._copied)}
        if self._copied:
            write_json(self._results / "run.json", self._began | kept)

    def _places(self, path: str) -> Iterator[tuple[str, Path]]:
        """For each folder of code that holds the file, give the path that it first had, and its copy."""
        for then, now in self._moves:
            if path.startswith(now):
                inside = path.removeprefix(now)
                yield then + inside, copy_of(then, self._results) / inside

    def _copy(self, copy: Path, original: Path | None, content: Callable[[], bytes]) -> None:
        is_there = self._name(copy) in self._copied and copy.exists()
        if is_there or (original and original.stat().st_size > MOST_BYTES):
            return
        if not (original and self._link(copy, original)):
            data = content()
            with atomically(copy) as file:
                file.write(data)
        self._copied.add(self._name(copy))

    def _link(self, copy: Path, original: Path) -> bool:
        """The points of a sweep share one copy on the disk."""
        sweep = self._results.parent.parent
        first = sweep / "runs" / "0" / self._name(copy)
        with suppress(OSError):
            if (sweep / SWEEP.mark).exists() and hash_of(str(first)) == hash_of(str(original)):
                copy.parent.mkdir(parents=True, exist_ok=True)
                os.link(first, copy)
                return True
        return False

    def _name(self, copy: Path) -> str:
        return copy.relative_to(self._results).as_posix()


def hold_data_files(results: Path, kind: FolderKind, folders: Mapping[str, list[str]]) -> None:
    """Keep a folder that has no copies from resuming with other data. `folders` holds each scheme's code."""
    files, record = data_files.current() or DataFiles(), results / kind.mark / "data_files.json"
    places = {f"{scheme} {k}": folder for scheme, own in folders.items() for k, folder in enumerate(own)}
    with reading(record, f"Give another {Flag.OUT}."):
        held = {place: dict(each) for place, each in (read_json(record) if record.exists() else {}).items()}
    hashes = {now + name: each for place, now in places.items() for name, each in held.get(place, {}).items()}
    refuse_changes(results, kind, files.changed_since(hashes))

    def write() -> None:
        for place, folder in places.items():
            inside = (path for path in files.hashes if path.startswith(folder))
            held[place] = {path.removeprefix(folder): files.hashes[path] for path in inside}
        if any(held.values()):
            write_json(record, held)

    files.record_with(write)


def _bytes_of(source: Source) -> bytes:
    """The file may have been edited since it was loaded. If not, its own bytes keep its encoding."""
    with suppress(OSError, SyntaxError, ValueError):
        if importlib.util.decode_source(data := Path(source.path).read_bytes()) == source.text:
            return data
    return source.text.encode()
