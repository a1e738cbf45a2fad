"""Each user's service is counted: its recent rate and interference, its total rate, and its longest gap."""

import numpy as np

from bpnet.model.arrays import Floats, Mask
from bpnet.model.utilities import RATE_FLOOR


class Service:
    def __init__(self, shape: tuple[int, ...], bands: int) -> None:
        """`shape` is [drops, users], like that of every array here."""
        self.total_rate, self.longest_gap = np.zeros(shape), np.zeros(shape, np.int64)
        """Since the warm-up. A gap is a run of slots in which a user had data, but no rate."""
        self._gap = np.zeros(shape, np.int64)
        self._recent_rate, self._recent_interference = np.zeros(shape), np.zeros((*shape, bands))
        self._recent_slots = 0

    def add(
        self, rates: Floats, carried: Floats, interference: Floats, had_data: Mask, measured: bool
    ) -> None:
        """Count a slot. With traffic, `rates` are capacities and `carried` is what moved."""
        self._recent_rate += carried
        self._recent_interference += interference.reshape(self._recent_interference.shape)
        self._recent_slots += 1
        if measured:
            self.total_rate += rates
            self._gap = (self._gap + 1) * (had_data & (rates <= RATE_FLOOR))
            np.maximum(self.longest_gap, self._gap, out=self.longest_gap)

    def recent(self) -> tuple[Floats, Floats]:
        """Give the mean rates [users] and interference [users, bands] since this was last asked."""
        slots, bands = max(self._recent_slots, 1), self._recent_interference.shape[-1]
        means = self._recent_rate.ravel() / slots, self._recent_interference.reshape(-1, bands) / slots
        self._recent_rate[:], self._recent_interference[:], self._recent_slots = 0.0, 0.0, 0
        return means
