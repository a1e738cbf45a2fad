"""Each protocol plays a case at its best settings or at several rounds, and a leaderboard ranks them."""

from bisect import insort
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from bpnet.errors import InputError
from bpnet.model.arrays import Floats
from bpnet.node.protocol import Protocol
from bpnet.protocols.reference import REFERENCE_ALGORITHMS
from bpnet.results.statistics import means
from bpnet.results.statistics.means import Estimate
from bpnet.scenario.plugins import make_scheme
from bpnet.study.progress import Listener, progress_of
from bpnet.trials.ranking import best_settings
from bpnet.trials.ranking.best_settings import Table
from bpnet.trials.ranking.cases import HEAVIEST_LOAD, Case, search_case
from bpnet.trials.ranking.plans import Plan, T, unless_refused
from bpnet.trials.ranking.playing import Entrant, SchemeResult, Settings, heaviest_load
from bpnet.trials.ranking.search import BestSettings, SettingsSearch

REFERENCE_NAMES = tuple(rival.name for rival in REFERENCE_ALGORITHMS)
_RUN_WORK, _SEARCH_WORK = 1.5e9, 2.5e8
"""Numbers that a run or a trial may work on, at one round in every slot. A heavy scheme gets fewer drops."""
_FEWEST_DROPS = 2
"""An interval needs so many."""


@dataclass
class Leaderboard:
    case: Case
    reference: Floats
    """[drops, users] rates, or [drops, 1] sum rates or loads, whose quality is 1."""
    runs: dict[str, list[SchemeResult]] = field(default_factory=dict)
    """For each protocol, by rising rounds."""
    refusals: dict[str, str] = field(default_factory=dict)
    accord: SchemeResult | None = None
    """On the ideal medium, with its defaults. Its bytes are the budget of the others."""

    def at(self, name: str, rounds: int) -> SchemeResult | None:
        return next((run for run in self.runs.get(name, ()) if run.scheme.rounds == rounds), None)

    def ratio(self, above: Floats, below: Floats) -> Estimate | None:
        """Of two sets of rates, on the drops that both played."""
        drops = min(len(above), len(below))
        return means.share(above[:drops], below[:drops], self.case.measure)

    def quality(self, run: SchemeResult) -> Estimate:
        return self.ratio(run.rates, self.reference) or Estimate(0.0, None)

    def best(self, runs: list[SchemeResult]) -> SchemeResult | None:
        """The first of those with the highest quality."""
        return max(runs, key=lambda run: round(self.quality(run).value, 9), default=None)

    def in_order(self, runs: list[SchemeResult]) -> list[SchemeResult]:
        """The best first. Each is held against the best of those with most drops, so easy drops lift none."""
        most = max((len(run.rates) for run in runs), default=0)
        anchor = self.best([run for run in runs if len(run.rates) == most])

        def share(run: SchemeResult) -> float:
            ratio = anchor and self.ratio(run.rates, anchor.rates)
            return round(ratio.value, 9) if ratio else 0.0

        return sorted(runs, key=share, reverse=True)


@dataclass(frozen=True)
class Comparisons:
    folder: Path
    listener: Listener
    known: Table
    """A protocol that has no settings here is searched."""
    quick: bool

    def leaderboard(self, case: Case, protocols: Mapping[str, Protocol]) -> Plan[Leaderboard]:
        enter = self._at_its_best if case.has_overhead else self._at_several_rounds
        plans = [unless_refused(enter(case, name, protocol)) for name, protocol in protocols.items()]
        outcomes = yield from self.counted(case.name, plans)
        if isinstance(case.reference, str):
            reference = Entrant(case, case.reference, case.reference, self.folder)
            leaderboard = Leaderboard(case, (yield from _measured(reference, {})).rates)
        else:
            leaderboard = Leaderboard(case, case.reference[case.drops, None])
        for name, outcome in zip(protocols, outcomes, strict=True):
            if isinstance(outcome, InputError):
                leaderboard.refusals[name] = str(outcome)
            else:
                leaderboard.runs[name] = outcome
        if "accord" in protocols and not case.has_overhead:
            leaderboard.accord = leaderboard.at("accord", protocols["accord"].rounds)
            rivals = [name for name in leaderboard.runs if name in REFERENCE_NAMES]
            yield [
                unless_refused(self._at_accords_bytes(leaderboard, name, protocols[name])) for name in rivals
            ]
        return leaderboard

    def search(self, case_name: str, name: str, protocol: Protocol) -> Plan[BestSettings]:
        case = _affordable(search_case(case_name, self.quick), name, protocol, _SEARCH_WORK)
        return (
            yield from SettingsSearch(
                Entrant(case, name, protocol, self.folder), protocol, self.listener.note
            ).plan()
        )

    def counted(self, label: str, plans: list[Plan[T]]) -> Plan[list[T]]:
        """Side by side, under one bar."""
        advance = progress_of(self.listener, label, 0, len(plans))
        return (yield [_telling(plan, advance) for plan in plans])

    def _at_its_best(self, case: Case, name: str, protocol: Protocol) -> Plan[list[SchemeResult]]:
        entrant = Entrant(_affordable(case, name, protocol, _RUN_WORK), name, protocol, self.folder)
        found = self.known[case.name].get(name)
        if protocol.rounds and not found:
            found = yield from self.search(case.name, name, protocol)
        return [(yield from _measured(entrant, found.settings if found else {}))]

    def _at_several_rounds(self, case: Case, name: str, protocol: Protocol) -> Plan[list[SchemeResult]]:
        ladder = best_settings.ladder(case, name, protocol)
        runs = yield [unless_refused(self._at_rounds(case, name, protocol, rounds)) for rounds in ladder]
        if refusal := next((each for each in runs if isinstance(each, InputError)), None):
            raise refusal
        return runs

    def _at_accords_bytes(self, leaderboard: Leaderboard, name: str, protocol: Protocol) -> Plan[None]:
        runs = leaderboard.runs[name]
        if leaderboard.accord and (rounds := _rounds_for(runs, leaderboard.accord.bytes.mean())):
            run = yield from self._at_rounds(leaderboard.case, name, protocol, rounds)
            insort(runs, run, key=lambda run: run.scheme.rounds)

    def _at_rounds(self, case: Case, name: str, protocol: Protocol, rounds: int) -> Plan[SchemeResult]:
        entrant = Entrant(
            replace(case, drops=best_settings.drops_for(case, name)), name, protocol, self.folder
        )
        return entrant.play(best_settings.settings_for(case, name, protocol, rounds))


def _measured(entrant: Entrant, settings: Settings) -> Plan[SchemeResult]:
    return (
        heaviest_load(entrant, settings) if entrant.case.measure == HEAVIEST_LOAD else entrant.play(settings)
    )


def _telling(plan: Plan[T], advance: Callable[[int], None]) -> Plan[T]:
    result = yield from plan
    advance(1)
    return result


def _affordable(case: Case, name: str, protocol: Protocol, budget: float) -> Case:
    """By the protocol's own estimate of its work and not by the clock, so that results repeat."""
    world, scheme = case.world, make_scheme(name, protocol, {})
    degree = world.sample(case.drops.start).degree
    scheme.refuse_if_unfit(world.links, degree, 1)
    a_drop = scheme.work(world.links, degree) * len(world.links) * world.slots
    if a_drop * _FEWEST_DROPS > _RUN_WORK:
        raise InputError(f"'{name}' is too slow to rank here: one drop would work on {a_drop:.0e} numbers.")
    return replace(case, drops=case.drops[: max(int(budget / a_drop), _FEWEST_DROPS)])


def _rounds_for(runs: list[SchemeResult], limit: float) -> int | None:
    """The rounds that cost about so many bytes, if they lie between two that were tried."""
    for fewer, more in pairwise(runs):
        low, high = fewer.bytes.mean(), more.bytes.mean()
        if low < limit < high:
            extra = int((more.scheme.rounds - fewer.scheme.rounds) * (limit - low) / (high - low))
            return fewer.scheme.rounds + extra if extra else None
    return None
