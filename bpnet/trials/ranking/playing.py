"""An entrant plays a case with some settings. Runs are saved, so a ranking can resume."""

import hashlib
import json
import math
import sys
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np

from bpnet.cluster.shipping import users_code
from bpnet.emulator.failures import NodeError
from bpnet.emulator.scheme import Scheme, Task
from bpnet.emulator.work import Collector, Work
from bpnet.errors import BpnetError, InputError, RunError
from bpnet.model.arrays import Floats
from bpnet.node.protocol import Protocol
from bpnet.results.storage import DAMAGE, write_arrays
from bpnet.scenario.gain_source import with_peer_gains
from bpnet.scenario.plugins import make_scheme
from bpnet.scenario.schema import Scenario
from bpnet.scenario.to_task import build_task
from bpnet.trials.ranking.cases import Case
from bpnet.trials.ranking.plans import Plan, Then
from bpnet.trials.ranking.recorder import RankingRecorder

Settings = Mapping[str, Any]
"""As in a scheme's table: `rounds`, options, and overrides such as `channel.every_slots`."""

RUN_WORK, TRIAL_WORK = 1.5e9, 2.5e8
"""The numbers that a run or a trial may work on. A heavy scheme gets fewer drops, but two for an interval."""
_EVENT_TRIAL_DROPS = 20
"""Event-driven nodes play one drop at a time, so many drops take long."""
_BATCH_BYTES, _BATCH_DROPS = 1e8, 250
_VERSION = version("bpnet-emu")


@dataclass(frozen=True)
class SchemeResult:
    scheme: Scheme
    settings: Settings
    rates: Floats
    """[drops, links or users] mean rates. One that does not count is NaN."""
    bytes: Floats
    """[drops] sent by all nodes in a slot. The next two are [drops] too."""
    coordination_ms: Floats
    longest_gap_ms: Floats
    files: Floats
    """[drops, slots + 1] how many files took so many slots, or had waited so long by the end."""

    def first(self, drops: int) -> Self:
        """Give its first drops, for a comparison with a scheme that played no more."""
        return replace(self, rates=self.rates[:drops], files=self.files[:drops])


class SchemeFailed(RunError):
    """One of its nodes raised an error."""


@dataclass(frozen=True)
class Entrant:
    """One protocol, or a central search, on one case. Its runs are saved in the `folder`, if it has one."""

    case: Case
    name: str
    protocol: Protocol | str
    folder: Path | None = None
    given: Settings = field(default_factory=dict)
    """The settings from which a search starts. Those that are not searched hold in every run."""

    def starting_from(self, settings: Settings) -> Self:
        return replace(self, given={**self.given, **settings})

    def on(self, case: Case, budget: float = math.inf) -> Self:
        """Give it on as many of the drops as the budget allows, or raise InputError if it cannot play them.

        That goes by the protocol's own estimate of its work, and not by the clock, so that results repeat.
        """
        world, degree = case.world, case.study.sample.degree
        scheme = make_scheme(self.name, self.protocol, _options_in(self.given))
        scheme.refuse_if_unfit(world.links, degree, 1, case.medium if scheme.sends else "ideal")
        if scheme.is_event_driven and case.medium == "air":
            world = with_peer_gains(case.scenario, world, [])
        rounds = max(scheme.rounds, 1) if case.medium == "ideal" else 1
        a_drop = (
            (scheme.work(world.links, degree) if scheme.protocol else 1)
            * len(world.links)
            * world.slots
            * rounds
        )
        if a_drop * 2 > RUN_WORK:
            raise InputError(f"'{self.name}' is too slow here: one drop would work on {a_drop:.0e} numbers.")
        if scheme.is_event_driven and budget <= TRIAL_WORK:
            budget = min(budget, _EVENT_TRIAL_DROPS * a_drop)
        drops = case.drops[: max(int(min(budget / a_drop, len(case.drops))), 2)]
        return replace(self, case=replace(case, world=world, drops=drops))

    def play(self, settings: Settings) -> Plan[SchemeResult]:
        """Raise InputError if the scheme refuses, and SchemeFailed if a node fails."""
        case, settings = self.case, {**self.given, **settings}
        scenario, scheme = (
            self._scenario(settings),
            make_scheme(self.name, self.protocol, _options_in(settings)),
        )
        task = build_task(scenario.of_scheme(self.name), scheme, case.world)
        task.refuse_if_unfit(
            case.study.sample.degree, 1 if scheme.protocol else len(case.drops) * scenario.slots
        )
        path = self.folder and self.folder / "runs" / case.name / f"{self._key(task)}.npz"
        recorder = partial(RankingRecorder, self.name, scenario, case.measure)
        playing = _Playing(settings, path)
        (outcome,) = yield [
            partial(playing.open, Work(task, [case.drops], playing, recorder, self._batch(task)))
        ]
        if isinstance(outcome, NodeError):
            # Passing over a missed deadline would make a search depend on the machine.
            raise (RunError if outcome.failure.stuck else SchemeFailed)(
                f"Scheme '{self.name}' on {case.name}, with {spelt(settings)}: {outcome}"
            ) from outcome.__cause__
        if isinstance(outcome, BpnetError):
            raise outcome
        return outcome

    def _batch(self, task: Task) -> int | None:
        """Finding the size of a batch by trial would take longer than most of these runs."""
        links, sample = task.world.links, self.case.study.sample
        numbers = (task.scheme.work(links, sample.degree) + task.world.slots) * len(links)
        drops = min(_BATCH_BYTES / sample.memory_bytes, _BATCH_BYTES / 8 / numbers, _BATCH_DROPS)
        return None if task.scheme.is_event_driven or drops < 2 else int(drops)

    def _scenario(self, settings: Settings) -> Scenario:
        overrides: dict[str, dict[str, Any]] = {}
        for key in settings.keys() - _options_in(settings).keys():
            section, _, name = key.partition(".")
            overrides.setdefault(section, {})[name] = settings[key]
        slots = {"slots": self.case.world.slots, "warmup_slots": self.case.world.warmup_slots}
        return self.case.scenario.model_copy(update={"schemes": {self.name: overrides}, **slots})

    def _key(self, task: Task) -> str:
        """Give a name for all that a run depends on, with the source of its nodes' classes."""
        case, scheme, world, code = self.case, task.scheme, task.world, [str(self.protocol)]
        if protocol := scheme.protocol:
            modules = {base.__module__ for node in (protocol.tx, protocol.rx) for base in node.__mro__}
            shipped = {Path(str(sys.modules[name].__file__)) for name in modules if name.startswith("bpnet.")}
            code = [users_code(protocol).hash, *sorted({_digest(path.parent) for path in shipped})]
        setting = [_VERSION, world.seed, world.slots, case.drops, case.digest, task.conditions, world.traffic]
        facts = [repr(setting), case.measure, scheme.name, scheme.rounds, dict(scheme.options), code]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:20]


def spelt(settings: Settings) -> str:
    """Give each as `--set schemes.NAME.` takes it."""
    return " ".join(f"{key}={json.dumps(value)}" for key, value in settings.items())


def _options_in(settings: Settings) -> Settings:
    return {key: value for key, value in settings.items() if "." not in key}


class _Playing(Collector):
    """Its `open` is a leaf of a plan, whose result is a run or an error."""

    def __init__(self, settings: Settings, path: Path | None) -> None:
        super().__init__()
        self._settings, self._path = settings, path

    def open(self, work: Work, then: Then) -> Iterable[Work]:
        self._scheme, self._then, run = work.task.scheme, then, None
        with suppress(*DAMAGE, zipfile.BadZipFile), np.load(self._path or "") as saved:
            run = SchemeResult(self._scheme, self._settings, **saved)
        return then(run) if run else [work]

    def failed(self, error: BpnetError) -> Iterable[Work]:
        return self._then(error)

    def done(self) -> Iterable[Work]:
        arrays = {name: np.concatenate([each[name] for each in self.records]) for name in self.records[0]}
        if self._path:
            write_arrays(self._path, **arrays)
        return self._then(SchemeResult(self._scheme, self._settings, **arrays))


@cache
def _digest(package: Path) -> str:
    """Give a hash of all its files, since a node's helpers and weights lie beside it."""
    files = sorted(path for path in package.iterdir() if path.is_file())
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
