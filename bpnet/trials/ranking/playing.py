"""A scheme is played on a case, at one load or at its heaviest. Runs are saved, so a ranking can resume."""

import hashlib
import json
import sys
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from bpnet.cluster.shipping import fingerprint
from bpnet.emulator.failures import NodeError
from bpnet.emulator.scheme import Scheme, Task
from bpnet.emulator.work import Collector, Work
from bpnet.errors import BpnetError, RunError
from bpnet.model.arrays import Floats
from bpnet.node.protocol import Protocol, Value
from bpnet.results.storage import write_arrays
from bpnet.scenario.plugins import make_scheme
from bpnet.scenario.to_task import build_task
from bpnet.trials.ranking.cases import Case
from bpnet.trials.ranking.plans import Plan, Then
from bpnet.trials.ranking.recorder import RankingRecorder

Settings = Mapping[str, Value]
"""As in a scheme's table: `rounds`, options, and overrides such as `channel.every_slots`."""

_BATCH = 100
"""Drops of a case on the ideal medium, which are all small."""
_VERSION = version("bpnet-emu")
DELAY_MS = 50.0
"""A packet that is still queued at the end counts with its wait so far, so starving a link does not pay."""
_LOADS_MBPS = np.geomspace(0.25, 64, 65).tolist()
"""For each link, in steps of 9%. All schemes try the same ones, and so meet the same arrivals."""


@dataclass(frozen=True)
class SchemeResult:
    scheme: Scheme
    settings: Settings
    rates: Floats
    """[drops, users] each one's mean rate over the slots, times its fixed weight."""
    bytes: Floats
    """[drops] sent by all nodes in a slot. The rest are [drops] too."""
    coordination_ms: Floats
    packets: Floats
    """Those that arrived."""
    waited_slots: Floats
    """By all of them together, up to the end for those that never left."""


class SchemeFailed(RunError):
    """One of its nodes raised an error."""


@dataclass(frozen=True)
class Entrant:
    """One protocol, or a central search, on one case."""

    case: Case
    name: str
    protocol: Protocol | str
    folder: Path

    def play(self, settings: Settings) -> Plan[SchemeResult]:
        """Raises InputError if the scheme refuses, and SchemeFailed."""
        task = self._task(settings)
        path = self.folder / "runs" / self.case.name / f"{_key(task, self.case)}.npz"
        (outcome,) = yield [_Playing(task, settings, self.case, path)]
        if isinstance(outcome, NodeError):
            # Passing over a missed deadline would make a search depend on the machine.
            raise (RunError if outcome.failure.stuck else SchemeFailed)(
                f"Scheme '{self.name}' on {self.case.name}, with {spelt(settings)}: {outcome}"
            ) from outcome.__cause__
        if isinstance(outcome, BpnetError):
            raise outcome
        return outcome

    def on(self, case: Case) -> "Entrant":
        return replace(self, case=case)

    def _task(self, settings: Settings) -> Task:
        overrides: dict[str, dict[str, Value]] = {}
        for key, value in settings.items():
            section, dot, name = key.partition(".")
            if dot:
                overrides.setdefault(section, {})[name] = value
        scheme = make_scheme(self.name, self.protocol, {k: v for k, v in settings.items() if "." not in k})
        scenario = self.case.scenario.model_copy(update={"schemes": {self.name: overrides}})
        return build_task(scenario.of_scheme(self.name), scheme, self.case.world)


def spelt(settings: Settings) -> str:
    """Each as `--set schemes.NAME.` takes it."""
    return " ".join(f"{key}={json.dumps(value)}" for key, value in settings.items())


class _Playing(Collector):
    """A leaf of a plan, whose result is a run or an error."""

    def __init__(self, task: Task, settings: Settings, case: Case, path: Path) -> None:
        super().__init__()
        self._task, self._settings, self._case, self._path = task, settings, case, path

    def __call__(self, then: Then) -> Iterable[Work]:
        self._then, run = then, None
        with (
            suppress(OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile),
            np.load(self._path) as saved,
        ):
            run = SchemeResult(self._task.scheme, self._settings, **saved)
        if run:
            return then(run)
        return [
            Work(
                self._task,
                [self._case.drops],
                self,
                RankingRecorder,
                None if self._case.has_overhead else _BATCH,
            )
        ]

    def failed(self, error: BpnetError) -> Iterable[Work]:
        return self._then(error)

    def done(self) -> Iterable[Work]:
        arrays = {name: np.concatenate([each[name] for each in self.records]) for name in self.records[0]}
        arrays["rates"] = arrays["rates"] * self._case.world.weighting.base
        write_arrays(self._path, **arrays)
        return self._then(SchemeResult(self._task.scheme, self._settings, **arrays))


def _key(task: Task, case: Case) -> str:
    """A name for what a run depends on, with the source of its nodes' classes."""
    scheme, world, code = task.scheme, task.world, []
    if protocol := scheme.protocol:
        modules = {base.__module__ for node in (protocol.tx, protocol.rx) for base in node.__mro__}
        shipped = {Path(str(sys.modules[name].__file__)) for name in modules if name.startswith("bpnet.")}
        code = [fingerprint(protocol), *sorted({_digest(path.parent) for path in shipped})]
    setting = [_VERSION, world.seed, world.slots, case.drops, case.digest, task.conditions, world.traffic]
    facts = json.dumps([repr(setting), scheme.name, scheme.rounds, dict(scheme.options), code])
    return hashlib.sha256(facts.encode()).hexdigest()[:20]


@cache
def _digest(package: Path) -> str:
    """Of all its files, since a node's helpers and weights lie beside it."""
    files = sorted(path for path in package.iterdir() if path.is_file())
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def heaviest_load(entrant: Entrant, settings: Settings) -> Plan[SchemeResult]:
    """The run nearest that load, with loads in place of its rates.

    The load is interpolated between the two steps that bisection leaves. Each drop's is that load, moved
    by the drop's own excess of delay over the slope. So their mean is the load, and their spread its error.
    """
    case, runs = entrant.case, {}
    light, heavy = -1, len(_LOADS_MBPS)
    while heavy - light > 1:
        step = (light + heavy) // 2
        runs[step] = run = yield from entrant.on(_at_load(case, _LOADS_MBPS[step])).play(settings)
        light, heavy = (step, heavy) if mean_delay_ms(case, run) < DELAY_MS else (light, step)
    if light not in runs or heavy not in runs:
        return replace(run, rates=np.full((len(case.drops), 1), _LOADS_MBPS[light] if light in runs else 0.0))
    below, above = (
        (each.waited_slots * case.scenario.airtime.slot_ms - DELAY_MS * each.packets)
        / max(each.packets.mean(), 1)
        for each in (runs[light], runs[heavy])
    )
    width, rise = _LOADS_MBPS[heavy] - _LOADS_MBPS[light], above.mean() - below.mean()
    part = -below.mean() / rise
    excess = (1 - part) * below + part * above
    return replace(runs[light], rates=(_LOADS_MBPS[light] + width * (part - excess / rise))[:, None])


def mean_delay_ms(case: Case, run: SchemeResult) -> float:
    return run.waited_slots.sum() * case.scenario.airtime.slot_ms / max(run.packets.sum(), 1)


def _at_load(case: Case, mbps: float) -> Case:
    traffic = case.world.traffic
    assert traffic
    packets = mbps / case.scenario.radio.bandwidth_mhz * traffic.packets_per_rate
    traffic = replace(traffic, packets_per_slot=(packets,) * len(traffic.routes))
    return replace(case, world=replace(case.world, traffic=traffic))
