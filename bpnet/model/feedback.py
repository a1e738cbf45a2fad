"""Both ends of a link know some things about its users without any frame."""

from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats


class Feedback(NamedTuple):
    """The leading axes of each array run over the users."""

    weight: Floats
    last_rate: Floats
    last_interference: Floats
    """[users, bands] in watts. Like `last_rate`, it is a mean over the slots since the last coordination."""
    backlog_packets: Floats

    def packed(self) -> Floats:
        """Give all four as one array, which is far quicker to send to a host."""
        return np.column_stack([self.weight, self.last_rate, self.backlog_packets, self.last_interference])

    @staticmethod
    def unpacked(array: Floats) -> "Feedback":
        return Feedback(array[..., 0], array[..., 1], array[..., 3:], array[..., 2])
