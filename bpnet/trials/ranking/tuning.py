"""Tuning searches the schemes of any scenario, and can write that scenario again with what it found."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import tomli_w

from bpnet.cluster.session import Session
from bpnet.scenario.loading import ScenarioSource, SchemeChoice
from bpnet.scenario.overrides import assign
from bpnet.study.progress import Listener
from bpnet.trials.ranking.cases import Case, load_case
from bpnet.trials.ranking.field import entrants_of
from bpnet.trials.ranking.leaderboard import searches
from bpnet.trials.ranking.plans import carry_out, counted

FORMAT = 1
"""Of the JSON that `bpnet tune` prints."""


class Tuned(NamedTuple):
    case: Case
    settings: dict[str, dict[str, Any]]
    """For each scheme, by dotted key."""

    @property
    def toml(self) -> str:
        """The scenario with these settings, and without the drops that the search took."""
        scenario = self.case.scenario.model_dump(exclude_unset=True, exclude_none=True)
        for name, settings in self.settings.items():
            for key, value in settings.items():
                assign(scenario["schemes"][name], tuple(key.split(".")), value)
        return tomli_w.dumps(scenario | {"drops": len(self.case.drops)})


def tune(
    source: ScenarioSource,
    overrides: Mapping[str, Any],
    schemes: SchemeChoice,
    session: Session,
    listener: Listener,
) -> Tuned:
    """Where rounds are free, a scheme gets the fewest that give its best score."""
    case = load_case(source, overrides, schemes)
    for note in case.notes:
        listener.note(note)
    entrants = entrants_of(case, list(case.scenario.schemes))
    plans = []
    for name, entrant in entrants.items():  # As in a run, each meets the medium that its own table gives it.
        own = replace(case, study=replace(case.study, scenario=case.scenario.of_scheme(name)))
        plans.append(searches(replace(entrant, case=own), listener.note))
    (found,) = carry_out([counted(listener, case.name, plans)], session)
    best = (max(each, key=lambda line: (line.drops, line.score)).settings if each else {} for each in found)
    return Tuned(case, {name: dict(settings) for name, settings in zip(entrants, best, strict=True)})
