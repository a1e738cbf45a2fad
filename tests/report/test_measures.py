"""The numbers and verdicts that the report works out for itself."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bpnet
from bpnet.report import answer, curves, tables
from bpnet.report.measures import Measures
from bpnet.report.style import new_figure, wide_scale
from bpnet.results.statistics.means import Estimate


def with_net_rates(measures, **factors):
    """The same run, with these schemes' net rates set to reuse-1's rates times a factor for each drop."""
    changed, base = copy.copy(measures), measures.outcomes[0].rates
    changed.outcomes = [
        replace(each, net_rates=base * np.c_[factors[each.name]]) if each.name in factors else each
        for each in measures.outcomes
    ]
    return changed


def test_without_an_optimum_schemes_are_paired_with_the_baseline(run):
    results = run("femto-onoff", set={"drops": 5, "slots": 12}, schemes=["first-order", "reuse-1"])
    column = tables.answer_table(Measures(results))[1]
    logs = [np.log(results.rates(name)).mean(axis=1) for name in ("first-order", "reuse-1")]
    low, high = 100 * np.exp(stats.ttest_rel(*logs).confidence_interval())
    assert column.title == "Against reuse-1"
    assert column.cells[results.schemes.index("first-order")].interval == f"{low:.1f} to {high:.1f}"


@pytest.mark.slow
def test_net_rates_and_system_utility_agree_with_the_summary(femto):
    for each in Measures(femto).outcomes:
        assert stats.gmean(each.net_rates, axis=None) == pytest.approx(each.entry["net_geomean_rate"])
        assert each.utility.mean() == pytest.approx(5 * np.log(each.entry["geomean_rate"]))


def test_system_utility_with_fixed_weights_counts_the_price_of_power(run):
    utility = {"weights": [1, 2, 3, 4, 5], "price_per_w": 1000}
    (each,) = Measures(run({"drops": 2, "slots": 3, "utility": utility}, schemes=["reuse-1"])).outcomes
    assert each.utility == pytest.approx(each.rates @ [1, 2, 3, 4, 5] - 5 * 1000 * 0.001)


@pytest.mark.slow
def test_the_optimum_wins_nothing_and_is_given_no_cost(femto):
    measures = Measures(femto)
    entrants = {name: entry for name, entry in femto.summary["schemes"].items() if name != "exhaustive"}
    winners = [
        max(entrants, key=lambda name: entrants[name][key]) for key in (measures.key, measures.net_key)
    ]
    assert [finding.scheme.name for finding in answer.findings(measures)] == winners
    assert {column.cells[1].text for column in tables.answer_table(measures)[2:]} == {"\N{EN DASH}"}


@pytest.mark.slow
def test_with_traffic_the_findings_are_about_packets(awkward):
    throughput, queues = answer.findings(Measures(awkward))
    assert throughput.scheme.name == queues.scheme.name == "<script>"
    assert throughput.detail == "Level with $x."
    delivered = awkward.array("<script>", "delivered").sum()
    assert float(throughput.value) == pytest.approx(delivered * 1500 * 8 / 0.04 / 1e6, abs=0.05)


@pytest.mark.parametrize(
    ("factors", "verdict"),
    [([1.1] * 6, "Yes"), ([0.9] * 6, "No"), ([1.0] * 6, "No"), ([2, 0.6] * 3, "Too close to call")],
)
def test_air_time_pays_only_if_the_paired_interval_says_so(femto, factors, verdict):
    baseline, verdicts = answer.worth(with_net_rates(Measures(femto), gaussian=factors))
    assert baseline.name == "reuse-1"
    assert "gaussian" in [each.name for each in verdicts[verdict]]


@pytest.mark.parametrize(
    ("ratio", "sentence"),
    [
        (Estimate(1.1, (1.05, 1.15)), "10.0% above b (paired: 5.0% to 15.0%)."),
        (Estimate(1.1, (0.95, 1.25)), "10.0% above b (paired: \u22125.0% to 25.0%): too close to call."),
        (Estimate(0.8, None), "20.0% below b, in this one drop."),
    ],
)
def test_a_lead_says_how_sure_it_is(ratio, sentence):
    assert answer.lead(ratio, "b") == sentence


def test_every_point_of_a_cdf_lies_on_the_empirical_one_however_many_links(femto):
    measures, rates = Measures(femto), np.random.default_rng(1).exponential(size=(30, 500))
    measures.outcomes = measures.outcomes[:1]
    measures.outcomes[0].measured.rates = rates
    x, y = curves.rate_cdf(measures).axes[0].lines[0].get_data()
    assert len(x) < 500
    assert (x[0], y[0], x[-1], y[-1]) == (rates.min(), 0, rates.max(), 1)
    assert y[1:] == pytest.approx(stats.ecdf(rates.ravel()).cdf.evaluate(x[1:]))


def test_quality_is_plotted_at_each_schemes_cost(femto):
    entry = femto.summary["schemes"]["gaussian"]
    for draw, cost in ((curves.against_bytes, entry["bytes_per_slot"]), (curves.against_rounds, 4)):
        points = [line.get_xydata()[0] for line in draw(Measures(femto)).axes[0].lines]
        for height in (entry["geomean_rate"], entry["net_geomean_rate"]):
            share = 100 * height / femto.summary["schemes"]["exhaustive"]["geomean_rate"]
            assert any(np.allclose(point, (cost, share)) for point in points)


def test_with_traffic_shares_are_of_throughput_and_nothing_is_called_the_optimum(run):
    results = run("femto-queues", set={"drops": 3, "slots": 15}, schemes=["reuse-1", "exhaustive"])
    measures, entries = Measures(results), results.summary["schemes"]
    share = 100 * entries["reuse-1"]["throughput_mbps"] / entries["exhaustive"]["throughput_mbps"]
    column = tables.traffic_table(measures)[2]
    assert (column.title, column.cells[0].text) == ("Share of the per-slot search", f"{share:.1f}")
    assert not any("optimum" in each.title for each in tables.answer_table(measures))
    assert curves.against_rounds(measures).axes[0].get_ylabel() == "Throughput\n(% of the per-slot search)"


@pytest.mark.parametrize("values", [[0, 4600], [-3e27, -5.0, 2.0], [-1e9, -0.5], [0, 1e-7]])
def test_a_wide_scale_holds_its_values_and_keeps_its_ticks_apart(values):
    _, axes = new_figure()
    wide_scale(axes, "x", values, min(abs(value) for value in values if value))
    low, high = axes.get_xlim()
    assert low < min(values) and max(values) < high
    places = axes.xaxis.get_transform().transform(np.array([low, high, *axes.get_xticks()]))
    assert np.diff(places[2:]).min() > (places[1] - places[0]) / 10


def test_a_scheme_that_starves_links_is_no_reference_for_a_geometric_mean(run):
    class OddLinksOnly(bpnet.Tx):
        def decide(self, inbox):
            return self.link % 2

    starving = bpnet.Protocol(OddLinksOnly, bpnet.Rx, name="starving")
    measures = Measures(run({"drops": 3, "utility": {"kind": "log"}}, schemes=[starving, "gaussian"]))
    assert [each.measured.starved for each in measures.outcomes] == [9, 0]
    assert measures.reference.name == "gaussian"
    assert "too many zeros" in answer.findings(measures)[0].detail
