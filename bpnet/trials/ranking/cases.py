"""A case says what is played, and what its quality is measured against.

Where coordination has overhead, the medium and its costs are the case's, and no scheme's.
"""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bpnet.model.arrays import Floats
from bpnet.model.utilities import Shannon, Utility
from bpnet.radio.networks import GivenMixing
from bpnet.radio.world import Weighting, World
from bpnet.scenario import schema
from bpnet.scenario.loading import load_study
from bpnet.scenario.plugins import EXHAUSTIVE
from bpnet.study.solve import power_problem
from bpnet.trials.ranking import dense

DENSE = tuple(f"dense-{links}" for links in dense.SIZES)
IDEAL = (
    "femto-onoff",
    "femto-subbands",
    "femto-beams",
    "femto-lossy",
    "d2d-50",
    *DENSE,
    "four-link",
    "twins",
)
QUICK_DROPS, QUICK_SLOTS = 4, 5
HEAVIEST_LOAD = "heaviest_load"

# The first network of Qian, Zhang and Huang's MAPEL paper. Rows are transmitters there.
_FOUR_LINK_GAINS = np.array(
    [
        [0.4310, 0.0002, 0.2605, 0.0039],
        [0.0002, 0.3018, 0.0008, 0.0054],
        [0.0129, 0.0005, 0.4266, 0.1007],
        [0.0011, 0.0031, 0.0099, 0.0634],
    ]
).T
BASELINE = "reuse-1"
_SEARCH_SEED, _FIRST_SEARCH_DROP = 1000, 1_000_000
"""No ranking plays so many drops, so it never meets these, even on this seed."""
_QUICK_SEARCH_DROPS = 2
_QUICK_SHARE = 5
"""A quick run plays one slot in so many."""


@dataclass(frozen=True)
class Case:
    name: str
    world: World
    drops: range
    scenario: schema.Scenario = field(default_factory=schema.Scenario)
    """It gives the medium and its costs."""
    measure: str = "mean_sum_rate"
    """Or "geomean_rate", or `HEAVIEST_LOAD`. The sum rate is weighted by the world's fixed weights."""
    against: str = "the optimum"
    reference: str | Floats = EXHAUSTIVE
    """A protocol with its defaults, or the known sum rate of each drop."""
    digest: str = ""
    """A hash of its gains, where they come from a file."""

    @property
    def compared_with(self) -> str:
        """What people read in place of `against`, which is stored."""
        changing = self.reference is EXHAUSTIVE and self.world.weighting.rule != "fixed"
        return self.scenario.search_name if changing else self.against

    @property
    def has_overhead(self) -> bool:
        return self.scenario.channel.medium != "ideal"


def shipped_case(name: str, seed: int, drops: range, changes: Mapping[str, Any]) -> Case:
    study = load_study(name, {"seed": seed, **changes}, ["reuse-1"])
    return Case(name, study.world, drops, study.scenario, "geomean_rate")


def build_cases(
    names: list[str], seed: int, channels: Path | None, optima: Path | None, quick: bool
) -> list[Case]:
    """Dense cases need `channels`. Without `optima`, on/off search stands in for them."""
    cases = [*_scenarios(seed, quick), *_small(seed)]
    if channels:
        cases += _dense(seed, channels, optima)
    by_name = {case.name: case for case in cases}
    return [
        replace(by_name[name], drops=by_name[name].drops[: QUICK_DROPS if quick else None]) for name in names
    ]


def _scenarios(seed: int, quick: bool) -> Iterator[Case]:
    def shipped(name: str, drops: int, changes: Mapping[str, Any] = {}) -> Case:
        case = shipped_case(name, seed, range(drops), changes)
        slots = min(case.world.slots, QUICK_SLOTS) if quick else case.world.slots
        return replace(case, world=replace(case.world, slots=slots))

    yield shipped("femto-onoff", 50)
    yield shipped("femto-subbands", 100)
    yield shipped("femto-beams", 200)
    yield replace(shipped("femto-onoff", 20, {"channel.loss": 0.1}), name="femto-lossy")
    yield replace(
        shipped("d2d-50", 50), measure="mean_sum_rate", against="FPLinQ as published", reference="fplinq"
    )


def _small(seed: int) -> Iterator[Case]:
    """One network each. Their drops differ only in the nodes' random numbers."""
    weights = np.array([1, 1, 2, 2]) / 6
    yield Case(
        "four-link", _world(_FOUR_LINK_GAINS[None], 1e-4, [0.7, 0.8, 0.9, 1], 21, seed, weights), range(50)
    )
    yield Case("twins", _world(np.ones((1, 2, 2)), 0.01, 1.0, 2, seed), range(100))


def _dense(seed: int, channels: Path, optima: Path | None) -> Iterator[Case]:
    stack = dense.read_channels(channels)
    digest = hashlib.sha256(stack.tobytes()).hexdigest()
    # The even instances had a part in the design of accord.
    odd = slice(1, 100, 2)
    for name, links in zip(DENSE, dense.SIZES, strict=True):
        gains = stack[:, :links, :links]
        case = Case(
            name, _world(gains[odd], dense.NOISE_W, 1.0, 2, seed), range(len(gains[odd])), digest=digest
        )
        if optima:
            yield replace(case, against="the proven optimum", reference=dense.read_optima(optima, gains)[odd])
        else:
            yield replace(case, against="the best on/off choice")


def _world(
    gains: Floats, noise_w: float, power_w: Any, levels: int, seed: int, weights: Floats | float = 1.0
) -> World:
    problem = power_problem(gains, noise_w, power_w, levels)
    stack = problem.stack()
    network = GivenMixing(lambda seed, drop: stack[drop % len(stack)])
    return World(problem.links(Shannon(), Utility(), 0.0), network, seed, 1, Weighting(weights))


class _Recipe(NamedTuple):
    scenario: str
    changes: dict[str, Any]
    drops: int
    search_drops: int
    reference: str = BASELINE
    search_slots: int | None = None
    """Where fewer than the case's are still many times the longest useful period."""


_AIR = {"channel.medium": "air", "airtime.slot_ms": 2}
_FADING_AND_FAIR = {
    **_AIR,
    "slots": 200,
    "radio.fading": "rayleigh",
    "radio.doppler_hz": 10,
    "utility.kind": "log",
    "utility.over_time": "marginal",
}
_RECIPES = {
    "femto-air": _Recipe("femto-air", {}, 400, 100, EXHAUSTIVE),
    "femto-air-2ms": _Recipe("femto-air", _AIR, 400, 100, EXHAUSTIVE),
    "femto-subbands-air": _Recipe("femto-subbands", _FADING_AND_FAIR, 40, 16),
    # The search shortens the delay at this load, which is about the heaviest of the better protocols.
    "femto-queues-air": _Recipe(
        "femto-queues", {**_AIR, "slots": 500, "traffic.arrival_mbps": 16}, 40, 24, EXHAUSTIVE, 200
    ),
    "d2d-50-air": _Recipe("d2d-50", _FADING_AND_FAIR, 30, 8),
    "city-air": _Recipe("city", {**_FADING_AND_FAIR, "network.links": 1000}, 4, 1),
    "cells-muting": _Recipe("cells-muting", {}, 10, 2),
    "cells-muting-5ms": _Recipe("cells-muting", {"channel.latency_ms": 5}, 10, 2),
}
WITH_OVERHEAD = tuple(_RECIPES)


def overhead_case(name: str, seed: int, quick: bool) -> Case:
    """The one that is reported."""
    recipe = _RECIPES[name]
    return _case(name, seed, range(recipe.drops)[: QUICK_DROPS if quick else None], None, quick)


def search_case(name: str, quick: bool) -> Case:
    """The same on other drops, on which settings are chosen."""
    recipe = _RECIPES[name]
    drops = range(_FIRST_SEARCH_DROP, _FIRST_SEARCH_DROP + recipe.search_drops)
    return _case(
        name, _SEARCH_SEED, drops[: _QUICK_SEARCH_DROPS if quick else None], recipe.search_slots, quick
    )


def _case(name: str, seed: int, drops: range, slots: int | None, quick: bool) -> Case:
    recipe = _RECIPES[name]
    case = shipped_case(recipe.scenario, seed, drops, recipe.changes)
    return replace(
        case,
        name=name,
        world=replace(case.world, slots=(slots or case.world.slots) // (_QUICK_SHARE if quick else 1)),
        measure=HEAVIEST_LOAD if case.world.traffic else case.measure,
        reference=recipe.reference,
        against="the free optimum" if recipe.reference == EXHAUSTIVE else recipe.reference,
    )
