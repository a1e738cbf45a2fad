"""A slot pattern is planned one phase at a time, for the sum of the utilities of the users' mean rates.

Each phase gets the choices with the largest weighted sum rate. A user's weight is its marginal utility at
the rate that the other phases give it. This is a fair scheduler, run ahead of time on mean gains.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats, Ints
from bpnet.model.utilities import Utility

_HEAD_START = 0.3
"""While the plan is built, each user is credited with so many average phases. That steadies the weights."""
_LEAST_HEADROOM = 1.1
"""Below this multiple of its load, a user counts as overloaded."""


@dataclass(frozen=True)
class Goal:
    """The sum of `weights * utility(rate)`. With `loads`, it is that of `weights * load * log(rate - load)`.

    The second form gives each user its load first, and shares what is left. For an overloaded user it
    goes on as a steep logarithm of the rate. All arrays are [B, users], and rates are in bit/s/Hz.
    """

    utility: Utility
    weights: Floats
    loads: Floats | None = None

    def of(self, users: Ints) -> "Goal":
        """Give the goal of these users alone, by their places in the flattened arrays."""
        return Goal(
            self.utility, self.weights.take(users), None if self.loads is None else self.loads.take(users)
        )

    def values(self, rates: Floats) -> Floats:
        """[B, users] each user's part of the sum."""
        if self.loads is None:
            return self.weights * self.utility(rates)
        enough, short = self._headroom(rates, self.loads)
        return self.weights * self.loads * (np.log(enough - 1) + np.log(short) * enough / (enough - 1))

    def marginal(self, rates: Floats) -> Floats:
        """[B, users] the derivative of `values`."""
        if self.loads is None:
            return self.weights * self.utility.marginal(rates)
        enough, short = self._headroom(rates, self.loads)
        return self.weights * (self.loads > 0) / ((enough - 1) * short)

    @staticmethod
    def _headroom(rates: Floats, loads: Floats) -> tuple[Floats, Floats]:
        """Give the rate over the load as two factors: one from the least headroom up, and one up to 1."""
        times = np.maximum(rates / np.where(loads > 0, loads, 1.0), np.finfo(float).eps)
        return np.maximum(times, _LEAST_HEADROOM), np.minimum(times / _LEAST_HEADROOM, 1.0)


class Phase(NamedTuple):
    choices: Ints
    """[B, links]."""
    rates: Floats
    """[B, users]."""
    cost: Floats
    """[B] the price of its power."""


def plan_phases(search: Callable[[Floats], Phase], goal: Goal, phases: int, revisions: int) -> Ints:
    """Give [B, links, phases] patterns. `search` finds the best phase for some weights [B, users].

    In each revision every phase is searched again, and the new one is kept if it serves the goal better.
    """
    plan = [search(goal.marginal(np.ones(goal.weights.shape)))]
    total = plan[0].rates
    credit = _HEAD_START * total.mean(axis=1, keepdims=True)
    for planned in range(1, phases):
        plan.append(search(goal.marginal((total + credit) / (planned + _HEAD_START))))
        total = total + plan[-1].rates
    for index in list(range(phases)) * revisions:
        old = plan[index]
        others = np.maximum(total - old.rates, 0.0)
        new = search(goal.marginal((others + old.rates / 2) / (phases - 0.5)))
        before, after = (
            goal.values((others + each.rates) / phases).sum(axis=1) - each.cost / phases
            for each in (old, new)
        )
        better = after > before
        plan[index] = Phase(*(np.where(better, a.T, b.T).T for a, b in zip(new, old, strict=True)))
        total = others + plan[index].rates
    return np.stack([each.choices for each in plan], axis=-1)


def invented_fading(uniform: Floats) -> Floats:
    """Turn uniform numbers [..., draws] into powers under Rayleigh fading, with a mean of 1.

    Each row gets the same evenly spread quantiles in an order of its own, so that few draws are enough.
    """
    draws = uniform.shape[-1]
    powers = -np.log((np.arange(draws) + 0.5) / draws)
    return (powers / powers.mean())[np.argsort(uniform, axis=-1, kind="stable")]
