"""In a small group of pairs that are all neighbours, nodes flood a table, and each TX plans for all.

The table has a line for each RX: its weight, and the mean gain from each TX, in one byte each. Links
stand in rising order. The planner draws no random numbers, so TXs with the same table get the same plan.

A frame holds the group's size, a checksum of its links, and a checksum of the sender's table. Then come the
lines that are news, each after its place in the table and its version.
"""

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask, best
from bpnet.model.patterns import Goal, Phase, invented_fading, plan_phases
from bpnet.model.utilities import Shannon, Utility
from bpnet.node.batch import BatchNode
from bpnet.node.inbox import Inbox
from bpnet.protocols.rota.codes import from_bytes, to_bytes

LARGEST_GROUP = 8
_HEADER, _BEFORE_GAINS = 3, 3
_LONGEST_FRAME = _HEADER + LARGEST_GROUP * (_BEFORE_GAINS + LARGEST_GROUP)
_DRAWS = 16
_GOLDEN = (5**0.5 - 1) / 2


def _checksum(numbers: Ints) -> Ints:
    """Give [B] one byte for each row."""
    return (numbers * 7 ** np.arange(numbers.shape[1])).sum(axis=1) % 251


class GainTable:
    """What each of B nodes knows of its group."""

    def __init__(self, neighbours: Ints) -> None:
        rows, size = neighbours.shape
        self._order = np.argsort(neighbours, axis=1)
        self._own = np.arange(rows), self._order.argmin(axis=1)
        self._name = np.column_stack([np.full(rows, size), _checksum(np.sort(neighbours, axis=1))])
        self._lines = np.zeros((rows, size, 1 + size), np.int64)
        self._versions = np.full((rows, size), -1)
        self.news = np.zeros((rows, size), bool)
        """[B, N] the lines that it has yet to pass on."""
        self._theirs = np.full((rows, size), -1)
        """The checksum of each neighbour's table, if it was heard since this node last wrote."""

    def is_in_doubt(self) -> Mask:
        """[B] whether no neighbour has answered, or one was left with another table."""
        heard = self._theirs >= 0
        return ~heard.any(axis=1) | (heard & (self._theirs != _checksum(self._versions)[:, None])).any(axis=1)

    def write_own(self, rows: Mask, weight: Floats, snr: Floats) -> None:
        """These RXs write a new version of their line, from their `weight` [B] and `snr` [B, N].

        One that is in doubt sends the whole table again.
        """
        self.news |= (rows & self.is_in_doubt())[:, None] & (self._versions >= 0)
        own = self._own[0][rows], self._own[1][rows]
        line = np.column_stack([weight, np.take_along_axis(snr, self._order, axis=1)])
        self._lines[own], self._versions[own] = to_bytes(line[rows]), (self._versions[own] + 1) % 256
        self.news[own], self._theirs[rows] = True, -1

    def send_news(self, node: BatchNode, rows: Mask) -> None:
        counts = self.news.sum(axis=1) * rows
        for count in np.unique(counts[counts > 0]):
            places = np.argsort(~self.news, axis=1, kind="stable")[:, :count]
            chosen = self._own[0][:, None], places
            lines = np.dstack([places, self._versions[chosen], self._lines[chosen]])
            frames = np.column_stack([self._name, _checksum(self._versions), lines.reshape(len(lines), -1)])
            node.broadcast("table", frames.astype(np.uint8), counts == count)
        self.news[:] = False

    def read(self, inbox: Inbox) -> Mask:
        """Take in newer lines, and give [B] who heard a node whose neighbours differ from its own."""
        if not (heard := inbox.read("table")).any():
            return np.zeros(len(heard), bool)
        rows, size = self.news.shape
        frames = np.full((rows, size, _LONGEST_FRAME), -1)
        inbox.read("table", frames)
        ours = (frames[..., : _HEADER - 1] == self._name[:, None]).all(axis=2)
        self._theirs[ours] = frames[ours, _HEADER - 1]
        lines = frames[..., _HEADER : _HEADER + size * (_BEFORE_GAINS + size)].reshape(rows, size, size, -1)
        for sender in range(size):
            row, entry = np.nonzero(ours[:, sender, None] & (lines[:, sender, :, 0] >= 0))
            self._merge(row, lines[row, sender, entry])
        return (heard & ~ours).any(axis=1)

    def _merge(self, row: Ints, lines: Ints) -> None:
        place, version = lines[:, 0], lines[:, 1]
        held = self._versions[row, place]
        # Versions wrap round, so the newer of two is the one that is less than half a turn ahead.
        newer = (held < 0) | ((version - held - 1) % 256 < 127)
        at = row[newer], place[newer]
        self._lines[at], self._versions[at] = lines[newer, 2:], version[newer]
        # A newer line is passed on, and an older one is answered.
        self.news[row, place] |= version != held

    def own_pattern(self, rows: Mask, present: Mask, curve: Shannon, phases: int) -> Mask:
        """Give [rows, phases] when each of these TXs is on. One that the plan does not serve stays on.

        The plan serves only the neighbours that are `present` [B, N].
        """
        lines, own = from_bytes(self._lines[rows]), (np.arange(rows.sum()), self._own[1][rows])
        weights, snr = lines[..., 0], lines[..., 1:]
        present = np.take_along_axis(present, self._order, axis=1)[rows]
        weights = weights * present * (snr.diagonal(axis1=1, axis2=2) > 0)
        return plan_group(weights, snr, curve, phases)[own] | (weights[own] == 0)[:, None]


def plan_group(weights: Floats, snr: Floats, curve: Shannon, phases: int) -> Mask:
    """Give [B, N, phases] who is on when, from `weights` [B, N] and mean gains over the noise [B, rx, tx]."""
    rows, size = weights.shape
    sets = (np.arange(2**size)[:, None] >> np.arange(size)) & 1
    rates = _rates_of_sets(sets, snr * (weights > 0)[:, None], curve)

    def search(marginal: Floats) -> Phase:
        chosen = best((rates * marginal[:, None]).sum(axis=2))
        return Phase(chosen[:, None], rates[np.arange(rows), chosen], np.zeros(rows))

    chosen = plan_phases(search, Goal(Utility(1.0), weights), phases, revisions=2)[:, 0]
    # In sorted order, tables that differ a little give patterns that differ a little. The phases are then
    # dealt out evenly, so that no link waits long for its turn.
    dealt = np.sort(chosen, axis=1)[:, np.argsort(np.argsort(np.arange(phases) * _GOLDEN % 1))]
    return sets[dealt].swapaxes(1, 2) > 0


def _rates_of_sets(sets: Ints, snr: Floats, curve: Shannon) -> Floats:
    """Give [B, sets, N] the mean rates under Rayleigh fading, if just the links of each set [N] are on."""
    size = sets.shape[1]
    scrambled = np.arange(size * size * _DRAWS).reshape(size, size, _DRAWS) ** 2 * _GOLDEN % 1
    total = np.zeros((len(snr), *sets.shape))
    for fading in np.moveaxis(invented_fading(scrambled), 2, 0):
        faded, level = snr * fading, np.ones((len(snr), 1, size))
        for tx in range(size):  # Each TX doubles the sets.
            added = faded[:, None, :, tx] * (np.arange(size) != tx)
            level = np.concatenate([level, level + added], axis=1)
        total += curve.of(faded.diagonal(axis1=1, axis2=2)[:, None] / level)
    return total * sets / _DRAWS
