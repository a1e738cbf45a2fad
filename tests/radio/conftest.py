import itertools

import numpy as np
import pytest

import bpnet
from bpnet.radio.region import Region
from bpnet.radio.world import Episode
from bpnet.scenario.loading import load_study


class WholeEpisode(Episode):
    """An episode with the one region that holds all its rows."""

    def __init__(self, world, drops):
        super().__init__(world, drops)
        self.region = Region(world, drops, *np.ones((2, self.rows), bool))
        self.graph = self.region.graph

    def open(self, slot):
        super().open(slot)
        self.slot, self.truth = slot, self.region.truth(slot, self.weights)
        return self.truth

    def known(self):
        return [self.region.known(self.slot, np.arange(len(self.graph.rx)), at_rx) for at_rx in (False, True)]

    def settle(self, choices):
        outcome = self.truth.outcome(choices)
        rates, utilities = (each.reshape(-1, self.links) for each in outcome[:2])
        super().settle(rates, outcome.interference)
        return rates, utilities


@pytest.fixture
def episode():
    """Gives the episode of a scenario, which is written as keyword arguments."""

    def make(**scenario):
        study = load_study({"schemes": {"reuse-1": {}}, **scenario})
        return WholeEpisode(study.task(study.schemes[0]).world, study.scenario.drop_range)

    return make


@pytest.fixture
def run(tmp_path):
    folders = (tmp_path / f"run-{k}" for k in itertools.count())

    def play(scenario, *schemes, **more):
        return bpnet.run(scenario, schemes=schemes, out=next(folders), report=False, backend="local", **more)

    return play
