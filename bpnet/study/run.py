"""Running a study into a results folder."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from bpnet.cluster.session import Session, work_through
from bpnet.emulator.executor import HeadLost
from bpnet.emulator.failures import NodeError
from bpnet.emulator.work import SideTask, Work
from bpnet.errors import BpnetError, InputError, RunError
from bpnet.results import traces
from bpnet.results.final_files import finish
from bpnet.results.folder import is_empty, locked, new_folder, pending_drops, prepare
from bpnet.results.overhead import overrun_warnings
from bpnet.results.reader import Results, resume_command
from bpnet.results.recording import BatchRecorder, Listener, Tracing, progress_of, scheme_header
from bpnet.results.saving import BatchSaver
from bpnet.scenario.loading import Study
from bpnet.study.repeating import to_repeat


def run_study(
    study: Study,
    session: Session,
    out: Path | None,
    *,
    resume: bool = False,
    trace: bool = False,
    listener: Listener | None = None,
) -> Results:
    """Every scheme meets the same drops. With `resume`, saved batches are not played again."""
    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the run to finish.")
    made = out is None or not os.path.lexists(out)
    listener, folder = listener or Listener(), out or new_folder(study.name)
    for note in study.notes:
        listener.note(note)
    with locked(folder):
        fresh = is_empty(folder)
        try:
            with advising(folder, "batches/*/*.npz", resume_command(folder), listener):
                run = Run(study, folder, session, listener, prepare(folder, study, trace, resume))
                if not run.is_finished:
                    work_through(session, run.works())
                    finish(folder, study, run.trace, session.backend)
        except BpnetError as error:
            if fresh and not isinstance(error, _DropFailed | HeadLost):
                _remove_if_unused(folder, made)
            raise
        shutil.rmtree(folder / "batches", ignore_errors=True)
    results = Results(folder)
    run.warn_of_overruns(results.summary)
    return results


@contextmanager
def advising(folder: Path, saved: str, again: str, listener: Listener) -> Iterator[None]:
    """However the block is broken off, say how to go on: by `again`, if any file matches `saved`."""
    advice = f"Finished batches are saved. To go on: {again}"
    try:
        yield
    except KeyboardInterrupt:
        listener.note(advice)
        raise
    except OSError as error:
        raise RunError(
            f"Could not write to {folder}: {error.strerror or error}. Finished batches are safe. "
            f"Mend that, and then: {again}"
        ) from error
    except RunError as error:
        if isinstance(error, HeadLost):
            raise HeadLost(f"{error}\n{advice}") from None
        if any(folder.glob(saved)) and not isinstance(error, _DropFailed):
            raise RunError(f"{error}\n{advice}") from error.__cause__
        raise


class _DropFailed(RunError):
    """Its message names the folder's scenario file, which must therefore stay."""


def _remove_if_unused(folder: Path, made: bool) -> None:
    """A run that never got going must not stand in the way of the next attempt."""
    own = [folder / "run.json", folder / "scenario.toml"]
    if set(folder.iterdir()) == set(own):
        for path in own:
            path.unlink()
        if made:
            folder.rmdir()


class Run:
    """The schemes of one prepared results folder, as works for the queue."""

    label = ""
    """What comes before a scheme's name in its progress."""
    place = ""
    """And before an error."""

    def __init__(self, study: Study, folder: Path, session: Session, listener: Listener, trace: bool) -> None:
        self.study, self.folder, self.session, self.listener = study, folder, session, listener
        self.trace, self._unfinished = trace, 0

    @property
    def is_finished(self) -> bool:
        return (self.folder / "summary.json").exists()

    def works(self) -> list[Work]:
        study, scenario, works = self.study, self.study.scenario, []
        tracing = Tracing(scenario.trace.drops, scenario.trace.slots) if self.trace else None
        for index, scheme in enumerate(study.schemes):
            pending = pending_drops(self.folder, index, scenario.drop_range)
            header = traces.header(scenario) + scheme_header(scheme)
            recorder = partial(BatchRecorder, header, scenario.first_drop, tracing)
            sink = _SchemeSink(self, index, scenario.drops - sum(map(len, pending)))
            works.append(Work(study.task(scheme), pending, sink, recorder, known_sample=study.sample))
        self._unfinished = len(works)
        return works

    def warn_of_overruns(self, summary: dict[str, Any]) -> None:
        for warning in overrun_warnings(summary["schemes"]):
            self.listener.note(self.place + warning)

    def scheme_done(self) -> Iterable[SideTask]:
        self._unfinished -= 1
        return () if self._unfinished else self.all_done()

    def all_done(self) -> Iterable[SideTask]:
        """Every batch of every scheme is saved."""
        return ()


class _SchemeSink(BatchSaver):
    def __init__(self, run: Run, index: int, saved_drops: int) -> None:
        super().__init__(run.folder, index, run.study.schemes[index].name, run.trace, run.session.backend)
        self._run, self._saved_drops = run, saved_drops
        self._advance: Callable[[int], None] | None = None

    def begin(self, drops: range) -> None:
        run, scenario = self._run, self._run.study.scenario
        if not self._advance:
            done, total = self._saved_drops * scenario.slots, scenario.drops * scenario.slots
            self._advance = progress_of(run.listener, run.label + self._name, done, total)
        super().begin(drops)

    def advance(self, drop_slots: int) -> None:
        if self._advance:
            self._advance(drop_slots)

    def recovered(self, reason: str) -> None:
        super().recovered(reason)
        self._run.listener.note(f"{reason} Replacing it, and playing the unfinished drops again.")

    def failed(self, error: BpnetError) -> NoReturn:
        run = self._run
        if isinstance(error, NodeError):
            file, deadline_s = run.folder / "scenario.toml", run.session.deadline_s
            raise _DropFailed(
                f"{run.place}Scheme '{self._name}': {error}\nTo repeat just that in one process, for a "
                f"debugger:\n  {to_repeat(file, run.study, self._name, error.failure, deadline_s)}"
            ) from error.__cause__
        kind = InputError if isinstance(error, InputError) else RunError
        raise kind(f"{run.place}{error}") from error.__cause__

    def done(self) -> Iterable[SideTask]:
        return self._run.scheme_done()
