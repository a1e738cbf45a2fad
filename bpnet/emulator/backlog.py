"""The drops of one work that are still to be played, and how many of them the next batch takes."""

import math
from collections import Counter

from bpnet.emulator.batches import BATCH_SECONDS, PROBE_SLOTS, Batch, TooSlow
from bpnet.emulator.coordinator import Task
from bpnet.emulator.work import Work
from bpnet.radio.world import Sample

_ROW_SLOTS = 500_000
_EDGE_NUMBERS = 1_000_000
_NODE_WORK = 5e7
_GROWTH = 32
"""Drops differ in their work, so a few of them cannot speak for any number."""
_SMALLEST_SHARE = 4
"""Every batch pays for all its half-rounds, so the last ones are cut only this much finer than the rest."""


class Backlog:
    """Batches of many slots start large and are judged as they run. Those of few start small and grow."""

    def __init__(self, work: Work, fixed_size: int | None) -> None:
        self.work, self.waiting = work, work.drops
        self.playing = 0
        """Batches under way."""
        self.deaths: Counter[int] = Counter()
        """By the first drop of the batch that met them."""
        self._pending = sorted(filter(None, work.pending), key=lambda drops: drops.start)
        self._fixed, given = fixed_size is not None, fixed_size or work.most_drops
        self._most = given or _fitting_in_memory(work.task, work.sample)
        self._judged = not given and work.task.world.slots >= 4 * PROBE_SLOTS
        self._grows = not given and not self._judged
        self._size, self._one_drop_seconds = 1 if self._grows else self._most, 0.0

    @property
    def on_trial(self) -> bool:
        """Whether a batch under way will tell that the next ones can be larger."""
        return self._grows and self.playing > 0 and self._size < min(self._most, self.waiting)

    def take(self, replicas: int, all_drops: float) -> Batch:
        """`all_drops` are left in the whole queue. A replica takes no more than its share of them."""
        size = self._size
        if not self._fixed:
            least = min(self.work.drops / replicas, size / _SMALLEST_SHARE)
            size = min(size, math.ceil(max(all_drops / replicas, least)))
        drops = self._pending.pop(0)
        if drops[size:]:
            self._pending.insert(0, drops[size:])
        drops = drops[:size]
        self.waiting, self.playing = self.waiting - len(drops), self.playing + 1
        return Batch(drops, self._judged and len(drops) > 1, self._one_drop_seconds)

    def kept(self, drops: range, seconds: float) -> None:
        self.playing -= 1
        if self._grows:
            fitting = len(drops) * 0.7 * BATCH_SECONDS / max(seconds, 1e-6)
            self._size = int(max(1, min(fitting, max(self._size, _GROWTH * len(drops)), self._most)))

    def put_back(self, drops: range, slow: TooSlow | None = None) -> None:
        self.waiting, self.playing = self.waiting + len(drops), self.playing - 1
        if slow:
            self._size, self._one_drop_seconds = slow
        joined: list[range] = []
        for each in sorted([*self._pending, drops], key=lambda drops: drops.start):
            touches = joined and joined[-1].stop == each.start
            joined.append(range(joined.pop().start, each.stop) if touches else each)
        self._pending = joined


def _fitting_in_memory(task: Task, sample: Sample) -> int:
    world, links = task.world, len(task.world.links)
    _, candidates, x_entries = world.links.candidates.shape
    edge_numbers = sample.edges * max(candidates, x_entries**2, x_entries * len(world.links.objective.noise))
    limits = (
        _ROW_SLOTS / (links * max(world.slots, task.scheme.rounds * 4)),
        _EDGE_NUMBERS / edge_numbers,
        _NODE_WORK / (links * min(task.scheme.work(world.links, sample.degree), _NODE_WORK)),
    )
    return max(1, int(min(limits)))
