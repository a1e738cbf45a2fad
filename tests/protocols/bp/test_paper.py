"""What the paper, and the mathematics behind it, say must hold."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logsumexp

import bpnet
from bpnet.protocols.bp.beliefs import rule

solve = partial(bpnet.solve, backend="local")
THREE = ("exact", "gaussian", "first-order")


def random_gains(seed, links, density=1.0):
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.uniform(-1, 2.5, (links, links))
    return gains * ((rng.random((links, links)) < density) | np.eye(links, dtype=bool))


def random_tree(seed, links=6):
    """Each link after the first shares one cross edge, in either direction, with an earlier one."""
    rng = np.random.default_rng(seed)
    gains = np.diag(10 ** rng.uniform(0, 2, links))
    for link in range(1, links):
        gains[tuple(rng.permutation([link, rng.integers(link)]))] = 10 ** rng.uniform(0, 2)
    return gains


def enumerate_sum_rates(gains, sets):
    powers = np.array(list(product(*sets)))
    signal = powers * gains.diagonal()
    rates = np.log2(1 + signal / (1 + powers @ gains.T - signal))
    return rates.sum(axis=1).reshape([len(each) for each in sets])


@pytest.mark.parametrize("seed", range(8))
def test_exact_bp_gives_true_marginals_on_a_tree(seed):
    gains, u = random_tree(seed), 0.7
    sets = [np.linspace(0, 1, 2 + (seed + link) % 3) for link in range(6)]
    problem = bpnet.Problem(
        candidates=[each[:, None] for each in sets], mixing=gains[..., None, None], noise=1
    )
    scores = solve(problem, protocol="exact", rounds=12, options={"u": u, "damping": 0}).scores[0]
    total = enumerate_sum_rates(gains, sets)
    for link, candidates in enumerate(sets):
        marginal = logsumexp(u * total, axis=tuple(k for k in range(6) if k != link)) / u
        np.testing.assert_allclose(scores[link, : len(candidates)], marginal - marginal.max(), atol=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_max_sum_finds_the_optimum_of_a_tree(seed):
    gains = random_tree(100 + seed)
    solution = solve(gains, levels=3, protocol="exact", rounds=12, options={"u": np.inf, "damping": 0})
    assert solution.utility[0] == pytest.approx(enumerate_sum_rates(gains, [[0, 0.5, 1]] * 6).max())


@pytest.mark.parametrize("seed", range(6))
def test_transmissions_equal_the_closed_forms(seed):
    links, rounds = 3 + seed, 1 + seed % 4
    gains = random_gains(seed, links, density=0.6)
    edges = np.count_nonzero(gains)
    strong = np.count_nonzero(gains >= gains.diagonal()[:, None]) - links
    for protocol in THREE:
        sent = solve(gains, protocol=protocol, rounds=rounds).messages
        broadcasts, unicasts, heard = 0, 2 * edges * rounds, 0
        if protocol == "first-order":
            broadcasts, unicasts, heard = 2 * links * rounds, (links + strong) * (2 * rounds - 1), unicasts
        assert (sent["broadcasts"], sent["unicasts"], sent["received"]) == (
            broadcasts,
            unicasts,
            heard + unicasts,
        )
        # Two doubles take 18 bytes and one takes 10, after a header of 5 bytes, or 4 for a broadcast.
        assert sent["bytes"] == 23 * unicasts + (22 + 14) * broadcasts // 2


@pytest.mark.parametrize("protocol", ["gaussian", "first-order"])
def test_a_soft_cqi_gives_the_same_scores_as_the_table_in_fewer_numbers(protocol):
    table, cqi = (
        solve(random_gains(1, 4), levels=5, protocol=protocol, options={"serving": serving})
        for serving in ("table", "cqi")
    )
    np.testing.assert_allclose(cqi.scores, table.scores, atol=1e-10)
    assert table.messages["numbers"] - cqi.messages["numbers"] == 4 * 4 * (5 - 2)


def test_first_order_with_only_strong_edges_is_gaussian():
    gains = random_gains(2, 5)
    strong = solve(gains, levels=3, protocol="first-order", options={"strong_below_db": np.inf})
    np.testing.assert_allclose(strong.scores, solve(gains, levels=3, protocol="gaussian").scores, atol=1e-10)


@pytest.mark.parametrize("interference", ["normal", "lognormal"])
@pytest.mark.parametrize("curvature", ["off", "paper", "full"])
def test_weak_tables_are_the_taylor_terms_of_the_log_partition_function(interference, curvature):
    """TX 1 has no signal of its own, so its score is the weak table from RX 0 alone."""
    u, serving, cross, levels = 2.0, 40.0, 3.0, np.linspace(0, 1, 4)
    nodes, weights = hermegauss(9)
    s, v = cross * levels.mean(), cross**2 * levels.var()

    def log_partition(mean):
        sigma = np.sqrt(np.log1p(v / mean**2))
        z = np.maximum(0, mean + np.sqrt(v) * nodes)
        z = z if interference == "normal" else mean * np.exp(sigma * nodes - sigma**2 / 2)
        return logsumexp(u * np.log2(1 + serving * levels[:, None] / (1 + z)), b=weights) / u

    below, here, above = (log_partition(s + step) for step in (-1e-4, 0, 1e-4))
    d1, d2, z = (above - below) / 2e-4, (above - 2 * here + below) / 1e-8, cross * levels
    table = {"off": d1 * z, "paper": (d1 - d2 * s) * z, "full": (d1 - d2 * s) * z + d2 * z**2 / 2}[curvature]
    options = {"u": u, "interference": interference, "curvature": curvature}
    solution = solve([[serving, cross], [0, 0]], levels=4, protocol="first-order", rounds=1, options=options)
    np.testing.assert_allclose(solution.scores[0, 1], table - table.max(), atol=1e-4)


@pytest.mark.parametrize("entries", [1, 2, 4, 5, 12])
def test_quadrature_has_the_moments_of_a_standard_normal(entries):
    nodes, weights = rule(entries)
    assert weights.min() > 0
    assert len(weights) <= 81
    np.testing.assert_allclose(weights @ nodes, 0, atol=1e-12)
    np.testing.assert_allclose(nodes.T @ (weights[:, None] * nodes), np.eye(entries), atol=1e-12)


@pytest.mark.parametrize("u", [0.01, 1, 1e3, 1e6])
@pytest.mark.parametrize("utility", ["sum-rate", "log"])
@pytest.mark.parametrize(
    ("protocol", "options"),
    [
        ("exact", {}),
        ("gaussian", {"interference": "normal"}),
        ("gaussian", {}),
        ("first-order", {"interference": "normal"}),
        ("first-order", {}),
        ("first-order", {"curvature": "full"}),
    ],
)
def test_scores_stay_finite_over_150_db_and_a_lone_link_transmits(protocol, options, utility, u):
    gains = 10 ** np.random.default_rng(5).uniform(-15, 0, (20, 5, 5))
    gains[:, 4, :4] = gains[:, :4, 4] = 0
    gains[:, 4, 4] = 1e-9
    solution = solve(
        gains, noise=1e-13, levels=3, utility=utility, protocol=protocol, options={**options, "u": u}
    )
    assert np.isfinite(solution.scores).all()
    assert (solution.choices[:, 4] == 2).all()


@pytest.mark.parametrize("protocol", THREE)
def test_the_scores_of_a_single_link_are_its_utilities(protocol):
    rates = np.log2(1 + 7 * np.linspace(0, 1, 3))
    np.testing.assert_allclose(solve([[7.0]], levels=3, protocol=protocol).scores[0, 0], rates - 3, atol=1e-9)


@pytest.mark.parametrize("protocol", THREE)
def test_a_tx_that_hears_nothing_serves_its_own_link(protocol):
    solution = solve(random_gains(3, 4), levels=3, protocol=protocol, channel={"loss": 1.0})
    assert solution.choices.tolist() == [[2, 2, 2, 2]]
    assert solution.messages["received"] == 0


@pytest.mark.parametrize("protocol", THREE)
def test_identical_links_decide_alike(protocol):
    first, second = solve([[100, 100], [100, 100]], protocol=protocol).choices[0]
    assert first == second


def test_a_huge_penalty_for_silence_does_not_blur_the_other_scores():
    solution = solve([[7.0]], levels=5, utility="alpha-fair", alpha=5, protocol="gaussian")
    assert solution.choices.tolist() == [[4]]


@pytest.mark.parametrize(
    ("protocol", "size"), [("exact", r"10\^9.0 numbers"), ("exhaustive", r"10\^9.0 joint")]
)
def test_too_much_work_is_refused_with_its_size_and_an_alternative(protocol, size):
    with pytest.raises(bpnet.InputError, match=f"{size}.*'accord'"):
        bpnet.solve(np.ones((30, 30)), protocol=protocol)


@pytest.mark.parametrize(
    ("scenario", "changes", "gaussian", "first_order"),
    [
        ("femto-onoff", {"drops": 40}, 0.90, 0.79),
        ("femto-subbands", {"drops": 30}, 0.83, 0.79),
        ("femto-beams", {}, 0.90, 0.83),
    ],
)
@pytest.mark.slow
def test_the_three_studies_come_near_the_optimum(scenario, changes, gaussian, first_order, tmp_path):
    schemes = ["exhaustive", "gaussian", "first-order"]
    results = bpnet.run(scenario, set=changes, schemes=schemes, out=tmp_path, backend="local", report=False)
    assert gaussian <= results.summary["schemes"]["gaussian"]["share_of_optimum"] < 1
    assert first_order <= results.summary["schemes"]["first-order"]["share_of_optimum"] < 1


@pytest.mark.parametrize("baseline", ["serving-only", "reuse-1"])
def test_a_baseline_aims_its_beam_at_its_own_rx_even_under_a_capped_rate(baseline, tmp_path):
    capped, free = (
        bpnet.run(
            "femto-beams",
            set={"drops": 10, "rate.cap_bps_per_hz": cap},
            schemes=[baseline],
            out=tmp_path / str(cap),
            backend="local",
            report=False,
        ).choices(baseline)
        for cap in (2, np.inf)
    )
    np.testing.assert_array_equal(capped, free)
    assert free.any()
