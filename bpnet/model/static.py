"""The baseline `static` plans one slot pattern centrally, from the true mean gains.

Fading is stood for by a few invented draws. Each draw counts as a further set of bands, so a link's rate is
its mean over the draws, and the searches that decide one slot can also decide one phase.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bpnet.errors import InputError
from bpnet.model.arrays import Floats, Ints, apply
from bpnet.model.changes import CandidateChanges, full_reuse_choices
from bpnet.model.graph import starts
from bpnet.model.links import Links, Slot
from bpnet.model.objective import Reception
from bpnet.model.patterns import Goal, Phase, plan_phases
from bpnet.model.search import exhaustive, steepest_ascent
from bpnet.model.utilities import Utility, objective_of

DRAWS = 16
_MOST_JOINT_CHOICES = 256
"""Up to so many are all tried in each phase. With more, the search is local."""
_POLISHES = 3
_FAINT = 0.01
"""A TX that never brings an RX this share of the noise is left out of the plan for that RX."""
_MOST_NUMBERS = 2**26
"""Of one RX, in one step of the search."""


def refuse_unplannable(name: str, links: Links, neighbours: int) -> None:
    """Raise if mean gains do not describe the problem, or if it is too large."""
    if links.gain_weights is None or links.gain_weights.shape[0] != links.gain_weights.shape[1]:
        raise InputError(
            f"'{name}' cannot run on this problem: it plans powers from mean gains, which describe neither "
            "beams nor a problem of your own. Use 'central'."
        )
    _, candidates, bands = links.candidates.shape
    if neighbours * candidates * links.most_users * bands * DRAWS > _MOST_NUMBERS:
        raise InputError(
            f"'{name}' is too large here: an RX has {neighbours} neighbours with {candidates} candidates "
            "each. Use fewer links, bands or levels."
        )


def plan_static(means: Slot, fading: Floats, goal: Goal, users: Ints, phases: int) -> Ints:
    """Give [rows, phases] the patterns of whole drops.

    `fading` [paths, bands, draws] multiplies the gains of `means`. `users` gives the place of each of that
    slot's users in the flattened arrays of the goal.
    """
    slot, drops = _over_draws(means, fading), means.graph.drops
    links = slot.links

    def search(weights: Floats) -> Phase:
        weighted, rates = replace(slot, weights=weights.ravel()[users]), np.zeros(weights.size)
        choices = _best_choices(weighted)
        rates[users], choices = weighted.outcome(choices).rates, choices.reshape(drops, -1)
        power_w = links.power_w(links.candidates[np.arange(len(links)), choices]).sum(axis=1)
        return Phase(choices, rates.reshape(drops, -1), links.price_per_w * power_w)

    # A revision pays only where each search is exact. Elsewhere it would double the work for about 1%.
    patterns = plan_phases(search, goal, phases, revisions=2 if _is_small(links) else 0).reshape(-1, phases)
    if not links.scheduler:
        return _polished(slot, goal, patterns)
    if goal.utility.alpha or goal.loads is not None:
        # With too few phases to go round, a cell may be left out. Then it shares the last phase.
        wanted = goal.of(users).marginal(np.ones(len(users))) > 0
        rows = slot.graph.receivers.repeat(slot.graph.users_of(slot.graph.receivers))[wanted]
        silent = rows[~links.candidates[rows[:, None] % len(links), patterns[rows]].any(axis=(1, 2))]
        patterns[silent, -1] = full_reuse_choices(means)[silent]
    return patterns


@dataclass(frozen=True, kw_only=True)
class _OnePhase(Links):
    """Pairs whose utility is the goal itself, given the rates [rows] that they have in the `other` phases.

    A search hands `utility` nothing of a row but its weight. So here each row's weight is its number.
    """

    goal: Goal
    other: Floats
    phases: int

    def utility(self, at: Reception, weight: Floats) -> Floats:
        rows = weight.astype(np.int64)
        values = self.goal.of(rows).values((self.other[rows] + self.objective.rate(at)) / self.phases)
        return values - self.price_per_w * self.power_w(at.x) / self.phases


def _polished(slot: Slot, goal: Goal, patterns: Ints) -> Ints:
    """Search each phase again, for the goal itself. Weights mislead where a link has only a few phases."""
    rows, phases = patterns.shape
    rates = np.stack([slot.outcome(choices).rates for choices in patterns.T])
    for phase in list(range(phases)) * _POLISHES:
        rates[phase] = 0.0
        links = _OnePhase(**vars(slot.links), goal=goal, other=rates.cumsum(axis=0)[-1], phases=phases)
        problem = replace(slot, links=links, weights=np.arange(rows, dtype=float))
        patterns[:, phase] = (
            exhaustive(problem)
            if _is_small(links)
            else steepest_ascent(problem, start=patterns[:, phase].copy())
        )
        rates[phase] = slot.outcome(patterns[:, phase]).rates
    return patterns


def _is_small(links: Links) -> bool:
    return bool(np.log(links.counts).sum() < math.log(_MOST_JOINT_CHOICES + 0.5))


def _best_choices(slot: Slot) -> Ints:
    if _is_small(slot.links):
        return exhaustive(slot)
    if slot.links.scheduler:
        return steepest_ascent(slot, CandidateChanges)
    # From full reuse, no single change would help a pair that two others drown.
    quietest = slot.links.power_w(slot.links.candidates).argmin(axis=1)
    return steepest_ascent(slot, start=np.tile(quietest, slot.graph.drops))


def _over_draws(means: Slot, fading: Floats) -> Slot:
    """Give the problem of weighted mean rates over the draws, without the pairs that are too faint."""
    links, graph, (_, bands, draws) = means.links, means.graph, fading.shape
    loudest = links.candidates.max(axis=1)[graph.by_user.tx % len(links)]
    audible = (apply(means.mixing, loudest) >= _FAINT * links.objective.noise).any(axis=1)
    kept = np.flatnonzero(np.logical_or.reduceat(audible, starts(graph.users_of(graph.rx))) | graph.serving)
    paths, noise = graph.paths(kept), links.objective.noise.repeat(draws)
    mixing = (means.mixing[paths, :, None] * fading[paths, :, :, None]).reshape(len(paths), bands * draws, -1)
    if links.scheduler:
        scheduler = replace(links.scheduler, bands=bands * draws)
        links = replace(links, objective=scheduler.objective(noise), scheduler=scheduler)
    else:
        links = replace(links, objective=objective_of(noise, links.objective.rate, Utility()))
    return Slot(links, graph.only(kept), mixing, means.weights)
