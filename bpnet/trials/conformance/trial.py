"""Playing the cases, and naming what goes wrong."""

import io
import pickle
import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from bpnet.arguments import check_seed
from bpnet.channel.arrays import PayloadError
from bpnet.emulator.failures import (
    ERRORS_OF_SHAPE,
    BadDecision,
    BrokenRule,
    Endless,
    NodeError,
    NotNeighbour,
    Stuck,
    WrongMedium,
)
from bpnet.emulator.host_group import LocalHostGroup
from bpnet.emulator.scheme import Scheme, Task
from bpnet.errors import InputError
from bpnet.node.batch import BatchNode
from bpnet.node.protocol import Protocol
from bpnet.scenario.plugins import load_protocol, make_scheme
from bpnet.trials.conformance.cases import (
    AWKWARD,
    CELLS,
    DROPS,
    FOR_EVENTS,
    ORDINARY,
    CheckCase,
    on_bad_channels,
    on_bad_channels_for_events,
)
from bpnet.trials.conformance.play_log import IsolatedHostGroup, PlayLog

FORMAT = 1

CURES = {
    "crash": "Mend that line, or refuse such problems with Protocol(unfit=...).",
    "crash-under-loss": "Any frame may be missing or late. Give each value a default in start().",
    "non-neighbour": "Send only to the links in self.neighbours.",
    "invalid-decision": "Give an index into self.candidates, whose length may differ from link to link.",
    "nan": 'Guard against 0/0 and inf - inf. Where NaN is meant, use `with np.errstate(invalid="ignore")`.',
    "payload": "Send numbers, numpy arrays, and tuples, dicts or dataclasses of those.",
    "broken-rule": "Follow the node API, which docs/plugins.md and docs/events.md describe.",
    "endless": "Let time pass before an answer, and stop answering when nothing is new.",
    "stuck": "Look for a loop that never ends.",
    "global-generator": "Draw from self.rng, or from self.random() in the batch form.",
    "not-repeatable": "Keep state on self, not in a class or a module. Use no clock or unseeded generator.",
    "shared-state": "Keep state on self, not in a class or a module. Nodes learn from each other by frames.",
    "rows-mixed": "No sum, maximum or index may cross axis 0, and no state may live in a class or a module.",
}
"""For each kind of fault."""


@dataclass
class Fault(Exception):
    kind: str
    case: str
    what: str
    cause: BaseException | None = None


@dataclass(frozen=True)
class CaseResult:
    case: str
    verdict: Literal["ok", "fault", "unfit"]
    why: str = ""
    """The kind of fault, or the protocol's reason to refuse."""


@dataclass
class Findings:
    protocol: str
    outcomes: list[CaseResult] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    """The first of each kind."""

    def as_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "protocol": self.protocol,
            "passed": not self.faults,
            "cases": [vars(outcome) for outcome in self.outcomes],
            "faults": [
                {"kind": each.kind, "case": each.case, "what": each.what, "cure": CURES[each.kind]}
                for each in self.faults
            ],
        }


def check_protocol(
    spec: str | Protocol,
    settings: Mapping[str, object],
    seed: int = 1,
    deadline_s: float = 10.0,
    note: Callable[[str], None] = lambda text: None,
) -> Findings:
    """`settings` holds `rounds` and options, and `note` hears of each case as it begins.

    Raises InputError if the protocol refuses every case.
    """
    check_seed(seed)
    if not deadline_s > 0:
        raise InputError("The deadline must be a positive number of seconds.")
    protocol = load_protocol(spec)
    scheme, findings = make_scheme(protocol.name, protocol, settings), Findings(protocol.name)
    for case in (_event_cases if protocol.is_event_driven else _cases)(findings):
        note(f"Trying {case.name}")
        outcome = CaseResult(case.name, "ok")
        try:
            task = _fitting_task(case, scheme, seed, deadline_s)
            if reason := task if isinstance(task, str) else _try(case, task, protocol):
                outcome = CaseResult(case.name, "unfit", reason)
        except Fault as fault:
            outcome = CaseResult(case.name, "fault", fault.kind)
            if all(fault.kind != each.kind for each in findings.faults):
                findings.faults.append(fault)
        findings.outcomes.append(outcome)
        if outcome.why == "stuck":
            break
    if all(outcome.verdict == "unfit" for outcome in findings.outcomes):
        reasons = "\n".join(each.why for each in findings.outcomes[: 1 + protocol.is_event_driven])
        raise InputError(f"Nothing could be checked. {reasons}")
    return findings


def _cases(findings: Findings) -> Iterator[CheckCase]:
    """Bad channels come last, on a network that has passed, so that a crash there is the channel's doing."""
    yield from (*ORDINARY, *AWKWARD, *CELLS)
    for case, outcome in zip(ORDINARY, list(findings.outcomes), strict=False):
        if outcome.verdict == "ok":
            yield from on_bad_channels(case)
            return


def _event_cases(findings: Findings) -> Iterator[CheckCase]:
    """Most event-driven protocols are made for one medium. The first case on each shows whether it is."""
    for first, *others in FOR_EVENTS.values():
        yield replace(first, is_first_on_medium=True)
        if (verdict := findings.outcomes[-1].verdict) != "unfit":
            yield from others
        if verdict == "ok":
            yield from on_bad_channels_for_events(first)


def _fitting_task(case: CheckCase, scheme: Scheme, seed: int, deadline_s: float) -> Task | str:
    """Give the case's task, or the reason why the protocol does not suit it."""
    try:
        task = case.task(scheme, seed, deadline_s)
        degree = max(task.world.sample(drop).degree for drop in DROPS)
        task.refuse_if_unfit(degree, len(DROPS) * task.world.slots)
    except InputError as error:
        return str(error)
    return task


def _try(case: CheckCase, task: Task, protocol: Protocol) -> str | None:
    """Raises Fault, or gives the reason why the protocol does not suit cells or the medium."""
    generators = _global_generators()
    try:
        first = PlayLog(task, [DROPS], LocalHostGroup(1))
    except NodeError as error:
        if isinstance(error.__cause__, WrongMedium) and case.is_first_on_medium:
            return str(error)
        if task.world.links.scheduler and isinstance(raised := error.__cause__, ERRORS_OF_SHAPE):
            return str(raised) if isinstance(raised, InputError) else f"It cannot run on cells: {raised!r}"
        pinned = _pinned(task, error)
        raise Fault(_kind_of(pinned, case), case.name, str(pinned), pinned.__cause__) from None
    if first.nans:
        raise Fault("nan", case.name, f"{min(first.nans)} holds NaN.")
    if _global_generators() != generators:
        what = (
            "A node used the global generator of `random` or `numpy.random`, which no seed of a run reaches."
        )
        raise Fault("global-generator", case.name, what)
    for kind, how, again in _repeats(task, protocol) if case.repeated else ():
        try:
            with _muted():
                difference, cause = first.difference(again()), None
        except (NodeError, InputError) as error:
            difference, cause = str(error), error.__cause__
        if difference:
            raise Fault(kind, case.name, f"The result changes {how}.\n{difference}", cause)
    return None


def _repeats(task: Task, protocol: Protocol) -> list[tuple[str, str, Callable[[], PlayLog]]]:
    """Each differs from the first play in one more way than the one before, which points at the cause."""
    batched = issubclass(protocol.tx, BatchNode) or issubclass(protocol.rx, BatchNode)
    singly = [range(drop, drop + 1) for drop in DROPS]
    return [
        (
            "not-repeatable",
            "when the same run is repeated",
            lambda: PlayLog(task, [DROPS], LocalHostGroup(1)),
        ),
        (
            "rows-mixed" if batched else "shared-state",
            "when nodes are stepped one by one, and drops played one by one",
            lambda: PlayLog(replace(task, alone=True), singly, LocalHostGroup(1)),
        ),
        (
            "shared-state",
            "when each node has its own copy of the code, as on Ray",
            lambda: PlayLog(task, [DROPS], IsolatedHostGroup(task.scheme.nodes(len(task.world.links)))),
        ),
    ]


def _pinned(task: Task, error: NodeError) -> NodeError:
    """A batch node fails for many rows at once. Stepped one by one, a single row is to blame."""
    if len(error.failure.links) * len(error.failure.drops) > 1 and not error.failure.stuck:
        try:
            with _muted():
                PlayLog(replace(task, alone=True), [DROPS], LocalHostGroup(1))
        except NodeError as narrower:
            return narrower
    return error


@contextmanager
def _muted() -> Iterator[None]:
    """What nodes print is shown for the first play alone."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        yield


def _global_generators() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002


def _kind_of(error: NodeError, case: CheckCase) -> str:
    cause = error.__cause__
    if isinstance(cause, FloatingPointError) or (
        isinstance(cause, TypeError | ValueError) and "NaN" in str(cause)
    ):
        return "nan"
    kinds = {
        NotNeighbour: "non-neighbour",
        BadDecision: "invalid-decision",
        Endless: "endless",
        BrokenRule: "broken-rule",
        PayloadError: "payload",
        Stuck: "stuck",
    }
    crash = "crash-under-loss" if case.is_lossy else "crash"
    return next((kind for base, kind in kinds.items() if isinstance(cause, base)), crash)
