"""Playing a protocol on networks that grow in one respect at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bpnet import randomness
from bpnet.channel.ledger import ROLES, Count, Ledger, Role
from bpnet.emulator.coordinator import Recorder, play
from bpnet.emulator.host_group import LocalHostGroup
from bpnet.emulator.scheme import Scheme, Task
from bpnet.errors import InputError, RunError
from bpnet.model.arrays import Ints
from bpnet.model.utilities import Shannon, Utility
from bpnet.radio.networks import GivenMixing
from bpnet.radio.world import World
from bpnet.study.solve import power_problem
from bpnet.trials.complexity.claims import Cost
from bpnet.trials.complexity.meter import Meter
from bpnet.trials.complexity.metering import metering

SIZES = (1, 2, 4, 8, 16, 32, 64)
FEWEST_RUNGS = 3
"""An exponent is the lesser of two slopes."""
_SERVING_DB, _STRONG_DB, _WEAK_DB, _SPREAD_DB = 40.0, 43.0, 0.0, 1.0
"""Over the noise. Each gain is moved by up to the spread, so that no two links are alike."""
_BUDGET = np.array([2.5e8, 1e7])
"""The work, and the operations in Python, of all nodes in one round."""
_COLUMNS = {
    "numbers": [Count.NUMBERS],
    "frames": [Count.BROADCASTS, Count.UNICASTS],
    "bytes": [Count.BYTES],
    "receptions": [Count.RECEIVED],
}


class Shape(NamedTuple):
    """A network in which every node hears all others, and so has 1 + weak + strong neighbours."""

    weak: int = 1
    strong: int = 1
    candidates: int = 2

    @property
    def neighbours(self) -> int:
        return 1 + self.weak + self.strong

    def __str__(self) -> str:
        return f"{self.weak} weak and {self.strong} strong neighbour(s) and {self.candidates} candidates"


class GrowthAxis(NamedTuple):
    name: str
    """The field of `Shape` that grows."""
    words: str
    symbol: str
    """What a claim calls it."""


AXES = (
    GrowthAxis("weak", "weak neighbours", "N"),
    GrowthAxis("strong", "strong neighbours", "N"),
    GrowthAxis("candidates", "candidates", "C"),
)


@dataclass(frozen=True)
class Reading:
    """One cost. Each figure is the largest of any node in any round, so chance hardly moves it."""

    totals: dict[str, int]
    """The first is the cost itself: payload numbers, or work."""
    parts: dict[str, Mapping[str, int]]
    """For the totals that are judged, their shares by kind of message or by operation in the code."""


class Rung(NamedTuple):
    shape: Shape
    readings: dict[tuple[Role, Cost], Reading]


def climb(scheme: Scheme) -> dict[GrowthAxis, list[Rung]]:
    """Each ladder ends where the protocol refuses the next size, or where that could take too long."""
    assert scheme.protocol
    scheme.refuse_if_unfit(_world(Shape()).links, Shape().neighbours, 1)
    # A first, unmetered slot fills the protocol's caches and imports what its methods import.
    _play(scheme, Shape())
    with metering(scheme.protocol) as meter:
        watched = replace(scheme, protocol=meter.watching(scheme.protocol))
        return {axis: _ladder(watched, meter, axis) for axis in AXES}


def _ladder(scheme: Scheme, meter: Meter, axis: GrowthAxis) -> list[Rung]:
    rungs: list[Rung] = []
    spent = []
    for size in SIZES[SIZES.index(getattr(Shape(), axis.name)) :]:
        shape = Shape(**{axis.name: size})
        try:
            scheme.refuse_if_unfit(_world(shape).links, shape.neighbours, 1)
        except InputError:
            if axis.name == "weak" and len(rungs) < FEWEST_RUNGS:
                raise
            break
        meter.reset()
        ledger = _play(scheme, shape)
        readings: dict[tuple[Role, Cost], Reading] = {}
        for role in ROLES:
            readings[role, "communication"] = _communication(ledger, role)
            readings[role, "computation"] = Reading(
                {"work": meter.busiest[role]}, {"work": meter.peaks[role]}
            )
        rungs.append(Rung(shape, readings))
        spent.append(np.array([meter.total, meter.operations]) / max(scheme.rounds, 1) + 1)
        # At worst the cost is exponential, and then each doubling squares its rise.
        if len(rungs) >= FEWEST_RUNGS and (spent[-1] ** 3 / spent[-2] ** 2 > _BUDGET).any():
            break
    return rungs


def _world(shape: Shape) -> World:
    rx, tx = np.indices((shape.neighbours, shape.neighbours))
    ahead = (tx - rx) % shape.neighbours
    gains_db = np.select([ahead == 0, ahead <= shape.strong], [_SERVING_DB, _STRONG_DB], _WEAK_DB)
    gains_db = gains_db + _SPREAD_DB * (2 * randomness.uniform(randomness.Stream.SHADOWING, rx, tx) - 1)
    problem = power_problem(10 ** (gains_db[None] / 10), 1.0, 1.0, shape.candidates)
    return World(problem.links(Shannon(), Utility(), 0.0), GivenMixing(lambda seed, drop: problem.stack()[0]))


def _play(scheme: Scheme, shape: Shape) -> Ledger:
    """Every node is stepped alone, so that its work is its own in the batch form too."""
    try:
        return play(Task(scheme, _world(shape), alone=True), range(1), LocalHostGroup(1), Recorder()).ledger
    except RunError as error:
        raise RunError(f"'{scheme.name}', with {shape}: {error}") from error.__cause__


def _communication(ledger: Ledger, role: Role) -> Reading:
    pages = {page[1:]: counts for page, counts in ledger.pages.items() if page[0] == role}

    def busiest(name: str, only: str | None = None) -> int:
        by_round: dict[int, Ints] = {}
        for (round, kind), counts in pages.items():
            if only in (None, kind):
                by_round[round] = by_round.get(round, 0) + counts[_COLUMNS[name]].sum(axis=0)
        return max((int(each.max()) for each in by_round.values()), default=0)

    kinds = sorted({kind for _, kind in pages})
    # Frames are judged beside numbers, as one with an empty payload takes air time too.
    return Reading(
        {name: busiest(name) for name in _COLUMNS},
        {name: {kind: busiest(name, kind) for kind in kinds} for name in ("numbers", "frames")},
    )
