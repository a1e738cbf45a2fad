"""An RX averages its gains, and works out from them when it has something to say."""

from typing import Any

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask


class RunningMean:
    """The mean of all values so far, and after `memory` of them an exponential one. Zeros are left out."""

    def __init__(self, shape: tuple[int, ...], memory: int) -> None:
        self.means, self._samples, self._memory = np.zeros(shape), np.zeros(shape), memory

    def add(self, values: Floats) -> None:
        self._samples += values > 0
        self.means += (values > 0) * (values - self.means) / self._samples.clip(1, self._memory)


class Watch:
    """Holds the mean gains of B RXs, and their timers, which count coordinations.

    An RX that wakes talks in `busy` coordinations in a row. After that come reviews, at ever longer gaps.
    At a review it talks only if it has a reason.
    """

    def __init__(self, shape: tuple[int, ...], options: Any) -> None:
        """`shape` is [B, N, U]."""
        self._options, rows = options, shape[0]
        self._mean, self._told = RunningMean(shape, options.memory), np.zeros(shape)
        self._present = np.zeros(shape[:2], bool)
        self._age, self._review_at, self._gap = np.zeros(rows), np.zeros(rows), np.zeros(rows)
        self.wake(np.ones(rows, bool))

    @property
    def snr(self) -> Floats:
        """[B, N, U] what each TX brings each user at full power, over the noise. It is 0 while absent."""
        return self._mean.means * self._present[..., None]

    def measure(self, snr: Floats) -> None:
        """A coordination begins, with these fresh values. An edge that comes or goes wakes its RX."""
        present = snr.max(axis=2) > 0
        self._mean.add(snr)
        self._age += 1
        self.wake((present != self._present).any(axis=1))
        self._present = present

    def wake(self, rows: Mask) -> None:
        self._age[rows], self._gap[rows] = 0, min(self._options.first_gap, self._options.longest_gap)
        self._review_at[rows] = self._options.busy - 1 + self._gap[rows]

    def is_busy(self) -> Mask:
        """[B]."""
        return self._age < self._options.busy

    def pause(self) -> Ints:
        """[B] the coordinations until the next in which it may talk, unless it is woken."""
        until = np.ceil(self._review_at - self._age).astype(np.int64)
        return np.where(self._age + 1 < self._options.busy, 1, until)

    def review(self, unsettled: Mask) -> Mask:
        """Give [B] who has a review now, and a reason to talk: it is `unsettled`, or a mean has drifted."""
        due, options = self._age >= self._review_at, self._options
        if not due.any():
            return due
        self._gap[due] = np.minimum(self._gap[due] * options.growth, options.longest_gap)
        self._review_at[due] += self._gap[due]
        drift_db = np.abs(10 * np.log10((1 + self.snr) / (1 + self._told))).max(axis=(1, 2))
        return due & (unsettled | (drift_db > options.drift_db))

    def told(self, rows: Mask) -> None:
        """These RXs have spoken, so their drift counts from now."""
        self._told[rows] = self.snr[rows]
