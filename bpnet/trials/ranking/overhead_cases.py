"""The cases in which coordination is paid for. The medium and its costs are the case's, and no scheme's."""

from dataclasses import replace
from typing import Any, NamedTuple

from bpnet.scenario.plugins import EXHAUSTIVE
from bpnet.trials.ranking.cases import HEAVIEST_LOAD, QUICK_DROPS, Case, shipped_case

BASELINE = "reuse-1"
_SEARCH_SEED, _FIRST_SEARCH_DROP = 1000, 1_000_000
"""No ranking plays so many drops, so it never meets these, even on this seed."""
_QUICK_SEARCH_DROPS = 2
_QUICK_SHARE = 5
"""A quick run plays one slot in so many."""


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
