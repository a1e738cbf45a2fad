"""A run, a sweep or a ranking claims its folder here, whether it starts, resumes or overwrites."""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from bpnet.cluster import JOB_VARIABLE
from bpnet.emulator.executor import HeadLost
from bpnet.errors import BpnetError, Caller, Flag, InputError, RunError
from bpnet.results.storage import REPLACEMENT, resume_command, resume_flags
from bpnet.results.writing.overwriting import replacing


class FolderKind(NamedTuple):
    noun: str
    mark: str
    """What bpnet writes first into such a folder."""
    saved: str
    """A pattern for the files that hold finished work."""


RUN = FolderKind("run", "run.json", "batches/*/*.npz")
SWEEP = FolderKind("sweep", "sweep.json", "runs/*/schemes")
RANKING = FolderKind("ranking", "runs", "runs/*/*.npz")


class Destination(NamedTuple):
    """Where the user wants the results. Without `out` they go into a new folder under `results/`."""

    out: str | Path | None = None
    resume: bool = False
    overwrite: bool = False


class NotResumable(RunError):
    """Resuming would meet the same failure. The folder stays, as the message may name its files."""


@contextmanager
def claimed(to: Destination, kind: FolderKind, name: str, note: Callable[[str], None]) -> Iterator[Path]:
    """Give a locked folder, which is empty unless it is resumed. `name` names a new one."""
    if to.out is None and (to.resume or to.overwrite):
        flag, verb = (Flag.OVERWRITE, "replace") if to.overwrite else (Flag.RESUME, "finish")
        raise InputError(f"{flag} needs {Flag.OUT}, the folder of the {kind.noun} to {verb}.")
    made = to.out is None or not os.path.lexists(to.out)
    folder = new_folder(name) if to.out is None else Path(to.out)
    if JOB_VARIABLE in os.environ and (to.out is None or "working_dir_files" in folder.resolve().parts):
        note(
            f"This Ray Job writes its results to {folder.resolve()}, on the cluster. Ray does not send them "
            f"back, and deletes a job's working folder. Give {Flag.OUT} an absolute path on lasting storage."
        )
    with locked(folder), ExitStack() as stack:
        if to.overwrite and not is_empty(folder):
            folder = stack.enter_context(replacing(folder, to.resume, note))
            stack.enter_context(locked(folder))
        _refuse_occupied(folder, kind, to.resume)
        try:
            with _advising(folder, kind, note):
                yield folder
        except BpnetError:
            if made:
                with suppress(OSError):  # It stays unless it is empty.
                    folder.rmdir()
            raise


def _refuse_occupied(folder: Path, kind: FolderKind, resume: bool) -> None:
    if is_empty(folder):
        return
    if not resume:
        replace = "" if kind is RANKING else f"{Flag.OVERWRITE} to replace its results or "
        raise InputError(
            f"{folder} is not empty. Add {replace}{Flag.RESUME} to finish its {kind.noun}, "
            f"or give another {Flag.OUT}."
        )
    if not (folder / kind.mark).exists():
        raise InputError(f"{folder} holds no {kind.noun} that can be resumed. Give another {Flag.OUT}.")


def refuse_changes(folder: Path, kind: FolderKind, changed: list[str]) -> None:
    """Refuse to resume if any of the inputs have `changed`."""
    if changed:
        raise InputError(
            f"Cannot resume {folder}: {', '.join(changed[:5])} changed since the {kind.noun} began. "
            f"Undo that, or start again with another {Flag.OUT}."
        )


def how_to_resume(folder: Path, kind: FolderKind) -> str:
    """A script is told to repeat its call, as no command could finish a run whose protocol is an object."""
    if Caller.at_command_line:
        return resume_command(folder) if kind is RUN else f"repeat the command with {resume_flags(folder)}"
    out, more = (folder.parent, ", overwrite=True") if folder.name == REPLACEMENT else (folder, "")
    return f"repeat the call with out={str(out)!r}, resume=True{more}"


@contextmanager
def _advising(folder: Path, kind: FolderKind, note: Callable[[str], None]) -> Iterator[None]:
    """However the block is broken off, say how to go on."""
    again = how_to_resume(folder, kind)
    advice = f"Finished batches are saved. To go on: {again}"
    try:
        yield
    except KeyboardInterrupt:
        note(advice)
        raise
    except OSError as error:
        raise RunError(
            f"Could not write to {folder}: {error.strerror or error}. Finished batches are safe. "
            f"Mend that, and then: {again}"
        ) from error
    except RunError as error:
        if isinstance(error, HeadLost):
            raise HeadLost(f"{error}\n{advice}") from None
        if any(folder.glob(kind.saved)) and not isinstance(error, NotResumable):
            raise RunError(f"{error}\n{advice}") from error.__cause__
        raise


def new_folder(name: str) -> Path:
    """Make a folder under `results/` that no other run has."""
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    for attempt in count(1):
        path = Path("results") / (stem if attempt == 1 else f"{stem}-{attempt}")
        if _make(path, exist_ok=False):
            break
    return path


def _make(path: Path, exist_ok: bool) -> bool:
    try:
        path.mkdir(parents=True, exist_ok=exist_ok)
    except OSError as error:
        if isinstance(error, FileExistsError) and path.is_dir():
            return False
        raise InputError(
            f"Cannot make the folder {path}: {error.strerror}. Give another with {Flag.OUT}."
        ) from None
    return True


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other runs out of it. The lock ends with the process."""
    _make(path, exist_ok=True)
    handle = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another run is writing {path}. Wait for it, or give another {Flag.OUT}."
            ) from None
        yield
    finally:
        os.close(handle)


def is_empty(path: Path) -> bool:
    return not any(not entry.name.endswith(".partial") for entry in path.iterdir())
