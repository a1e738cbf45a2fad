"""Loading a scenario, with overrides, into a study that is ready to run."""

import copy
import hashlib
import math
import tomllib
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bpnet.cluster.shipping import UsersCode, users_code
from bpnet.emulator.scheme import Scheme, Task
from bpnet.errors import Caution, Flag, InputError, at, check_format, suggest
from bpnet.files.text import read_text
from bpnet.node.protocol import Protocol
from bpnet.protocols.shipped import SHIPPED
from bpnet.radio.world import Sample, World
from bpnet.scenario import schema
from bpnet.scenario.bounds import bounded, parse_toml
from bpnet.scenario.gain_source import with_peer_gains
from bpnet.scenario.idle_settings import Setup, idle_settings, unrun_schemes
from bpnet.scenario.input_files import FILE_KEYS, move_paths, moved_spec, starting_from, use_copies
from bpnet.scenario.overrides import assign, key_path, line_of, validated
from bpnet.scenario.plugins import (
    FROM_PYTHON,
    SEARCHES,
    default_name,
    installed_protocols,
    make_scheme,
)
from bpnet.scenario.shipped import find_scenario
from bpnet.scenario.to_task import build_faults, build_task
from bpnet.scenario.to_world import ProblemSource, build_world, refuse_too_dense
from bpnet.scenario.variants import Tables, entry_of, flat, unequal_periods, unequal_variants

ScenarioSource = str | Path | Mapping[str, Any]
SchemeChoice = Sequence[str | Path | Protocol]

_LIMIT_BYTES = 20_000_000
_LONGEST_NAME = 100
MOST_SCHEMES = 1000
"""Each is looked up in the file, and has a line in every figure."""


@dataclass(frozen=True)
class Study:
    name: str
    scenario: schema.Scenario
    """Fully resolved: every default is filled in, and every path is absolute."""
    world: World
    sample: Sample
    schemes: list[Scheme]
    input_hashes: dict[str, str]
    """A hash of each file, or problem, that all schemes depend on."""
    code: dict[str, UsersCode]
    """The user's code in each scheme that has nodes."""
    problem_code: UsersCode | None
    notes: list[str]
    cautions: list[str]
    """What makes a comparison unfair. They stay with the results."""
    tables: Tables
    """The schemes as the user gave them, with those that do not run."""

    def task(self, scheme: Scheme) -> Task:
        return build_task(self.scenario.of_scheme(scheme.name), scheme, self.world)

    @property
    def toml(self) -> str:
        return tomli_w.dumps(self.scenario.model_dump(exclude_none=True))


def load_study(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    schemes: SchemeChoice = (),
    problem: ProblemSource | None = None,
    changed_by: Sequence[Flag] = (Flag.SET,),
    adapted: Callable[[Scheme], Scheme] = lambda scheme: scheme,
) -> Study:
    """Raise InputError for whatever would stop the study. `changed_by` says where the overrides came from."""
    notes: list[str] = []
    label, text, given = _read(source, notes)
    chosen = _add_schemes(given, schemes)
    overrides = plain(bounded(overrides or {}, str(Flag.SET)))
    changed = {key_path(key): value for key, value in overrides.items()}
    if problem is not None:
        radio = {key: value for key, value in given.get("radio", {}).items() if key == "bandwidth_mhz"}
        given.update(network={"kind": "problem"}, candidates={}, radio=radio)
    _override(given, changed)
    for section, kind in (("network", "apartments"), ("candidates", "levels")):
        if isinstance(given.get(section), dict):
            given[section].setdefault("kind", kind)
    with at(label):
        move_paths(given, starting_from(Path.cwd()))

    def place(path: tuple[str, ...]) -> str:
        if path and any(key[: len(path)] == path for key in changed):
            return f"{label}, as changed by {' or '.join(map(str, changed_by))}"
        line = line_of(text, path)
        return f"{label}, line {line}" if line else label

    scenario: schema.Scenario = validated(schema.Scenario, given, place)
    settled: dict[str, Any] = {}
    with at(label):
        world = build_world(scenario, problem, notes, settled)
        scenario = scenario.model_copy(update={"network": scenario.network.model_copy(update=settled)})
        build_faults(scenario.channel, world)
        sample = world.sample(scenario.first_drop)
        refuse_too_dense(sample, len(world.links))
        _check_trace(scenario)
        if not scenario.schemes:
            raise InputError(
                f"There is nothing to run. Add a table such as [schemes.gaussian], or give {Flag.SCHEME}."
            )
        if len(scenario.schemes) > MOST_SCHEMES:
            raise InputError(f"There are more than {MOST_SCHEMES:,} schemes. Share them among several runs.")
    setups, resolved, code = [], {}, {}
    for name in chosen or scenario.schemes:
        with at(place(("schemes", name))):
            if (
                not name.strip()
                or len(name) > _LONGEST_NAME
                or any(unicodedata.category(c) in ("Cc", "Cs") for c in name)
            ):
                raise InputError(
                    f"{name!r} cannot name a scheme. Use up to {_LONGEST_NAME} printable characters."
                )
            spec, protocol, settings = entry_of(name, scenario.schemes)
            own = schema.overrides_in(settings)
            scheme = make_scheme(name, protocol or spec, {k: v for k, v in settings.items() if k not in own})
            scheme = adapted(scheme)  # An environment puts its agents in, before the scheme is checked.
        _check_overrides(name, own, place)
        with at(place(("schemes", name))):
            its_own = scenario.model_copy(update={"schemes": {name: own}}).of_scheme(name)
            task = build_task(its_own, scheme, world)
            schedule = task.conditions.schedule(scheme.rounds)
            coordinations = math.ceil(scenario.slots / schedule.hold_slots)
            task.refuse_if_unfit(sample.degree, scenario.drops * coordinations)
            if scheme.is_event_driven and task.conditions.air:
                world = with_peer_gains(scenario, world, notes)
        setups.append(Setup(scheme, its_own, schedule))
        resolved[name] = {"protocol": spec if isinstance(spec, str) else FROM_PYTHON}
        if scheme.protocol:
            resolved[name].update(rounds=scheme.rounds)  # type: ignore[call-overload]
            code[name] = users_code(scheme.protocol)
        resolved[name].update({**scheme.options, **own})  # type: ignore[dict-item]
    name, tables = Path(label).stem if text else "run", scenario.schemes
    scenario = scenario.model_copy(update={"schemes": resolved, "title": scenario.title or name})
    cautions, ready = _cautions(scenario, setups, tables, changed), [each.scheme for each in setups]
    problem_code = users_code(world) if isinstance(scenario.network, schema.OwnProblem) else None
    return Study(
        name,
        scenario,
        world,
        sample,
        ready,
        {**_file_hashes(scenario), **({"the problem": problem_code.hash} if problem_code else {})},
        code,
        problem_code,
        [*notes, *cautions],
        [*(note for note in notes if isinstance(note, Caution)), *cautions],
        tables,
    )


def _cautions(
    scenario: schema.Scenario, setups: list[Setup], tables: Tables, changed: dict[tuple[str, ...], Any]
) -> list[str]:
    """`tables` are the schemes as the user gave them, with those that do not run."""
    protocols = {each.scheme.name: each.scheme.protocol for each in setups if each.scheme.protocol}
    on_air = (each for each in setups if each.scheme.rounds and each.scenario.channel.medium == "air")
    periods = {each.scheme.name: each.schedule.hold_slots for each in on_air}
    models = [table.get("like") for table in tables.values()]
    return [
        *idle_settings(
            scenario, setups, dict(flat({".".join(path): each for path, each in changed.items()}))
        ),
        *unrun_schemes(changed, [*scenario.schemes, *models]),
        *unequal_variants(protocols, scenario.schemes, tables),
        *unequal_periods(periods, {**tables, **scenario.schemes}),
    ]


def plain(value: Any) -> Any:
    """Python callers pass tuples, paths and numpy values where TOML has lists, text and numbers."""
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist()) if value.dtype == object else value.tolist()
    if isinstance(value, tuple | list | range):
        return [plain(each) for each in value]
    return str(value) if isinstance(value, Path) else value


def _read(source: ScenarioSource, notes: list[str]) -> tuple[str, str, dict[str, Any]]:
    if isinstance(source, Mapping):
        label, text, given = "The scenario", "", plain(bounded(source, "The scenario"))
    else:
        path = find_scenario(source)
        label, text = str(source), read_text(path, _LIMIT_BYTES)
        try:
            given = parse_toml(text, label)
        except tomllib.TOMLDecodeError as error:
            cure = 'Write key = value, with text in "straight quotes" and numbers like -1.5.'
            if "\N{NO-BREAK SPACE}" in text:
                cure = "It holds no-break spaces, as text from a web page does: retype them."
            raise InputError(f"{label} is not valid TOML: {error}. {cure}") from None
        with at(label):
            move_paths(given, starting_from(path.resolve().parent))
            use_copies(given, path.resolve().parent, notes)
    if isinstance(given.get("format"), int):
        check_format(label, given["format"], schema.FORMAT)
    if not isinstance(given.setdefault("schemes", {}), dict):
        raise InputError(f"{label}: schemes must be tables, each with a header such as [schemes.gaussian].")
    return label, text, given


def _add_schemes(given: dict[str, Any], choice: SchemeChoice) -> list[str]:
    specs: dict[str, object] = {}
    for spec in [choice] if isinstance(choice, str | Path | Protocol) else choice:
        spec = str(spec) if isinstance(spec, Path) else spec
        # A variant that has taken a shipped protocol's name must not stand in for it.
        taken = (
            isinstance(spec, str) and spec in SHIPPED and specs.get(spec, spec) not in (spec, SHIPPED[spec])
        )
        if isinstance(spec, str) and spec in given["schemes"] and not taken:
            specs.setdefault(spec, spec)
            continue
        with at(str(Flag.SCHEME)):
            if isinstance(spec, str) and spec.replace("-", "").isalnum():
                _check_known(spec, given)
            name = default_name(spec) if isinstance(spec, str | Protocol) else make_scheme("", spec, {}).name
            held = given["schemes"].get(name)
            wanted = moved_spec(spec, starting_from(Path.cwd()))
            same = isinstance(held, dict) and held.get("protocol", name) in (wanted, FROM_PYTHON)
            same = same or (held is not None and SHIPPED.get(name) is spec)
            if specs.setdefault(name, spec) != spec or (held is not None and not same):
                cure = 'Name the protocol, as in changed(name="mine")'
                cure = cure if isinstance(spec, Protocol) else "Rename the file or the protocol"
                raise InputError(f"Two different schemes would be called '{name}'. {cure}.")
        given["schemes"][name] = {**(held or {}), "protocol": wanted}
    return list(specs)


def _check_known(name: str, given: dict[str, Any]) -> None:
    """Suggest the scenario's own schemes too, which the search for a protocol knows nothing of."""
    known = [*given["schemes"], *SHIPPED, *SEARCHES]
    if name not in known and name not in (installed := installed_protocols()):
        choices = dict.fromkeys([*known, *installed])
        raise InputError(
            f"There is no scheme or protocol '{name}'. {suggest(name, choices)} Or give a file.py."
        )


def _override(given: dict[str, Any], changed: dict[tuple[str, ...], Any]) -> None:
    for path, value in changed.items():
        defined = any((*path[:2], key) in changed for key in ("protocol", "like"))
        if path[0] == "schemes" and len(path) > 2 and not defined:
            with at(f"{Flag.SET} {'.'.join(path)}"):
                _check_known(path[1], given)
        assign(given, path, value if isinstance(value, Protocol) else copy.deepcopy(value))


def _check_overrides(
    name: str, own: dict[str, dict[str, Any]], place: Callable[[tuple[str, ...]], str]
) -> None:
    if "slot_ms" in own.get("airtime", ()):
        raise InputError(
            f"{place(('schemes', name, 'airtime', 'slot_ms'))}: all schemes share the slots, "
            f"so '{name}' cannot have its own slot_ms. Set airtime.slot_ms, or its channel.every_slots."
        )
    validated(schema.Scenario, own, lambda path: f"{place(('schemes', name, *path))}, scheme '{name}'")


def _check_trace(scenario: schema.Scenario) -> None:
    for key, played in (("drops", scenario.drop_range), ("slots", range(scenario.slots))):
        chosen = getattr(scenario.trace, key)
        if chosen is not None and not any(each in played for each in chosen):
            raise InputError(
                f"trace.{key} names none of the run's {key}, which go from {played[0]} to {played[-1]}."
            )


def _file_hashes(scenario: schema.Scenario) -> dict[str, str]:
    prints = {}
    for section, key in FILE_KEYS:
        if name := getattr(getattr(scenario, section), key, None):
            with Path(name).open("rb") as file:
                prints[f"{section}.{key}"] = hashlib.file_digest(file, "sha256").hexdigest()
    return prints
