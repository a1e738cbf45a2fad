"""The delays of files, or of packets if there are no files, follow from the counts of each slot.

A flow keeps its order, so its k-th file arrives, and leaves, when that many have done so.
"""

from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats, Ints
from bpnet.results.statistics.resampling import resampled_drops

PERCENTILES = {f"delay_percentile_{level}": level for level in (50, 95, 99)}
"""By the name of each measure."""


class Delays(NamedTuple):
    """A file that is still queued at the end counts with its wait so far."""

    delays_ms: Floats
    """[delays] each delay that occurs, in rising order."""
    files: Floats
    """[drops, delays] how many files had it."""
    unfinished: Floats
    """[drops] how many files were still queued."""

    def percentile(self, level: int) -> tuple[float, Floats]:
        """Give the percentile over all drops, and [resamples] those of drops drawn at random."""
        times = np.vstack([np.ones(len(self.files)), *resampled_drops(len(self.files), 1)])
        values = [self._percentile(each @ self.files, level) for each in times]
        return values[0], np.array(values[1:])

    def _percentile(self, files: Floats, level: int) -> float:
        """Give what `numpy.percentile` would for the list of all these files."""
        up_to = np.cumsum(files)
        if not up_to[-1]:  # A resample may hold only drops without a file.
            return np.nan
        below, part = divmod((up_to[-1] - 1) * level / 100, 1)
        low, high = self.delays_ms[np.searchsorted(up_to, [below + 1, min(below + 2, up_to[-1])])]
        return float(low + (high - low) * part)


def delays_of(
    arrived: Ints, delivered: Ints, file_packets: int, first_slot: int, slot_ms: float
) -> Delays | None:
    """The counts are packets [drops, slots, flows]. Files that came before `first_slot` are left out."""
    drops, slots, flows = arrived.shape
    came, left = (each.cumsum(axis=1) // file_packets for each in (arrived, delivered))
    files, unfinished = np.zeros((drops, slots + 1)), np.zeros(drops)
    for drop, flow in np.ndindex(drops, flows):
        ins, outs = came[drop, :, flow], left[drop, :, flow]
        early = ins[first_slot - 1] if first_slot else 0
        # Files between two neighbouring counts came in one slot, and left in one slot.
        ends = np.union1d(ins, outs)
        ends = ends[ends > early]
        last_slot = np.minimum(np.searchsorted(outs, ends), slots - 1)
        np.add.at(files[drop], last_slot - np.searchsorted(ins, ends) + 1, np.diff(ends, prepend=early))
        unfinished[drop] += ins[-1] - max(outs[-1], early)
    occurring = np.flatnonzero(files.any(axis=0))
    return (
        Delays(occurring.astype(float) * slot_ms, files[:, occurring], unfinished) if len(occurring) else None
    )
