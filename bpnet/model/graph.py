"""A graph says who disturbs whom in a batch of drops, and for which users each RX speaks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask

UNREACHED = -1
"""The cell of a user that no station reaches."""


def starts(lengths: Ints) -> Ints:
    """Where each of some runs begins, if they lie end to end."""
    return np.cumsum(lengths) - lengths


def runs(first: Ints, lengths: Ints) -> Ints:
    """The ranges from each `first` with these lengths, end to end."""
    return np.repeat(first - starts(lengths), lengths) + np.arange(lengths.sum())


@dataclass(frozen=True)
class Users:
    """The users of a batch. User `u` of its `d`-th drop has the number `d * per_drop + u`."""

    cell: Ints
    """[drops, per_drop] the link of each, or UNREACHED."""
    links: int

    @staticmethod
    def of_pairs(drops: int, links: int) -> "Users":
        return Users(np.tile(np.arange(links), (drops, 1)), links)

    @property
    def per_drop(self) -> int:
        return self.cell.shape[1]

    @cached_property
    def counts(self) -> Ints:
        """[rows]."""
        return np.bincount(self._row[self._row != UNREACHED], minlength=len(self.cell) * self.links)

    def of(self, rows: Ints) -> Ints:
        """The users of these rows, row after row, each row's in rising order."""
        return self._by_row[runs(self._first[rows], self.counts[rows])]

    def sum_by_link(self, values: Floats) -> Floats:
        """[drops, links] the sums of [drops, per_drop] over each link's users."""
        sums = np.bincount(self._row - UNREACHED, values.ravel(), len(self.counts) + 1)
        return np.asarray(sums[1:], float).reshape(-1, self.links)

    @cached_property
    def _row(self) -> Ints:
        rows = self.cell + self.links * np.arange(len(self.cell))[:, None]
        return np.where(self.cell == UNREACHED, UNREACHED, rows).ravel()

    @cached_property
    def _by_row(self) -> Ints:
        return np.argsort(self._row, kind="stable")[np.count_nonzero(self._row == UNREACHED) :]

    @cached_property
    def _first(self) -> Ints:
        return starts(self.counts)


class Paths(NamedTuple):
    """[paths] each."""

    tx: Ints
    serving: Mask
    user: Ints
    """Its place among the users of the graph's receivers."""

    def sum_at_users(self, values: Floats) -> Floats:
        """[users, Z] the sums of [paths, Z] over each user's paths, added in their order."""
        return np.stack([np.bincount(self.user, column) for column in values.T], axis=-1)


@dataclass(frozen=True)
class Graph:
    """Edges between rows. Link `k` of the batch's `d`-th drop is row `d * links + k`.

    It may hold only some rows' edges, their serving ones among them. Edges are sorted by RX,
    the serving edge first, then by TX.

    An edge has a path to each user of its RX. Gains belong to paths, which lie in the order of their edges.
    """

    drops: int
    links: int
    rx: Ints
    tx: Ints
    users: Users | None = None
    """None for pairs, where paths and edges are the same."""

    @staticmethod
    def sorted(drops: int, links: int, rx: Ints, tx: Ints) -> tuple["Graph", Ints]:
        """The graph of these edges, and the order that it puts them in."""
        order = np.argsort(rx * (links + 1) + np.where(rx == tx, 0, tx % links + 1))
        return Graph(drops, links, rx[order], tx[order]), order

    @property
    def rows(self) -> int:
        return self.drops * self.links

    @cached_property
    def serving(self) -> Mask:
        return self.rx == self.tx

    @cached_property
    def receivers(self) -> Ints:
        """The rows whose serving edges it holds."""
        return self.rx[self.serving]

    @cached_property
    def degree(self) -> int:
        """The most neighbours that any node has, its own link included."""
        return int(max(np.bincount(ends).max(initial=0) for ends in (self.rx, self.tx)))

    def only(self, kept: Mask | Ints | slice) -> "Graph":
        return Graph(self.drops, self.links, self.rx[kept], self.tx[kept], self.users)

    def users_of(self, rows: Ints) -> Ints:
        """How many users each of these rows has."""
        return self.users.counts[rows] if self.users else np.ones(len(rows), np.int64)

    def paths(self, edges: Ints) -> Ints:
        """The paths of these edges, edge after edge."""
        return runs(self._first_path[edges], self.users_of(self.rx[edges])) if self.users else edges

    def path_names(self, drops: range) -> tuple[Ints, Ints, Ints]:
        """[paths] the drop, the user and the TX's link, which depend on no batch."""
        user, tx, per_drop = self.rx, self.tx, self.links
        if self.users:
            user, tx, per_drop = (
                self.users.of(self.rx),
                tx.repeat(self.users_of(self.rx)),
                self.users.per_drop,
            )
        return user // per_drop + drops.start, user % per_drop, tx % self.links

    @cached_property
    def by_user(self) -> Paths:
        if not self.users:
            return Paths(self.tx, self.serving, np.cumsum(self.serving) - 1)
        counts, first_user = self.users_of(self.rx), starts(self.users_of(self.receivers))
        user = runs(first_user[np.cumsum(self.serving) - 1], counts)
        return Paths(self.tx.repeat(counts), self.serving.repeat(counts), user)

    @cached_property
    def _first_path(self) -> Ints:
        return starts(self.users_of(self.rx))
