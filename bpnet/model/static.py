"""The baseline `static` plans one slot pattern centrally, from the true mean gains.

Fading is stood for by a few invented draws. Each draw counts as a further set of bands, so a link's rate is
its mean over the draws, and the searches that decide one slot can also decide one phase.
"""

import math
from dataclasses import replace

import numpy as np

from bpnet.errors import InputError
from bpnet.model.arrays import Floats, Ints, apply
from bpnet.model.changes import CandidateChanges, full_reuse_choices
from bpnet.model.graph import starts
from bpnet.model.links import Links, Slot
from bpnet.model.patterns import Goal, Phase, plan_phases
from bpnet.model.search import exhaustive, steepest_ascent
from bpnet.model.utilities import Utility, objective_of

DRAWS = 16
_MOST_JOINT_CHOICES = 256
"""Up to so many are all tried in each phase. With more, the search is local."""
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
    links, fullest = slot.links, full_reuse_choices(means)
    if phases == 1 and not links.scheduler and goal.loads is None:
        # There is no time to share, so the search can weigh the utility itself.
        objective = objective_of(links.objective.noise, links.objective.rate, goal.utility)
        return _best_choices(replace(slot, links=replace(links, objective=objective)))[:, None]

    def search(weights: Floats) -> Phase:
        weighted, rates = replace(slot, weights=weights.ravel()[users]), np.zeros(weights.size)
        choices = _best_choices(weighted)
        rates[users], choices = weighted.outcome(choices).rates, choices.reshape(drops, -1)
        power_w = links.power_w(links.candidates[np.arange(len(links)), choices]).sum(axis=1)
        return Phase(choices, rates.reshape(drops, -1), links.price_per_w * power_w)

    # In cells, a revision would double the work for under 1% more.
    patterns = plan_phases(search, goal, phases, revisions=0 if links.scheduler else 1).reshape(-1, phases)
    if goal.utility.alpha or goal.loads is not None:
        # With too few phases to go round, a link may be left out. Then it shares the last phase.
        wanted = goal.marginal(np.ones(goal.weights.shape)).ravel()[users] > 0
        rows = slot.graph.receivers.repeat(slot.graph.users_of(slot.graph.receivers))[wanted]
        silent = ~links.candidates[rows[:, None] % len(links), patterns[rows]].any(axis=(1, 2))
        patterns[rows[silent], -1] = fullest[rows[silent]]
    return patterns


def _best_choices(slot: Slot) -> Ints:
    if np.log(slot.links.counts).sum() < math.log(_MOST_JOINT_CHOICES + 0.5):
        return exhaustive(slot)
    if slot.links.scheduler:
        return steepest_ascent(slot, CandidateChanges)
    # From full reuse, no single change would help a pair that two others drown.
    quietest = slot.links.power_w(slot.links.candidates).argmin(axis=1)
    return steepest_ascent(slot, CandidateChanges, np.tile(quietest, slot.graph.drops))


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
