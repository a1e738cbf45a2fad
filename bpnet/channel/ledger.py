"""The ledger counts what each node sent, and what became of each delivery to it."""

from collections import defaultdict
from enum import IntEnum
from typing import Literal

import numpy as np

from bpnet.model.arrays import Ints

Role = Literal["tx", "rx"]
ROLES: tuple[Role, Role] = ("tx", "rx")
OTHER: dict[Role, Role] = {"tx": "rx", "rx": "tx"}

Page = tuple[str, int, str]
"""The node's role, the round that the frame was sent in, and its kind.

Event-driven nodes have the round 0. Their controller has a role of its own, and the row of link 0.
"""


class Count(IntEnum):
    """The first five are the sender's, and the last three the listener's."""

    BROADCASTS = 0
    UNICASTS = 1
    NUMBERS = 2
    BYTES = 3
    DUE = 4
    RECEIVED = 5
    LOST = 6
    LATE = 7


Amounts = tuple[tuple[Count, int], ...]
_MOST_UNPOSTED = 100_000


class Ledger:
    """Counts [Count, rows] on each page, for the sorted `rows` of a batch that it covers."""

    def __init__(self, rows: Ints) -> None:
        self.rows = rows
        self._pages: dict[Page, Ints] = {}
        self._entries: dict[tuple[Page, Amounts], list[Ints]] = defaultdict(list)
        self._unposted = 0

    @property
    def pages(self) -> dict[Page, Ints]:
        self.post()
        return self._pages

    def places(self, rows: Ints) -> Ints:
        return np.searchsorted(self.rows, rows)

    def add(self, page: Page, places: Ints, *amounts: tuple[Count, int]) -> None:
        """Add the amounts once for each entry of `places`, which must not change afterwards."""
        if len(places):
            self._entries[page, amounts].append(places)
            self._unposted += len(places)
            if self._unposted > _MOST_UNPOSTED:
                self.post()

    def add_counts(self, page: Page, places: slice, counts: Ints) -> None:
        """Add [Count, places] counts that were kept elsewhere."""
        if counts.any():
            self._page(page)[:, places] += counts

    def post(self) -> None:
        """Carry the entries over to the pages: many at once cost little more than one."""
        for (page, amounts), places in self._entries.items():
            times, counts = np.bincount(np.concatenate(places), minlength=len(self.rows)), self._page(page)
            for count, amount in amounts:
                counts[count] += times * amount
        self._entries.clear()
        self._unposted = 0

    def merge(self, other: "Ledger") -> None:
        places = self.places(other.rows)
        for page, counts in other.pages.items():
            self._page(page)[:, places] += counts

    def total(self, role: Role | None = None) -> Ints:
        """[Count, rows] over all rounds and kinds."""
        chosen = (counts for page, counts in self.pages.items() if role in (None, page[0]))
        return sum(chosen, np.zeros((len(Count), len(self.rows)), np.int64))

    def balances(self) -> bool:
        """Whether deliveries due = received + lost + late, for every round and kind."""
        owed: dict[tuple[bool, int, str], int] = defaultdict(int)
        for (role, round, kind), counts in self.pages.items():
            # In a round, a TX sends only to RXs and an RX only to TXs. Each direction balances by itself.
            owed[round > 0 and role == "tx", round, kind] += counts[Count.DUE].sum()
            owed[round > 0 and role == "rx", round, kind] -= counts[Count.RECEIVED :].sum()
        return not any(owed.values())

    def _page(self, page: Page) -> Ints:
        if page not in self._pages:
            self._pages[page] = np.zeros((len(Count), len(self.rows)), np.int64)
        return self._pages[page]
