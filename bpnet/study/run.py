"""A study is played into a results folder."""

import shlex
import shutil
import tomllib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NoReturn

from bpnet.cluster.session import Session, work_through
from bpnet.emulator.executor import HeadLost
from bpnet.emulator.failures import Failure, NodeError
from bpnet.emulator.work import SideTask, Work
from bpnet.errors import BpnetError, InputError, RunError
from bpnet.results import traces
from bpnet.results.reading.run import Results
from bpnet.results.writing.batches import BatchSaver, pending_drops, remove_batches
from bpnet.results.writing.final_files import finish
from bpnet.results.writing.folder import RUN, Destination, NotResumable, claimed, is_empty
from bpnet.results.writing.identity import prepare
from bpnet.results.writing.recording import SAMPLE_MS, BatchRecorder, EventRecorder, Tracing
from bpnet.scenario.loading import Study
from bpnet.scenario.plugins import FROM_PYTHON
from bpnet.study.progress import Listener, progress_of
from bpnet.usercode.copies import INPUTS


def run_study(study: Study, session: Session, to: Destination, trace: bool, listener: Listener) -> Results:
    """Play every scheme on the same drops. Batches that a resumed folder holds are not played again."""
    for note in study.notes:
        listener.note(note)
    with claimed(to, RUN, study.name, listener.note) as folder:
        fresh = is_empty(folder)
        try:
            run = Run(study, folder, session, listener, prepare(folder, study, trace))
            if not run.is_finished:
                work_through(session, run.works(), note=listener.note)
                finish(folder, study, run.trace, session.backend)
        except BpnetError as error:
            # A run that never got going must not stand in the way of the next attempt.
            begun = {folder / RUN.mark, folder / "scenario.toml"}
            is_idle = fresh and set(folder.iterdir()) - {folder / INPUTS} == begun
            if is_idle and not isinstance(error, NotResumable | HeadLost):
                shutil.rmtree(folder / INPUTS, ignore_errors=True)
                for path in begun:
                    path.unlink()
            raise
        remove_batches(folder)
    results = Results(to.out or folder)
    run.warn(results)
    return results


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
            header = traces.header(scenario, study.schemes) + traces.scheme_header(
                scheme, len(study.world.links)
            )
            task, given = study.task(scheme), (header, scenario.first_drop, tracing)
            recorder: Callable[[], BatchRecorder] = partial(BatchRecorder, *given)
            if scheme.is_event_driven:
                sample_slots = task.conditions.slots_for(task.conditions.start_spread_us / 1000 + SAMPLE_MS)
                recorder = partial(EventRecorder, *given, int(sample_slots))
            sink = _SchemeSink(self, index, scenario.drops - sum(map(len, pending)))
            works.append(Work(task, pending, sink, recorder, known_sample=study.sample))
        self._unfinished = len(works)
        return works

    def warn(self, results: Results) -> None:
        """Tell the listener of the cautions that playing has added."""
        for text in results.cautions:
            if text not in self.study.cautions:
                self.listener.note(self.place + text)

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
            raise NotResumable(
                f"{run.place}Scheme '{self._name}': {error}\nTo repeat just that in one process, for a "
                f"debugger:\n  {_to_repeat(file, run.study, self._name, error.failure, deadline_s)}"
            ) from error.__cause__
        kind = InputError if isinstance(error, InputError) else RunError
        raise kind(f"{run.place}{error}") from error.__cause__

    def done(self) -> Iterable[SideTask]:
        return self._run.scheme_done()


def _to_repeat(file: Path, study: Study, scheme: str, failure: Failure, deadline_s: float) -> str:
    """Give a command that repeats a failure, or a line of Python where objects were passed."""
    drops, scenario = failure.drops, tomllib.loads(study.toml)
    settings: dict[str, object] = {"first_drop": drops[0], "drops": drops[-1] - drops[0] + 1}
    if study.scenario.trace.drops is not None:
        settings["trace"] = {}
    own_protocol = scenario["schemes"][scheme]["protocol"] == FROM_PYTHON
    own_problem = scenario["network"]["kind"] == "problem" and "file" not in scenario["network"]
    if not (own_protocol or own_problem):
        words = ["bpnet", "run", str(file), "--scheme", scheme]
        words += [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
        words += ["--deadline", f"{deadline_s:g}"] if failure.stuck else []
        return shlex.join([*words, "--backend", "local", "--debug"])
    named = "[protocol]" if own_protocol else repr([scheme])
    problem = "problem=problem, " if own_problem else ""
    where = (
        f"session=bpnet.Session('local', deadline_s={deadline_s:g})" if failure.stuck else "backend='local'"
    )
    return f"bpnet.run({str(file)!r}, schemes={named}, {problem}set={settings}, {where})"
