"""A grid of runs in one folder, format 1. `docs/tradeoffs.md` describes its files.

Invariants:
- Every point is loaded, and so checked, before anything is written or played.
- `sweep.json` is written first and never changes. Each folder under `runs/` is an ordinary results folder.
- A scheme is played once for each distinct set of its inputs, at the first point that has that set.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from shutil import rmtree
from typing import Any

from bpnet.cluster.session import Session, work_through
from bpnet.emulator.work import SideTask, Work
from bpnet.errors import InputError
from bpnet.results import finishing_elsewhere
from bpnet.results.final_files import finish
from bpnet.results.folder import locked, new_folder, prepare
from bpnet.results.reader import resume_flags
from bpnet.results.recording import Listener
from bpnet.results.storage import DAMAGE
from bpnet.results.sweep import Sweep, write_table
from bpnet.scenario.loading import ScenarioSource, SchemeChoice, Study, load_study
from bpnet.scenario.to_world import ProblemSource
from bpnet.study import grid
from bpnet.study.run import Run, advising
from bpnet.study.sweep_plan import inputs_of, only, plan_of, prepare_sweep, run_name

_LIGHT_LINKS = 1000


def run_sweep(
    source: ScenarioSource,
    axes: Sequence[grid.Axis],
    session: Session,
    out: Path | None,
    *,
    overrides: Mapping[str, Any],
    schemes: SchemeChoice = (),
    problem: ProblemSource | None = None,
    resume: bool = False,
    listener: Listener | None = None,
) -> Sweep:
    """Play every point of the grid, and write `sweep.csv`."""
    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the sweep to finish.")
    listener, names, points = listener or Listener(), [a.name for a in axes], grid.points(axes, overrides)
    places = [grid.describe(names, point) for point in points]

    def load(index: int) -> Study:
        try:
            return load_study(
                source, {**overrides, **grid.settings_at(axes, points[index])}, schemes, problem
            )
        except InputError as error:
            reason = str(error).replace("changed by --set", "changed by --vary or --set")
            raise InputError(f"At {places[index]}: {reason}") from error.__cause__

    inputs, held, notes = [], {}, []
    for index in range(len(points)):
        inputs.append(inputs_of(study := load(index)))
        notes += study.notes
        if _is_light(study):
            held[index] = study
    plan = plan_of(names, points, inputs, places)
    folder = out or new_folder(f"{study.name}-sweep")
    for note in dict.fromkeys(notes):
        listener.note(note)

    def works(locks: ExitStack) -> Iterator[Work]:
        for index, point in enumerate(plan["points"]):
            if not (new := [name for name, run in point["runs"].items() if run == run_name(index)]):
                continue
            study = held.get(index) or load(index)
            if not held.pop(index, None) and inputs_of(study) != inputs[index]:
                raise InputError(
                    f"The scenario or a file that it uses changed during the sweep. Undo that, and add "
                    f"{resume_flags(folder)}."
                )
            run = _Point(only(study, new), folder / run_name(index), session, listener, locks)
            run.label, run.place = f"{index + 1}/{len(points)} {places[index]}: ", f"At {places[index]}: "
            yield from run.open()

    with locked(folder), ExitStack() as locks:
        prepare_sweep(folder, plan, resume)
        again = f"repeat the command with {resume_flags(folder)}"
        with advising(folder, "runs/*/schemes", again, listener):
            work_through(session, works(locks), many=True)
        write_table(sweep := Sweep(folder))
    return sweep


def _is_light(study: Study) -> bool:
    """One that may hold much, such as a gain file, is loaded again when its turn comes."""
    code_alone = all(name.startswith("the code of") for name in study.fingerprints)
    return code_alone and len(study.world.links) <= _LIGHT_LINKS


class _Point(Run):
    """Its folder is locked from its first batch to its last file."""

    def __init__(
        self, study: Study, folder: Path, session: Session, listener: Listener, locks: ExitStack
    ) -> None:
        super().__init__(study, folder, session, listener, trace=False)
        self._lock = locks.enter_context(ExitStack())

    def open(self) -> list[Work]:
        self._lock.enter_context(locked(self.folder))
        self.trace = prepare(self.folder, self.study, trace=False, resume=True)
        if self.is_finished:
            self._close()
            return []
        return self.works()

    def all_done(self) -> Iterable[SideTask]:
        """Summaries and tables cost several times all else that the command does for a point."""
        arguments = self.study, self.trace, self.session.backend
        if self.session.backend == "ray" and (batches := finishing_elsewhere.packed(self.folder)):
            return [SideTask(partial(finishing_elsewhere.final_files, batches, *arguments), self._store)]
        finish(self.folder, *arguments)
        self._close()
        return ()

    def _store(self, files: dict[str, bytes]) -> None:
        finishing_elsewhere.store(self.folder, files)
        self._close()

    def _close(self) -> None:
        rmtree(self.folder / "batches", ignore_errors=True)
        self._lock.close()
        with suppress(*DAMAGE, RecursionError):  # Reading the finished sweep names a damaged summary.
            self.warn_of_overruns(json.loads((self.folder / "summary.json").read_bytes()))
