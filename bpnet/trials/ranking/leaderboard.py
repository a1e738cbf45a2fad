"""Each entrant plays a case at its best settings, and a leaderboard holds the runs."""

from bisect import insort
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bpnet.errors import InputError
from bpnet.protocols.reference import REFERENCE_ALGORITHMS
from bpnet.protocols.shipped import SHIPPED
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.measured import is_a_yardstick
from bpnet.scenario.plugins import make_scheme
from bpnet.trials.ranking import measures
from bpnet.trials.ranking.axes import ROUNDS
from bpnet.trials.ranking.cases import Case
from bpnet.trials.ranking.plans import Plan, T, unless_refused
from bpnet.trials.ranking.playing import RUN_WORK, Entrant, SchemeResult, Settings
from bpnet.trials.ranking.search import BestSettings, SettingsSearch

PEERS = tuple(rival.name for rival in REFERENCE_ALGORITHMS)
LADDER = (2, 4, 12)
"""On the ideal medium, a protocol plays these numbers of rounds, and its own."""


@dataclass
class Leaderboard:
    case: Case
    reference: SchemeResult
    """Its quality is 1."""
    runs: dict[str, list[SchemeResult]] = field(default_factory=dict)
    """For each scheme, by rising rounds."""
    refusals: dict[str, str] = field(default_factory=dict)

    @property
    def accord(self) -> SchemeResult | None:
        """On the ideal medium, its bytes at its default rounds are the budget of its peers."""
        return self.at("accord", SHIPPED["accord"].rounds) if self.case.medium == "ideal" else None

    def at(self, name: str, rounds: int) -> SchemeResult | None:
        return next((run for run in self.runs.get(name, ()) if run.scheme.rounds == rounds), None)

    def ratio(self, run: SchemeResult, other: SchemeResult | None) -> Estimate | None:
        """There is none to a geometric mean that starved links decide."""
        is_fair = other and (
            self.case.measure != "geomean_rate" or is_a_yardstick(other.rates, "geomean_rate")
        )
        return measures.ratio(self.case, run, other) if other and is_fair else None

    def in_order(self, runs: Iterable[SchemeResult]) -> list[SchemeResult]:
        """The best comes first. Each is held against the best with most drops, so easy drops lift none."""
        case, runs = self.case, list(runs)
        anchor = max(
            runs, key=lambda run: (len(run.rates), measures.merit(case, run)), default=self.reference
        )

        def share(run: SchemeResult) -> float:
            return round(
                measures.merit(case, run) / (measures.merit(case, anchor.first(len(run.rates))) or 1), 9
            )

        return sorted(runs, key=share, reverse=True)

    def best(self, runs: Iterable[SchemeResult]) -> SchemeResult | None:
        return next(iter(self.in_order(runs)), None)


def searches(
    entrant: Entrant, note: Callable[[str], None], starts: Iterable[Settings] = ()
) -> Plan[list[BestSettings]]:
    """Search once from each start. By default there is one, or one for each number of free rounds."""
    protocol = entrant.protocol
    if isinstance(protocol, str) or not (protocol.rounds or protocol.options or protocol.is_event_driven):
        return []
    ladder = sorted({*LADDER, entrant.given.get(ROUNDS, protocol.rounds)})
    usual = (
        [{ROUNDS: rounds} for rounds in ladder]
        if protocol.rounds and entrant.case.medium == "ideal"
        else [{}]
    )
    entrants = (entrant.starting_from(start) for start in list(starts) or usual)
    return (yield from _accepted([SettingsSearch(each, protocol, note).plan() for each in entrants]))


def at_its_best(
    entrant: Entrant, known: list[BestSettings], note: Callable[[str], None]
) -> Plan[list[SchemeResult]]:
    """Play the known settings, or else those that a search finds."""
    found = known or (yield from searches(entrant, note))
    return (
        yield from _accepted([_played(entrant, settings) for settings, *_ in found] or [_played(entrant, {})])
    )


def leaderboard_of(
    entrants: list[Entrant], outcomes: list[list[SchemeResult] | InputError]
) -> Plan[Leaderboard]:
    """Add the reference to the entrants' outcomes, and a run of each peer with the bytes of `accord`."""
    case, name = entrants[0].case, entrants[0].case.rules.reference
    if case.optima is None:
        reference = yield from measures.measured(Entrant(case, name, name, entrants[0].folder).on(case), {})
    else:
        evenly = np.outer(case.optima[case.drops], 1 / case.world.weighting.base / len(case.world.links))
        reference = SchemeResult(make_scheme(name, name, {}), {}, evenly, *np.zeros((4, len(evenly), 0)))
    leaderboard = Leaderboard(case, reference)
    for entrant, outcome in zip(entrants, outcomes, strict=True):
        if isinstance(outcome, InputError):
            leaderboard.refusals[entrant.name] = str(outcome)
        else:
            leaderboard.runs[entrant.name] = outcome
    if accord := leaderboard.accord:
        peers = (each for each in entrants if each.name in PEERS and each.name in leaderboard.runs)
        yield [
            unless_refused(_with_bytes(each, leaderboard.runs[each.name], accord.bytes.mean()))
            for each in peers
        ]
    return leaderboard


def _played(entrant: Entrant, settings: Settings) -> Plan[SchemeResult]:
    return (yield from measures.measured(entrant.starting_from(settings).on(entrant.case, RUN_WORK), {}))


def _accepted(plans: list[Plan[T]]) -> Plan[list[T]]:
    """Give the results of those that are not refused, or raise the first refusal if all are."""
    outcomes = yield [unless_refused(plan) for plan in plans]
    if accepted := [each for each in outcomes if not isinstance(each, InputError)]:
        return accepted
    raise outcomes[0]


def _with_bytes(entrant: Entrant, runs: list[SchemeResult], limit: float) -> Plan[None]:
    """Add the rounds that cost about so many bytes, if they lie between two runs."""
    for fewer, more in pairwise(runs.copy()):
        low, high, scheme = fewer.bytes.mean(), more.bytes.mean(), fewer.scheme
        if low < limit < high and (
            extra := int((more.scheme.rounds - scheme.rounds) * (limit - low) / (high - low))
        ):
            run = yield from _played(entrant, {**fewer.settings, ROUNDS: scheme.rounds + extra})
            insort(runs, run, key=lambda run: run.scheme.rounds)
