"""From ladders of costs to growth exponents, and from those to verdicts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from bpnet.channel.ledger import Role
from bpnet.emulator.scheme import Scheme
from bpnet.model.arrays import Floats
from bpnet.trials.complexity.claims import Claim, Cost, claims_of
from bpnet.trials.complexity.ladders import FEWEST_RUNGS, GrowthAxis, Reading, Rung, climb

FORMAT = 1
TOLERANCE = 0.3
"""How far a measured exponent may lie above the claimed one."""
LEAST_SHARE = 0.01
"""A part is judged on its own if it makes up this much of the cost at the largest size."""
_EXACT = 1e-9
"""Costs are whole counts, so a polynomial leaves only rounding behind."""
_ALIKE = 0.05
"""Exponents this close are printed the same, or nearly."""
_DOUBLING, _STEEPEST_POWER = 1.8, 3
"""An exponential's slope nearly doubles from rung to rung, and soon passes that of a cube."""

Verdict = Literal["holds", "holds-if", "fails"]


class Growth(NamedTuple):
    """One cost along one ladder."""

    axis: GrowthAxis
    sizes: list[int]
    totals: dict[str, list[int]]
    allowed: list[float]
    """The claim's value at each size, which has no scale."""
    exponent: float
    """Of the part that grows fastest, after dividing by C^N where the claim has that factor."""
    part: str
    law: str
    """Such as "weak^1.0", or "2.0^weak" for a cost that doubles with each neighbour."""


@dataclass(frozen=True)
class Judgement:
    protocol: str
    role: Role
    cost: Cost
    claim: Claim
    growths: list[Growth]
    """Weak neighbours first. A ladder that the protocol cannot climb is left out."""

    @property
    def measured(self) -> str:
        return " ".join(each.law for each in self.growths)

    @property
    def verdict(self) -> Verdict:
        if any(each.axis.name == "weak" or self.claim.names(each.axis.symbol) for each in self._beyond()):
            return "fails"
        return "holds-if" if self._beyond() else "holds"

    @property
    def why(self) -> str:
        if not self._beyond():
            return f"Within the claim as {_listed(self.growths)} are added."
        evidence = "; ".join(f"{each.part} grows as {each.law}" for each in self._beyond())
        if self.verdict == "fails":
            return f"Beyond the claim as {_listed(self._beyond())} are added: {evidence}."
        return f"Holds if the {_listed(self._beyond())} are bounded: {evidence}."

    def as_json(self) -> dict[str, Any]:
        return {
            "protocol": self.protocol,
            "role": self.role,
            "cost": self.cost,
            "claimed": self.claim.text,
            "measured": self.measured,
            "verdict": self.verdict,
            "why": self.why,
            "growth": {
                each.axis.name: {"law": each.law, "sizes": each.sizes, **each.totals} for each in self.growths
            },
        }

    def _beyond(self) -> list[Growth]:
        return [g for g in self.growths if g.exponent > self.claim.power(g.axis.symbol) + TOLERANCE]


def judge(scheme: Scheme) -> list[Judgement]:
    """A cell for each claim of the scheme's protocol."""
    assert scheme.protocol
    claims = claims_of(scheme.protocol)
    ladders = {axis: rungs for axis, rungs in climb(scheme).items() if len(rungs) >= FEWEST_RUNGS}
    return [
        Judgement(
            scheme.name, *key, claim, [_growth(axis, rungs, key, claim) for axis, rungs in ladders.items()]
        )
        for key, claim in claims.items()
    ]


def as_json(cells: Sequence[Judgement]) -> dict[str, Any]:
    return {"format": FORMAT, "tolerance": TOLERANCE, "cells": [cell.as_json() for cell in cells]}


def exponent(costs: Floats) -> float:
    """k in size^k, for costs at sizes that double: the lesser of the last two slopes, and at least 0.

    One jump, as when a branch is first taken, is thus no growth. Costs that lie exactly on a rising
    polynomial have its degree, however large its lower terms.
    """
    rest = np.diff(costs)
    for degree in (1, 2, 3):
        # A term in size^degree grows by 2^degree from rung to rung, so this difference removes it.
        leading, rest = rest[-1:], rest[1:] - 2**degree * rest[:-1]
        if len(rest) >= 2 and leading > 0 and (np.abs(rest[-2:]) <= _EXACT * leading).all():
            return float(degree)
    first, middle, last = costs[-3:]
    if not first < middle < last or middle <= 0:
        return 0.0
    return math.log2(min(last / middle, middle / first if first else math.inf))


def _growth(axis: GrowthAxis, rungs: list[Rung], key: tuple[Role, Cost], claim: Claim) -> Growth:
    readings = [rung.readings[key] for rung in rungs]
    n, c = np.array([(rung.shape.neighbours, rung.shape.candidates) for rung in rungs], float).T
    factor = c ** (n * claim.exponential)
    found = [(exponent(costs / factor), part) for part, costs in _parts(readings)]
    # Among parts that grow alike, the largest is the one worth naming.
    steepest = max(power for power, _ in found)
    part = next(part for power, part in found if power >= steepest - _ALIKE)
    sizes = [getattr(rung.shape, axis.name) for rung in rungs]
    totals = {name: [reading.totals[name] for reading in readings] for name in readings[0].totals}
    allowed = factor * n**claim.neighbours * c**claim.candidates
    return Growth(axis, sizes, totals, allowed.tolist(), steepest, part, _law(axis, sizes, readings))


def _law(axis: GrowthAxis, sizes: list[int], readings: list[Reading]) -> str:
    """What was measured, whatever the claim. A power has one slope, and an exponential's keeps doubling."""
    series = [costs for _, costs in _parts(readings)]
    for costs in series:
        if exponent(costs) > 1 and costs[-3]:
            before, after = np.diff(np.log2(costs[-3:]))
            if after > max(_DOUBLING * before, _STEEPEST_POWER):
                return f"{2 ** (after / (sizes[-1] - sizes[-2])):.1f}^{axis.name}"
    return f"{axis.name}^{max(map(exponent, series)):.1f}"


def _parts(readings: list[Reading]) -> Iterator[tuple[str, Floats]]:
    """A sum grows as its fastest part, which other parts would hide at sizes small enough to play."""
    top = readings[-1]
    for name, parts in top.parts.items():
        noun = {"numbers": "the payload", "frames": "the number of frames", "work": "the work"}[name]
        for part in sorted(parts, key=lambda part: -parts[part]):
            if parts[part] and parts[part] >= LEAST_SHARE * top.totals[name]:
                where = f"at {Path(part).name.rpartition('#')[0]}" if name == "work" else f"of '{part}'"
                yield f"{noun} {where}", np.array([each.parts[name].get(part, 0.0) for each in readings])
        yield noun, np.array([each.totals[name] for each in readings])


def _listed(growths: list[Growth]) -> str:
    *rest, last = (each.axis.words for each in growths)
    return f"{', '.join(rest)} and {last}" if rest else last
