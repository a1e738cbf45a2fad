"""A grid of runs in one folder, format 1. `docs/tradeoffs.md` describes its files.

Invariants:
- Every point is loaded, and so checked, before anything is written or played.
- `sweep.json` is written first and never changes. Each folder under `runs/` is an ordinary results folder.
- A scheme is played once for each distinct set of its inputs, at the first point that has that set.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bpnet.cluster.session import Session, work_through
from bpnet.emulator.work import SideTask, Work
from bpnet.errors import Flag, InputError, at
from bpnet.results.reading.run import Results
from bpnet.results.reading.sweep import Sweep, SweepRow, describe
from bpnet.results.storage import DAMAGE
from bpnet.results.writing.batches import remove_batches
from bpnet.results.writing.csv_files import write_csv
from bpnet.results.writing.final_files import finish, finish_elsewhere, packed, store
from bpnet.results.writing.folder import SWEEP, Destination, claimed, how_to_resume, locked
from bpnet.results.writing.identity import prepare
from bpnet.scenario.loading import ScenarioSource, SchemeChoice, Study, load_study
from bpnet.scenario.to_world import ProblemSource
from bpnet.study.progress import Listener
from bpnet.study.run import Run
from bpnet.study.sweep_plan import (
    Axis,
    grid_points,
    inputs_of,
    label,
    numbering,
    only,
    plan_of,
    prepare_sweep,
    run_name,
    settings_at,
)

_LIGHT_LINKS = 1000


def run_sweep(
    source: ScenarioSource,
    axes: Sequence[Axis],
    session: Session,
    to: Destination,
    overrides: Mapping[str, Any],
    schemes: SchemeChoice,
    problem: ProblemSource | None,
    listener: Listener,
) -> Sweep:
    """Play every point of the grid, and write `sweep.csv`."""
    names, points = [axis.name for axis in axes], grid_points(axes, overrides)
    places = [describe(names, map(label, point)) for point in points]

    def load(index: int) -> Study:
        settings = {**overrides, **settings_at(axes, points[index])}
        with at(f"At {places[index]}"):
            return load_study(source, settings, schemes, problem, (Flag.VARY, Flag.SET))

    inputs, held, cautions, notes = [], {}, [], set()
    contents, by_turn = [], numbering()
    for index in range(len(points)):
        inputs.append(inputs_of(study := load(index)))
        contents.append(inputs_of(study, by_turn))
        cautions.append(study.cautions)
        for note in (each for each in study.notes if each not in notes):
            notes.add(note)
            listener.note(note)
        if _is_light(study):
            held[index] = study
    plan = plan_of(names, points, inputs, places, cautions)
    plan["contents"] = contents

    def works(folder: Path, locks: ExitStack) -> Iterator[Work]:
        for index, point in enumerate(plan["points"]):
            if not (new := [name for name, run in point["runs"].items() if run == run_name(index)]):
                continue
            study = held.get(index) or load(index)
            if not held.pop(index, None) and inputs_of(study) != inputs[index]:
                cure = f"Undo that, and {how_to_resume(folder, SWEEP)}"
                raise InputError(f"The scenario or a file that it uses changed during the sweep. {cure}")
            twins = (text for k, each in enumerate(inputs) if each == inputs[index] for text in cautions[k])
            study = replace(only(study, new), cautions=list(dict.fromkeys(twins)))
            run = _Point(study, folder / run_name(index), session, listener, locks)
            run.label, run.place = f"{index + 1}/{len(points)} {places[index]}: ", f"At {places[index]}: "
            yield from run.open()

    with claimed(to, SWEEP, f"{study.name}-sweep", listener.note) as folder, ExitStack() as locks:
        prepare_sweep(folder, plan)
        work_through(session, works(folder, locks), many=True, note=listener.note)
        _write_table(sweep := Sweep(folder))
    return Sweep(to.out) if to.out and to.overwrite else sweep


def _write_table(sweep: Sweep) -> None:
    def cells(row: SweepRow) -> tuple[object, ...]:
        # As text, -inf would get the apostrophe that guards against formulas.
        values = (-math.inf if value == "-inf" else value for value in row.values)
        return row.point, *values, row.scheme, row.measure, row.value, *(row.interval or ("", "")), row.run

    header = ("point", *sweep.axes, "scheme", "measure", "value", "low", "high", "run")
    write_csv(sweep.folder / "sweep.csv", header, map(cells, sweep.rows))


def _is_light(study: Study) -> bool:
    """One that may hold much, such as a gain file, is loaded again when its turn comes."""
    return not study.input_hashes and len(study.world.links) <= _LIGHT_LINKS


class _Point(Run):
    """Its folder is locked from its first batch to its last file."""

    def __init__(
        self, study: Study, folder: Path, session: Session, listener: Listener, locks: ExitStack
    ) -> None:
        super().__init__(study, folder, session, listener, trace=False)
        self._lock = locks.enter_context(ExitStack())

    def open(self) -> list[Work]:
        self._lock.enter_context(locked(self.folder))
        self.trace = prepare(self.folder, self.study, trace=False)
        if self.is_finished:
            self._close()
            return []
        return self.works()

    def all_done(self) -> Iterable[SideTask]:
        """Summaries and tables cost several times all else that the command does for a point."""
        arguments = self.study, self.trace, self.session.backend
        if self.session.backend == "ray" and (batches := packed(self.folder)):
            return [SideTask(partial(finish_elsewhere, batches, *arguments), self._store)]
        finish(self.folder, *arguments)
        self._close()
        return ()

    def _store(self, files: dict[str, bytes]) -> None:
        store(self.folder, files)
        self._close()

    def _close(self) -> None:
        remove_batches(self.folder)
        self._lock.close()
        with suppress(InputError, *DAMAGE):  # Reading the finished sweep names a damaged summary.
            self.warn(Results(self.folder))
