"""The data files of plug-ins, as the command's process knows them.

Invariants:
- A file's hash is noted when it is first opened, here or by an actor, and so before any result rests on it.
- It must keep that hash for the whole call: a run, all points of a sweep, and whatever they resume.
- An actor asks about each file that it opens, and gets the content only if it does not have it.
"""

import hashlib
import os
import secrets
import stat
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from bpnet.errors import BpnetError, InputError, RunError
from bpnet.usercode import opening
from bpnet.usercode.copies import refuse_if_not_copied
from bpnet.usercode.mirror import MOST_ENTRIES, Listing, listing_of

MOST_BYTES = 100_000_000
"""Of one file. It may be sent to every actor, and is copied into the results folder."""
MOST_FILES = 1000
"""That actors may ask about. A plug-in that makes up names would never stop asking."""
_NETWORKED = ("nfs", "lustre", "gpfs", "beegfs", "ceph", "cifs", "smb", "panfs", "wekafs")


class Folders(NamedTuple):
    """What an actor is told about the plug-ins' folders."""

    call: str
    """It differs from call to call, as the files may have changed in between."""
    by_module: dict[str, str]
    identities: dict[str, object]
    """For each folder of the call. An actor that finds the same sees the very same folder."""
    stamps: dict[str, object]
    """For each module. An actor that finds the same sees the same folders through a network file system."""
    working_folder: str


class ListingQuestion(NamedTuple):
    folder: str


class FileQuestion(NamedTuple):
    path: str
    hash: str | None
    """Of what the actor has."""
    to_write: bool


class FileAnswer(NamedTuple):
    hash: str | None
    """None where there is no such file."""
    content: bytes | None
    """Given if the actor's differs."""
    is_input: bool = True


class DataFiles:
    def __init__(self) -> None:
        self.folders: dict[str, str] = {}
        self.originals: dict[str, str] = {}
        self.hashes: dict[str, str | None] = {}
        """By path. None where a plug-in has tried to open a file that does not exist."""
        self._call, self._working_folder = secrets.token_hex(8), str(Path.cwd())
        self._recorders: list[Callable[[], None]] = []
        self._limited: set[str] = set()
        self._scratch: set[str] = set()
        """What a plug-in writes is its log or its cache, and no input."""
        self._asked: set[str] = set()
        self._listings: dict[str, Listing] = {}

    def watch(self, folders: Mapping[str, str], modules: Iterable[str], limited: bool) -> Folders:
        """Files that these modules have read already count too. A protocol's are `limited` in size.

        `folders` is by module name, and `modules` are the paths of their files.
        """
        self._limited.update(folders if limited else ())
        for module in folders.keys() - self.folders.keys():
            self.folders[module] = folders[module]
            for path in sorted(opening.read_by.get(module, ())):
                self._pin(path, limited)
        identities = {folder: identity(folder) for folder in set(self.folders.values())}
        stamps = {path: stamp(path) for path in modules}
        return Folders(self._call, dict(folders), identities, stamps, self._working_folder)

    def opened(self, module: str, path: str, to_write: bool) -> None:
        if to_write:
            opening.read_by[module].discard(path)
            self._written(path)
        elif path not in self._scratch:
            try:
                self._pin(path, module in self._limited)
            except BpnetError as error:
                raise opening.Refused(error) from None
            if module != "__main__":
                opening.read_by[module].add(path)

    def changed_since(self, hashes: Mapping[str, str | None]) -> list[str]:
        """Which of an earlier run's files are different now. The others must stay so."""
        changed = [path for path, before in hashes.items() if hash_of(path) != before]
        for path in () if changed else hashes:
            self._pin(path, False)
        return changed

    def record_with(self, recorder: Callable[[], None]) -> None:
        """It is called now, and whenever `hashes` changes."""
        self._recorders.append(recorder)
        recorder()

    def answer(self, question: FileQuestion | ListingQuestion) -> FileAnswer | Listing:
        if isinstance(question, ListingQuestion):
            return self._listing(question.folder)
        path = question.path
        if question.to_write:
            self._written(path)
        if path in self._scratch:
            is_wanted = not question.hash and Path(path).is_file() and Path(path).stat().st_size <= MOST_BYTES
            return FileAnswer(None, Path(path).read_bytes() if is_wanted else None, is_input=False)
        self._asked.add(path)
        if len(self._asked) > MOST_FILES:
            raise RunError(
                f"Nodes have asked for over {MOST_FILES:,} files, the last being {path}. "
                "Put the data in fewer files."
            )
        self._pin(path, True)
        if self.hashes[path] in (None, question.hash):
            return FileAnswer(self.hashes[path], None)
        return FileAnswer(self.hashes[path], self.content(path))

    def content(self, path: str) -> bytes:
        """Give the bytes of a file that has a hash."""
        with suppress(OSError):
            if hashlib.sha256(content := Path(path).read_bytes()).hexdigest() == self.hashes[path]:
                return content
        raise _changed(path)

    def _listing(self, folder: str) -> Listing:
        if folder not in self._listings:
            self._listings[folder], cut = listing_of(folder)
            if cut:
                warnings.warn(
                    f"A worker gets a list of only {MOST_ENTRIES:,} of the files in {folder}, so a plug-in "
                    f"that looks for files in {cut} may miss some. Give the plug-in a folder of its own.",
                    stacklevel=1,
                )
        return self._listings[folder]

    def _written(self, path: str) -> None:
        self._scratch.add(path)
        if self.hashes.pop(path, "") != "":
            self._record()

    def _pin(self, path: str, limited: bool) -> None:
        with suppress(OSError):
            if limited and (size := Path(path).stat().st_size) > MOST_BYTES:
                raise InputError(
                    f"{path} has {size / 1e6:,.1f} MB, and a plug-in's data file may have "
                    f"{MOST_BYTES / 1e6:g} MB. Split it, or keep it outside the plug-in's folder, at the "
                    "same path on every machine."
                )
        found, before = hash_of(path), self.hashes.get(path, "")
        if before and found != before:
            raise _changed(path)
        if found is None:
            refuse_if_not_copied(path)
        self.hashes[path] = found
        if found != before:
            self._record()

    def _record(self) -> None:
        for recorder in self._recorders:
            recorder()


def _changed(path: str) -> RunError:
    return RunError(f"{path} changed while the run was using it. Undo that, or start again.")


@contextmanager
def watching() -> Iterator[DataFiles]:
    """For the length of one call."""
    files = current() or DataFiles()
    before = opening.WATCHER.set(files)
    try:
        yield files
    except opening.Refused as refused:
        raise refused.args[0] from None
    finally:
        opening.WATCHER.reset(before)


def current() -> DataFiles | None:
    watcher = opening.WATCHER.get()
    return watcher if isinstance(watcher, DataFiles) else None


def identity(folder: str) -> object:
    try:
        found = Path(folder).stat()
    except OSError:
        return None
    return os.uname().nodename, found.st_dev, found.st_ino


def stamp(path: str) -> object:
    """Machines that mount one network file system give a file the same number and time.

    So do machines that were cloned from one image, and share nothing. Hence other files have no stamp.
    """
    with suppress(OSError):
        found = Path(path).stat()
        return (found.st_ino, found.st_mtime_ns) if _kind_of_disk(path).startswith(_NETWORKED) else None
    return None


@lru_cache(maxsize=MOST_FILES)
def _kind_of_disk(path: str) -> str:
    mounts = (line.split() for line in Path("/proc/mounts").read_text(errors="replace").splitlines())
    kinds = {Path(point): kind for _, point, kind, *_ in mounts}
    return next((kinds[folder] for folder in Path(path).resolve().parents if folder in kinds), "")


def hash_of(path: str) -> str | None:
    """None unless it is a readable, regular file. A node may open it in every slot, hence the cache."""
    try:
        found = Path(path).stat()
        state = found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
        return _hash(path, state) if stat.S_ISREG(found.st_mode) else None
    except (OSError, ValueError):
        return None


@lru_cache(maxsize=MOST_FILES)
def _hash(path: str, state: object) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
