"""A region holds just its own part of the whole, to the bit."""

import numpy as np
import pytest

from bpnet.radio.region import Region
from bpnet.scenario.loading import load_study


@pytest.mark.parametrize("links", [12, 150])
@pytest.mark.parametrize("seed", range(3))
def test_any_rows_meet_the_gains_and_get_the_rates_that_they_have_in_the_whole(links, seed):
    changes = {
        "seed": seed,
        "network.links": links,
        "network.scoring_below_noise_db": 30,
        "radio.doppler_hz": 9,
    }
    world, drops, rng = load_study("city", changes).world, range(4, 6), np.random.default_rng(seed)
    rx, tx = rng.random((2, 2 * links)) < 0.3
    whole, part = Region(world, drops, *np.ones((2, 2 * links), bool)), Region(world, drops, rx, tx)
    due = np.flatnonzero(rx[whole.graph.rx] | tx[whole.graph.tx])
    assert np.array_equal([part.graph.rx, part.graph.tx], [whole.graph.rx[due], whole.graph.tx[due]])
    assert np.array_equal(part.true_gains(5, np.arange(len(due))), whole.true_gains(5, due))
    choices, weights = rng.integers(0, 2, 2 * links), rng.random(2 * links)
    expected = np.array(whole.truth(5, weights).outcome(choices)[:2])[:, rx]
    assert np.array_equal(part.truth(5, weights[rx]).outcome(choices)[:2], expected)


def test_a_sample_of_a_large_network_estimates_its_pairs():
    world = load_study("city", {"network.links": 3000}).world
    whole, sample = Region(world, range(1), *np.ones((2, 3000), bool)), world.sample(0)
    assert (sample.edges, sample.pairs) == pytest.approx((len(whole.graph.rx), len(whole.scored.rx)), rel=0.1)
