"""What one end of a link keeps for a whole drop, and what it expects of the coming hold.

Arrays are [B, Z, N]: rows, bands and neighbours, with the own link first. Gains are received powers
over the noise, and a level is `log2(1 + gain)`. Training keeps the very same memory.
"""

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.node.batch import BatchNode
from bpnet.protocols.glance.frames import WORDS

SPAN_SLOTS = 200
"""Means forget what is older than about this."""

HASTE = 0.2
"""The share of the present weight in the steady one, which is a harmonic mean. A fair weight is one over
a recent rate, so the steady one is about one over the long-run rate."""

_CHURNS, _DRIFTS = (0.0, 0.65, 0.85), (0.0, 0.05, 1.0)
"""How far gains drift to their mean during a hold, by their churn."""
_TREND = 0.5
"""Gains that do not drift go on as they went, for this share of a period."""
_NO_WEIGHT = 1e-100
_NEW_FADING = 1 / 3
"""The mean of `((a - b) / (a + b)) ** 2` for independent Rayleigh powers."""
_LOUD = 10**1.5
"""An edge 15 dB over the noise is always worth a frame."""

_PROBE_SINR = 10.0
"""Above the first step of a table of rates, and below any useful cap."""
_SHORTFALL = 1.5
"""A rate this many bit/s/Hz under the curve shows a cap. A table's steps fall short by less."""


def level(gain: Floats) -> Floats:
    return np.log2(1 + gain)


class Memory:
    def __init__(self, rows: int, bands: int, neighbours: int) -> None:
        self.count = 0
        self.fresh, self.mean = np.zeros((2, rows, bands, neighbours))
        self._inverse_weight, self._weighted = np.zeros((2, rows))
        self.churn = np.zeros(rows)
        """How much gains change between coordinations: 0 for not at all, and about 1 for wholly."""
        self.heard, self.known = np.zeros((2, rows, neighbours), bool)
        """Who was heard in the last half-round, and who ever was."""
        self.faintest = np.full(rows, _LOUD)
        """The least gain at which another link's frame was decoded."""
        self.weights, self.levels = np.zeros((rows, neighbours)), np.zeros((rows, bands, neighbours))
        self.words = np.zeros((rows, bands, neighbours, WORDS))
        """With `weights` and `levels`, the last frame from each neighbour."""
        self.said = np.zeros((rows, bands, WORDS))
        self.on, self.duty = np.zeros((2, rows, bands))
        """A TX's last decision, and the mean of them all."""

    def observe(self, gains: Floats, weight: Floats, hold_slots: int) -> None:
        """A coordination begins. Sets `expected`, the gains to plan for, and `weight`, the steady one."""
        self.count, self.hold_slots = self.count + 1, hold_slots
        change = gains - self.fresh if self.count > 1 else 0 * gains
        both = gains + self.fresh
        churn = ((change / np.where(both > 0, both, 1.0)) ** 2).reshape(len(gains), -1).mean(axis=1)
        self.churn += self._step(self.count - 1) * (churn / _NEW_FADING - self.churn)
        self.fresh = gains
        self.mean += self._step(self.count) * (gains - self.mean)
        drift = np.interp(self.churn, _CHURNS, _DRIFTS)[:, None, None]
        ahead = np.maximum(gains + _TREND * change, gains / 2)
        # The first slot of a hold has the fresh gains.
        self.expected = gains ** (1 / hold_slots) * (ahead + drift * (self.mean - ahead)) ** (
            1 - 1 / hold_slots
        )
        self._steady(weight)

    def _steady(self, weight: Floats) -> None:
        """Also sets `pressure`, the present weight over its mean. An empty queue's 0 counts for no mean."""
        some = weight > _NO_WEIGHT
        self._weighted += some
        inverse = 1 / np.where(some, weight, 1.0)
        self._inverse_weight += some * self._step(self._weighted) * (inverse - self._inverse_weight)
        self.pressure = weight * self._inverse_weight
        self.weight = some / (HASTE * inverse + (1 - HASTE) * self._inverse_weight)

    def hear(self, heard: Mask, weights: Floats, levels: Floats, words: Floats) -> None:
        """Keep the frames of those in `heard` [B, N]."""
        self.heard, self.known = heard, self.known | heard
        self.faintest = np.minimum(
            self.faintest, self._across().min(axis=1, where=heard[:, 1:], initial=_LOUD)
        )
        np.copyto(self.weights, weights, where=heard)
        np.copyto(self.levels, levels, where=heard[:, None])
        np.copyto(self.words, words, where=heard[:, None, :, None])

    def audible(self) -> Mask:
        """[B] whether another link may decode this end, by reciprocity. If not, a frame only wastes air."""
        return (self._across().max(axis=1, initial=0.0) >= self.faintest) | (self.count == 1)

    def _across(self) -> Floats:
        """[B, N - 1] the gains that frames to and from other links meet."""
        return self.fresh[..., 1:].mean(axis=1)

    def chose(self, on: Mask) -> None:
        self.on = on.astype(float)
        self.duty += self._step(self.count) * (self.on - self.duty)

    def _step(self, count: int | Floats) -> Floats:
        """The share of the latest of `count` samples in a mean."""
        return 1 / np.maximum(np.minimum(count, SPAN_SLOTS / self.hold_slots), 1.0)


class RateCurve:
    """A link's rate curve, as its nodes find it by probing: Shannon's, with a `gap` and a `cap` [B]."""

    def __init__(self, rows: int) -> None:
        self.gap, self.cap, self._highest = np.ones(rows), np.full(rows, np.inf), np.zeros(rows)

    def probe(self, node: BatchNode, fullest: Ints) -> None:
        """Read the rate of the candidate `fullest` [B] at one SINR in all bands, and with no interference."""
        rows = np.arange(len(fullest))
        snr: Floats = node.signal[rows, fullest] / node.noise
        sinr = np.minimum(snr.min(axis=1), _PROBE_SINR)
        z = (np.maximum(snr / _PROBE_SINR, 1.0) - 1) * node.noise
        probed, alone = node.rate(np.stack([z, 0 * z], axis=1))[rows, fullest].T
        good = (sinr == _PROBE_SINR) & (probed > 0)
        self.gap[good] = _PROBE_SINR / np.expm1(np.log(2) * np.clip(probed[good], 0.01, 10))
        self._highest = np.maximum(self._highest, alone)
        short = good & (level(snr / self.gap[:, None]).mean(axis=1) - alone > _SHORTFALL)
        self.cap = np.where(short | np.isfinite(self.cap), self._highest, np.inf)
