"""A cell as a link: in each band it serves the user with the largest weighted rate.

    utility = mean over bands k of  max over users u of  w[u] * rate(signal[u, k], z[u, k])

A cell's z has the entry `u * bands + k` for user `u` and band `k`. The first user wins a tie. So users
with no signal and no weight can be added at the end, to fit an array, without changing any number.
"""

from dataclasses import dataclass

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask, fold
from bpnet.model.graph import starts
from bpnet.model.objective import Objective, Reception
from bpnet.model.utilities import SinrRate


@dataclass(frozen=True)
class Scheduler:
    curve: SinrRate
    bands: int

    def objective(self, noise: Floats) -> Objective:
        """`noise` [bands] is one user's. The functions need receptions that carry their users' weights."""
        return Objective(noise, self._rate, self._value, self._slope)

    def _by_band(self, at: Reception) -> Floats:
        """[..., bands] each band's part of the utility."""
        worths = self._worths(at)
        # With the users first, the maximum runs along long rows, however few users and bands there are.
        entries = worths.reshape(-1, worths.shape[-1]).T.copy()
        top = entries.reshape(worths.shape[-1] // self.bands, self.bands, -1).max(axis=0)
        return (top.T / self.bands).reshape(*worths.shape[:-1], self.bands)

    def serve(self, at: Reception, weights: Floats, counts: Ints) -> tuple[Floats, Floats]:
        """Rates [users] and utilities [cells], for cells of so many users. `at` has a row for each user."""
        rates, first = self.curve.of(_sinr(at)), starts(counts)
        worths, user = rates * weights[:, None], np.arange(len(weights))[:, None]
        top = np.maximum.reduceat(worths, first)
        served = np.minimum.reduceat(np.where(worths == top.repeat(counts, axis=0), user, len(user)), first)
        return (rates * (user == served.repeat(counts, axis=0))).mean(axis=1), top.mean(axis=1)

    def _value(self, at: Reception) -> Floats:
        return fold(np.add, self._by_band(at))[..., 0]

    def _rate(self, at: Reception) -> Floats:
        return (self.curve.of(_sinr(at)) * self._served(at)).sum(axis=-1) / self.bands

    def _slope(self, at: Reception) -> Floats:
        log_slope = self.curve.smooth(_sinr(at))[1] * self._weights(at) * self._served(at)
        return log_slope / (-self.bands * (at.interference + at.noise))

    def _weights(self, at: Reception) -> Floats:
        assert at.user_weights is not None
        return at.user_weights.repeat(self.bands, axis=-1)

    def _worths(self, at: Reception) -> Floats:
        return self.curve.of(_sinr(at)) * self._weights(at)

    def _served(self, at: Reception) -> Mask:
        """[..., Z]."""
        worths = self._worths(at)
        by_user = worths.reshape(*worths.shape[:-1], worths.shape[-1] // self.bands, self.bands)
        user = np.arange(by_user.shape[-2])[:, None]
        return np.reshape(user == by_user.argmax(axis=-2, keepdims=True), worths.shape)


def _sinr(at: Reception) -> Floats:
    return at.signal / (at.interference + at.noise)
