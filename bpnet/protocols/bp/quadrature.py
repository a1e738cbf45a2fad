"""Interference with mean s and variance v, as a few weighted points. A pair's entries count as independent.

A cell's entries rise and fall together, on three points. A dimension each would cost the users squared.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from bpnet.model.arrays import Floats, Mask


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
