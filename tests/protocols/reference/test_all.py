"""What every peer must do."""

import numpy as np
import pytest

import bpnet
from bpnet.errors import InputError
from bpnet.protocols.reference import REFERENCE_ALGORITHMS

NAMES = [peer.name for peer in REFERENCE_ALGORITHMS]
every_peer = pytest.mark.parametrize("name", NAMES)


def solve(gains, name, rounds=10, **settings):
    return bpnet.solve(gains, protocol=name, rounds=rounds, **{"backend": "local", **settings})


def crowded(instances=30, links=5):
    return 10 ** (np.random.default_rng(5).normal(2, 1, (instances, links, links)) + np.eye(links))


@every_peer
def test_a_lone_link_takes_full_power(name):
    assert solve([[3.0]], name, levels=3).choices.tolist() == [[2]]


@every_peer
@pytest.mark.parametrize("utility", ["sum-rate", "log", "alpha-fair"])
@pytest.mark.parametrize("bits", [64, 8])
def test_zero_gains_weights_and_powers_are_served(name, utility, bits):
    gains = crowded() * 10 ** np.random.default_rng(0).uniform(-30, 20, (30, 1, 1))
    gains[::2, 0, 0] = gains[::3, 1] = gains[::5, :, 2] = gains[7] = 0
    settings = {
        "weights": [1, 1, 0, 1e-9, 1e9],
        "power": [1, 2, 1, 0, 1],
        "channel": {"precision_bits": bits},
    }
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        found = solve(gains, name, 30, levels=3, utility=utility, **settings)
    assert np.isfinite(found.utility).all()


@every_peer
def test_a_link_without_weight_makes_way(name):
    assert solve(np.full((2, 2), 100.0), name, 20, weights=[0, 1]).choices.tolist() == [[0, 1]]


@every_peer
def test_log_utility_silences_nobody(name):
    assert solve(crowded(), name, 30, utility="log", levels=3).rates.min() > 0


@every_peer
def test_links_may_have_different_candidates(name):
    sets = [[[0.0], [1.0]], [[0.0], [0.5], [2.0]], [[0.3]]]
    gains = np.array([[1e4, 1e-3, 1e-3], [1e-3, 1e4, 1e-3], [1e-3, 1e-3, 1e4]])
    problem = bpnet.Problem(candidates=sets, mixing=gains[..., None, None], noise=1)
    assert solve(problem, name).choices.tolist() == [[1, 2, 0]]


@every_peer
def test_a_tx_that_hears_nothing_serves_its_own_link(name):
    assert solve(crowded(), name, channel={"loss": 1.0}).choices.all()


@every_peer
@pytest.mark.parametrize("resend", [False, True])
@pytest.mark.parametrize("channel", [{"loss": 0.2}, {"delay_rounds": 2, "delay_probability": 0.5}])
def test_it_beats_full_power_on_a_poor_channel(name, channel, resend):
    found = solve(crowded(), name, 20, channel=channel, options={"resend": resend})
    assert found.utility.mean() > 1.15 * solve(crowded(), "reuse-1", None).utility.mean()


@pytest.mark.parametrize("name", ["flashlinq", "itlinq"])
def test_resending_makes_good_every_loss(name):
    lossy = solve(crowded(), name, 30, channel={"loss": 0.3}, options={"resend": True})
    np.testing.assert_array_equal(lossy.choices, solve(crowded(), name, 30).choices)


@every_peer
@pytest.mark.parametrize("utility", ["sum-rate", "log"])
def test_batches_and_hosts_change_nothing(name, utility):
    sessions = (bpnet.Session("local"), bpnet.Session("local", batch=1, actors=5))
    settings = {"levels": 5, "utility": utility, "channel": {"loss": 0.1}}
    together, apart = (solve(crowded(3, 10), name, 6, session=each, **settings) for each in sessions)
    np.testing.assert_array_equal(together.choices, apart.choices)
    assert together.messages == apart.messages


@every_peer
def test_beams_are_served_or_refused_with_the_reason(name, tmp_path):
    def run():
        schemes = [name, "serving-only"]
        return bpnet.run(
            "femto-beams", set={"drops": 20}, schemes=schemes, out=tmp_path, report=False, backend="local"
        ).summary["schemes"]

    if name in ("pricing", "gibbs"):
        schemes = run()
        assert schemes[name]["geomean_rate"] > 1.2 * schemes["serving-only"]["geomean_rate"]
    else:
        with pytest.raises(InputError, match="cannot choose beams"):
            run()


def test_signed_interference_is_refused():
    problem = bpnet.Problem(
        candidates=np.eye(2), mixing=np.ones((2, 2, 2, 2)), noise=[1, 0], rate=lambda at: at.signal[..., 0]
    )
    with pytest.raises(InputError, match="a power in each band"):
        solve(problem, "fplinq")
