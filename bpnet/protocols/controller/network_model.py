"""The controller's model of the network is made from reports alone. The central searches then run on it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats, Ints
from bpnet.model.graph import Graph, Users
from bpnet.model.links import Links, Slot
from bpnet.model.objective import Objective, Reception
from bpnet.model.patterns import Goal, invented_fading
from bpnet.model.scheduling import Scheduler
from bpnet.model.search import exhaustive, steepest_ascent
from bpnet.model.static import DRAWS, plan_static
from bpnet.model.utilities import SinrRate, Utility
from bpnet.node.events import Controller

_MOST_JOINT_CHOICES = 1024
"""Up to so many are all tried. With more, the search is local."""


class Introduction(NamedTuple):
    """What a link tells the controller about itself. None of it changes."""

    neighbours: tuple[int, ...]
    candidates: Floats
    """[C, X]."""
    powers_w: Floats
    """[C]."""
    price_per_w: float
    is_cell: bool


class Measurement(NamedTuple):
    weights: Floats
    """[U]."""
    mixing: Floats
    """[N, Z, X], or [N, Z] where each entry of z hears only its own band."""


@dataclass(frozen=True)
class _KnownCurve(SinrRate):
    controller: Controller

    def of(self, sinr: Floats) -> Floats:
        return self.controller.rate_of(sinr)

    def smooth(self, sinr: Floats) -> tuple[Floats, Floats]:
        raise NotImplementedError("No search needs a slope.")


class NetworkModel:
    """It holds the links that have introduced themselves, in rising order. Others count as silent."""

    def __init__(self, controller: Controller, introductions: Mapping[int, Introduction]) -> None:
        self._controller, self.members = controller, sorted(introductions)
        told = [introductions[link] for link in self.members]
        place = {link: place for place, link in enumerate(self.members)}
        self._is_known = [np.isin(each.neighbours, self.members) for each in told]
        tx = [place[link] for each in told for link in each.neighbours if link in place]
        rx = np.repeat(np.arange(len(told)), [each.sum() for each in self._is_known])
        self._graph = Graph(1, len(told), rx, np.array(tx))
        candidates, counts = Links.pad([each.candidates for each in told])
        powers_w = np.concatenate([each.powers_w for each in told])
        entries = np.linalg.lstsq(np.concatenate([each.candidates for each in told]), powers_w)[0]
        objective = Objective(controller.noise, self._value, self._value)
        self._links = Links(candidates, counts, entries, objective, max(each.price_per_w for each in told))
        if told[0].is_cell:
            scheduler = Scheduler(_KnownCurve(controller), len(controller.noise))
            self._links = replace(
                self._links, objective=scheduler.objective(controller.noise), scheduler=scheduler
            )

    def decisions(self, measured: Mapping[int, Measurement]) -> Ints:
        """Give [members] the candidates with the largest sum of weighted utilities."""
        slot = self._slot(measured)
        is_small = np.log(slot.links.counts).sum() < np.log(_MOST_JOINT_CHOICES + 0.5)
        return exhaustive(slot) if is_small and not slot.links.scheduler else steepest_ascent(slot)

    def patterns(self, measured: Mapping[int, Measurement], fades: bool, phases: int) -> Ints:
        """Give [members, phases] a proportionally fair pattern, as `static` plans it, for mean gains."""
        means = self._slot(measured)
        if not means.links.scheduler:
            objective = replace(means.links.objective, rate=_KnownCurve(self._controller))
            means = replace(means, links=replace(means.links, objective=objective))
        fading = np.ones((*means.mixing.shape[:2], 1))
        if fades:
            fading = invented_fading(self._controller.rng.random((*means.mixing.shape[:2], DRAWS)))
        goal = Goal(Utility(1.0), means.weights[None])
        return plan_static(means, fading, goal, np.arange(len(means.weights)), phases)

    def _slot(self, measured: Mapping[int, Measurement]) -> Slot:
        links, bands, paths = self._links, len(self._controller.noise), []
        reports = [measured[link] for link in self.members]
        for (_, mixing), is_known in zip(reports, self._is_known, strict=True):
            known = mixing[is_known]
            if known.ndim == 2:
                known = known.reshape(-1, bands, 1) * np.eye(bands)
            paths.append(known.reshape(-1, bands, links.candidates.shape[2]))
        graph, counts = self._graph, [len(each.weights) for each in reports]
        if links.scheduler:
            graph = replace(graph, users=Users(np.arange(len(counts)).repeat(counts)[None], len(counts)))
        return Slot(links, graph, np.concatenate(paths), np.concatenate([each.weights for each in reports]))

    def _value(self, at: Reception) -> Floats:
        return self._controller.utility_of(
            at.signal, at.interference, 1.0, at.x, np.take(self.members, at.link)
        )
