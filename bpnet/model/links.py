"""The links of a network: their candidates and their objective, the same in every drop and slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpnet.errors import RunError
from bpnet.model.arrays import Floats, Ints, apply
from bpnet.model.graph import Graph
from bpnet.model.objective import Objective, Reception
from bpnet.model.scheduling import Scheduler


@dataclass(frozen=True)
class Links:
    """Link `i` has the utility `weight * objective.value - price_per_w * power`."""

    candidates: Floats
    """[links, C, X]. A link with fewer than C candidates repeats its last one."""
    counts: Ints
    """[links] how many candidates each link really has."""
    power_entries: Floats
    """[X] the transmitted power of candidate x is `x . power_entries`, in watts."""
    objective: Objective
    price_per_w: float = 0.0
    gain_weights: Floats | None = None
    """[Z, X] see `gain`."""
    scheduler: Scheduler | None = None
    """Makes each link a cell. The objective's noise and `gain_weights` are then those of one user."""
    most_users: int = 1
    """Of a link, in a typical drop. It sizes the work."""
    sectors: int = 1
    """Cells at a site, which have consecutive numbers."""

    @staticmethod
    def pad(sets: Sequence[Floats]) -> tuple[Floats, Ints]:
        """The `candidates` and `counts` of one [C, X] set for each link."""
        counts = np.array([len(each) for each in sets])
        index = np.arange(counts.max())
        return np.stack([each[np.minimum(index, len(each) - 1)] for each in sets]), counts

    def __len__(self) -> int:
        return len(self.counts)

    def power_w(self, x: Floats) -> Floats:
        return apply(self.power_entries[None], x)[..., 0]

    def gain(self, mixing: Floats) -> Floats:
        """One power gain for each [..., Z, X] matrix; its Frobenius norm in a user's own problem."""
        if self.gain_weights is None:
            return np.sqrt((mixing**2).sum(axis=(-2, -1)))
        return (mixing * self.gain_weights).sum(axis=(-2, -1))

    def noise(self, users: int) -> Floats:
        """[Z] of a link with so many users."""
        return np.tile(self.objective.noise, users)

    def weight(self, user_weights: Floats) -> Floats:
        """[...] a link's weight, from its users' [..., users]. Those of a cell count inside its objective."""
        return np.ones(user_weights.shape[:-1]) if self.scheduler else user_weights[..., 0]

    def reception(
        self, link: Ints, x: Floats, signal: Floats, interference: Floats, user_weights: Floats | None = None
    ) -> Reception:
        """A `Reception` whose powers are not negative, as rounding can make that of a beam's null."""
        if self.scheduler and user_weights is not None:
            signal, interference = np.maximum(signal, 0.0), np.maximum(interference, 0.0)
            return Reception(x, signal, interference, self.noise(user_weights.shape[-1]), link, user_weights)
        floor = np.where(self.objective.is_power, 0.0, -np.inf)
        signal, interference = np.maximum(signal, floor), np.maximum(interference, floor)
        return Reception(x, signal, interference, self.objective.noise, link)

    def utility(self, at: Reception, weight: Floats) -> Floats:
        value = self.objective.value(at) * weight
        return value - self.price_per_w * self.power_w(at.x) if self.price_per_w else value


class Outcome(NamedTuple):
    rates: Floats
    """[users] in bit/s/Hz."""
    utilities: Floats
    """[receivers]."""
    interference: Floats
    """[users, Z] in watts, without the noise."""


@dataclass(frozen=True)
class Slot:
    """The true problem of one slot, for the receivers of its graph."""

    links: Links
    graph: Graph
    mixing: Floats
    """[paths, Z, X], where Z is one user's."""
    weights: Floats
    """[users] those of the receivers."""

    def outcome(self, choices: Ints) -> Outcome:
        """Give what comes of [rows] these candidates of the TXs."""
        links, graph, paths = self.links, self.graph, self.graph.by_user
        link, (_, most, entries) = graph.receivers % graph.links, links.candidates.shape
        chosen, sets = (
            np.arange(graph.rows) % graph.links * most + choices,
            links.candidates.reshape(-1, entries),
        )
        x, received = (
            sets[chosen[graph.receivers]],
            apply(self.mixing, sets.take(chosen.take(paths.tx), axis=0)),
        )
        signal = received[paths.serving]
        received[paths.serving] = 0.0
        at = links.reception(link, x, signal, paths.sum_at_users(received))
        if links.scheduler:
            rates, values = links.scheduler.serve(at, self.weights, graph.users_of(graph.receivers))
            utilities = values - links.price_per_w * links.power_w(x)
            wrong = ~np.isfinite(utilities)
        else:
            rates, utilities = links.objective.rate(at), links.utility(at, self.weights)
            wrong = ~(np.isfinite(rates) & np.isfinite(utilities))
        if wrong.any():
            raise RunError(
                f"The rate or utility of link {link[wrong.argmax()]} is not a finite number. "
                "Check the problem's functions, and that gains, powers and weights do not overflow."
            )
        return Outcome(rates, utilities, at.interference)
