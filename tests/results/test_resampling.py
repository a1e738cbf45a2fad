import numpy as np
import pytest
from scipy.stats import norm

from bpnet.results.statistics.resampling import pooled, pooled_ratio


def clustered(rng, drops=30, links=8):
    """Standard log-normal rates, most of whose spread is shared by the links of a drop."""
    return np.exp(0.8 * rng.normal(size=(drops, 1)) + 0.6 * rng.normal(size=(drops, links)))


def test_intervals_cover_the_truth_when_the_links_of_a_drop_go_together():
    rng = np.random.default_rng(5)
    truths = {
        "percentile_20": np.exp(norm.ppf(0.2)),
        "percentile_50": 1.0,
        "worst_fifth_mean_rate": np.exp(0.5) * norm.cdf(norm.ppf(0.2) - 1) / 0.2,
    }
    trials = [pooled(clustered(rng)) for _ in range(200)]
    for name, truth in truths.items():
        covered = np.mean([each[name].interval[0] <= truth <= each[name].interval[1] for each in trials])
        assert 0.9 <= covered <= 0.99, name


def test_copies_of_the_links_add_no_confidence():
    rates = clustered(np.random.default_rng(1), links=5)
    once, copied = (pooled(each)["worst_fifth_mean_rate"] for each in (rates, rates.repeat(4, axis=1)))
    assert copied.interval == pytest.approx(once.interval)


def test_a_ratio_is_paired_and_one_drop_has_no_interval():
    rates = clustered(np.random.default_rng(2))
    assert pooled_ratio(2 * rates, rates, "percentile_5") == (2, (2, 2))
    assert pooled_ratio(rates, 0 * rates, "percentile_5") is None
    assert pooled(rates[:1])["percentile_50"] == (np.median(rates[0]), None)
