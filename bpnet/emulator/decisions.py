"""A decision is a slot pattern: in slot `t`, a TX plays `pattern[t % K]`. A single candidate has K = 1.

Patterns of many TXs are an array [rows, the largest K], in which a shorter one is followed by `NO_ENTRY`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bpnet.model.arrays import Ints

LONGEST_PATTERN = 256
NO_ENTRY = -1


def as_patterns(given: Any, count: int, shape: tuple[int, ...]) -> Ints | None:
    """Give [nodes, K] from what nodes chose among `count` candidates, or None if that is no decision.

    `shape` is that of one candidate for each node.
    """
    try:
        choices = np.asarray(given)
    except ValueError:  # Its rows differ in length.
        return None
    patterns = choices[..., None] if choices.shape == shape else choices
    fits = patterns.shape[:-1] == shape and patterns.ndim and 1 <= patterns.shape[-1] <= LONGEST_PATTERN
    if not (fits and patterns.dtype.kind in "iub" and patterns.min() >= 0 and patterns.max() < count):
        return None
    return patterns.astype(np.int64).reshape(-1, patterns.shape[-1])


def widened(patterns: Ints, width: int) -> Ints:
    missing = width - patterns.shape[1]
    return np.pad(patterns, ((0, 0), (0, missing)), constant_values=NO_ENTRY) if missing > 0 else patterns


def stacked(parts: Sequence[Ints]) -> Ints:
    """Give the rows of all these patterns in one array."""
    width = max(part.shape[1] for part in parts)
    return np.concatenate([widened(part, width) for part in parts])


class Decisions:
    """The decisions that hold in a batch of drops, and those that are still on their way."""

    def __init__(self, drops: int, links: int, stand_by: Callable[[int], Ints]) -> None:
        """`stand_by` gives [rows] what TXs play in a slot before their first decision holds."""
        self._links, self._stand_by = links, stand_by
        self._patterns, self._lengths = (
            np.zeros((drops * links, 1), np.int64),
            np.ones(drops * links, np.int64),
        )
        self._undecided = np.ones(drops * links, bool)
        self._coming: list[tuple[Ints, Ints]] = []

    def add(self, patterns: Ints, first_slots: Ints) -> None:
        """These patterns hold from `first_slots` [drops], until newer ones do."""
        self._coming.append((patterns, first_slots.repeat(self._links)))

    def in_force(self, slot: int) -> Ints:
        """Give [rows] the candidates of this slot. Ask for every slot in turn."""
        for patterns, first_slots in self._coming:
            if (due := first_slots == slot).any():
                width = max(patterns.shape[1], self._patterns.shape[1])
                self._patterns = np.where(
                    due[:, None], widened(patterns, width), widened(self._patterns, width)
                )
                self._lengths, self._undecided = (
                    (self._patterns != NO_ENTRY).sum(axis=1),
                    self._undecided & ~due,
                )
        self._coming = [each for each in self._coming if each[1].max() > slot]
        choices = self._patterns[np.arange(len(self._lengths)), slot % self._lengths]
        return np.where(self._undecided, self._stand_by(slot), choices) if self._undecided.any() else choices
