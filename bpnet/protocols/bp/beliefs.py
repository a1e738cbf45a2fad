"""Tables, and the parts that the three belief-propagation protocols share.

A table t is in units of utility and stands for the distribution softmax(u t). A constant added to
it means nothing, so tables are sent with their largest entry at 0.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bpnet.model.arrays import Floats, Ints, Mask, best, fold, sums_without_each
from bpnet.node.batch import BatchRx, BatchTx
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Option
from bpnet.protocols.common import levelled

DAMPING = Option(0.5, "The share of its last message that an RX keeps in the next.", least=0, below=1)


def softmax(table: Floats, u: float) -> Floats:
    weights = np.exp(u * levelled(table))
    return weights / fold(np.add, weights)


def soft_maximum(values: Floats, u: float, axis: int) -> Floats:
    """(1/u) log sum exp(u values) along an axis: the maximum, where u is infinite."""
    # With that axis first, every pass runs along long rows, however short the other axes are.
    terms = values.transpose(axis, *range(axis), *range(axis + 1, values.ndim)).copy()
    top = terms.max(axis=0)
    if u == np.inf:
        return top
    terms -= top
    terms *= u
    # Far below the top, exp would return subnormal numbers, which are slow and add nothing.
    np.maximum(terms, -200.0, out=terms)
    return top + np.log(np.exp(terms, out=terms).sum(axis=0)) / u


def damped(last: Floats | None, new: Floats, damping: float) -> Floats:
    return new if last is None or not damping else damping * last + (1 - damping) * new


@cache
def _triangle(entries: int) -> tuple[Ints, Ints, Ints]:
    rows, columns = np.triu_indices(entries)
    place = np.zeros((entries, entries), np.int64)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return rows, columns, place


def upper_triangle(symmetric: Floats) -> Floats:
    rows, columns, _ = _triangle(symmetric.shape[-1])
    return symmetric.reshape(*symmetric.shape[:-2], -1).take(rows * symmetric.shape[-1] + columns, axis=-1)


def split_moments(moments: Floats, entries: int) -> tuple[Floats, Floats]:
    """The vector [..., X] and the symmetric matrix [..., X, X] that `moments_of` packed."""
    return moments[..., :entries], moments.take(entries + _triangle(entries)[2], axis=-1)


def moments_of(probabilities: Floats, candidates: Floats) -> Floats:
    """The mean of candidates [..., C, X], followed by the upper triangle of their covariance."""
    if candidates.shape[-1] == 1:
        mean = fold(np.add, probabilities * candidates[..., 0])
        return np.concatenate([mean, fold(np.add, probabilities * (candidates[..., 0] - mean) ** 2)], axis=-1)
    mean = (probabilities[..., None] * candidates).sum(axis=-2)
    offset = candidates - mean[..., None, :]
    covariance = (probabilities[..., None] * offset).swapaxes(-1, -2) @ offset
    return np.concatenate([mean, upper_triangle(covariance)], axis=-1)


class BeliefTx(BatchTx):
    """Holds `tables` [B, N, C]: the latest from each RX, and zero from one not heard in this slot."""

    def start(self) -> None:
        self.tables = np.zeros((*self.neighbours.shape, self.candidates.shape[1]))
        self.has_table = np.zeros(self.neighbours.shape, bool)

    def listen(self, inbox: Inbox) -> None:
        """Read the inbox into `tables`, and note the senders in `has_table` [B, N]."""
        self.has_table |= inbox.read("table", self.tables)

    def scores(self) -> Floats:
        """[B, C] the sum of the tables."""
        return levelled(self.tables.sum(axis=1))

    def cavities(self) -> Floats:
        """[B, N, C] for each RX, the sum of the tables from all the others."""
        return levelled(sums_without_each(self.tables))

    def step(self, inbox: Inbox) -> None:
        self.listen(inbox)
        scores = self.scores()
        self.show("scores", scores)
        self.speak(scores)

    def speak(self, scores: Floats) -> None:
        """Send this round's messages, given `scores` [B, C]."""

    def decide(self, inbox: Inbox) -> Ints:
        self.listen(inbox)
        unheard = ~self.has_table[:, 0]
        if unheard.any():
            # With a zero table for its own link, a TX would see only the harm that it does, and stay off.
            self.tables[unheard, 0] = self.alone()[unheard]
        scores = self.scores()
        self.show("scores", scores)
        return best(scores)


class BeliefRx(BatchRx):
    """Holds `sent_tables` [B, N, C]: the damped tables of its last round, or None before the first."""

    def start(self) -> None:
        self.sent_tables: Floats | None = None

    def uniform_tables(self) -> Floats:
        """[B, N, C] what stands for an unheard TX. Places past its last candidate hold -inf."""
        places = np.arange(self.neighbour_candidates.shape[2])
        return np.where(places < self.neighbour_counts[..., None], 0.0, -np.inf)

    def send_tables(self, tables: Floats, where: Mask) -> None:
        """Damp tables [B, N, C], and unicast those in `where` [B, N], each at its addressee's length."""
        self.sent_tables = damped(self.sent_tables, levelled(tables), self.options.damping)
        counts = self.neighbour_counts
        for count in np.flatnonzero(np.bincount(counts.ravel())):
            self.unicast("table", self.sent_tables[..., :count], where & (counts == count))


@cache
def rule(entries: int, together: bool = False) -> tuple[Floats, Floats]:
    """Nodes [Q, Z] and positive weights [Q] for a standard normal vector.

    Gauss-Hermite with 9 nodes for one entry, and with 3 for each of up to four. Past that, the rows
    of a Hadamard matrix and their negatives: at most 4 Z nodes, exact up to the third moments.
    """
    if together:
        nodes, weights = hermegauss(3)
        return nodes[:, None].repeat(entries, axis=1), weights / weights.sum()
    if entries > 4:
        signs = np.ones((1, 1))
        while len(signs) < entries:
            signs = np.block([[signs, signs], [signs, -signs]])
        return np.vstack([signs, -signs])[:, :entries], np.full(2 * len(signs), 0.5 / len(signs))
    nodes, weights = hermegauss(9 if entries == 1 else 3)
    grid = np.array(list(product(range(len(nodes)), repeat=entries)))
    return nodes[grid], (weights / weights.sum())[grid].prod(axis=1)


@dataclass(frozen=True)
class Quadrature:
    """A quadrature rule turns s and v [B, ..., Z] into points of interference [B, Q, ..., Z].

    An entry with zero noise is no power: it is always normal, and is not raised to 0.
    """

    noise: Floats
    lognormal: bool
    together: bool = False

    def log_weights(self) -> Floats:
        return np.log(rule(len(self.noise), self.together)[1])

    def points(self, s: Floats, v: Floats) -> Floats:
        nodes, s, v = self._align(s, v)
        if self.lognormal:
            mean, sigma = self._shape(s, v)
            points = mean * np.exp(sigma * (nodes - sigma / 2))
        else:
            points = np.maximum(s + np.sqrt(v) * nodes, 0.0)
        return points if self._is_power.all() else np.where(self._is_power, points, s + np.sqrt(v) * nodes)

    def derivatives(self, s: Floats, v: Floats, points: Floats) -> tuple[Floats, Floats]:
        """The first and second derivatives of the points in s, with v held fixed."""
        nodes, s, v = self._align(s, v)
        if not self.lognormal:
            # A point that was raised to the floor does not move with s.
            return np.where(self._is_power, s + np.sqrt(v) * nodes >= 0, 1.0), np.zeros(points.shape)
        mean, sigma = self._shape(s, v)
        share = v / (mean**2 + v)
        pull = np.divide(share, sigma, out=np.zeros(sigma.shape), where=sigma > 0)
        pull_squared_over_sigma = np.divide(pull**2, sigma, out=np.zeros(sigma.shape), where=sigma > 0)
        growth = 1 + share - nodes * pull  # d log z / d log s
        bend = 2 * (1 - share) * (nodes * pull - share) - nodes * pull_squared_over_sigma
        first, second = points / mean * growth, points / mean**2 * (growth**2 - growth + bend)
        return np.where(self._is_power, first, 1.0), np.where(self._is_power, second, 0.0)

    @property
    def _is_power(self) -> Mask:
        return self.noise > 0

    def _align(self, s: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        nodes = rule(len(self.noise), self.together)[0]
        return nodes.reshape(len(nodes), *[1] * (s.ndim - 2), -1), s[:, None], np.maximum(v, 0.0)[:, None]

    def _shape(self, s: Floats, v: Floats) -> tuple[Floats, Floats]:
        mean = np.where(self._is_power, np.maximum(s, 1e-12 * self.noise), 1.0)
        return mean, np.sqrt(np.log1p(v / mean**2))
