import csv
import hashlib
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import bpnet
from bpnet.protocols.shipped import SHIPPED
from bpnet.results.statistics import means
from bpnet.scenario.shipped import shipped_scenarios


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    changes = {"drops": 6, "slots": 4, "channel.loss": 0.1}
    session = bpnet.Session("local", batch=4)
    return bpnet.run(
        "femto-onoff", set=changes, out=tmp_path_factory.mktemp("run"), session=session, report=False
    )


def rows_of(results, name, scheme):
    with (results.folder / name).open() as file:
        return [row for row in csv.DictReader(file) if row["scheme"] == scheme]


def test_the_summary_follows_from_the_tables(results):
    optimum = stats.gmean([float(row["rate"]) for row in rows_of(results, "rates.csv", "exhaustive")])
    for scheme, entry in results.summary["schemes"].items():
        rates = np.array([float(row["rate"]) for row in rows_of(results, "rates.csv", scheme)])
        np.testing.assert_allclose(rates.reshape(6, 5), results.array(scheme, "rates").mean(axis=1))
        floored = stats.gmean(np.maximum(rates, 1e-9))
        assert entry["geomean_rate"] == pytest.approx(floored)
        assert entry["share_of_optimum"] == pytest.approx(floored / optimum)
        assert entry["mean_sum_rate"] == pytest.approx(rates.sum() / 6)
        assert entry["percentiles"]["50"] == pytest.approx(np.median(rates))
        interval = stats.ttest_1samp(rates.reshape(6, 5).sum(axis=1), 0).confidence_interval()
        assert entry["intervals"]["mean_sum_rate"] == pytest.approx(list(interval))
        assert entry["digest"] == hashlib.sha256(results.choices(scheme).astype("<i4").tobytes()).hexdigest()
        totals = Counter()
        for row in rows_of(results, "messages.csv", scheme):
            totals.update({key: int(row[key]) for key in entry["messages"]})
        assert totals == Counter(entry["messages"])


def test_the_stored_scenario_repeats_the_run(results, tmp_path):
    again = bpnet.run(results.folder / "scenario.toml", out=tmp_path, backend="local", report=False)
    for name in ("scenario.toml", "rates.csv", "messages.csv"):
        assert (again.folder / name).read_text() == (results.folder / name).read_text()


def test_results_are_never_overwritten(results, tmp_path, monkeypatch):
    before = (results.folder / "summary.json").read_text()
    with pytest.raises(bpnet.InputError, match="not empty"):
        bpnet.run("femto-beams", out=results.folder, backend="local")
    assert (results.folder / "summary.json").read_text() == before
    monkeypatch.chdir(tmp_path)
    tiny = {"schemes": {"reuse-1": {}}}
    assert len({bpnet.run(tiny, backend="local", report=False).folder for _ in range(3)}) == 3


@pytest.mark.parametrize("measure", ["geomean_rate", "mean_sum_rate"])
def test_paired_intervals_cover_the_true_share_95_times_in_100(measure):
    rng, covered = np.random.default_rng(1), 0
    truth = 0.8 if measure == "geomean_rate" else 0.8 * np.exp(0.2**2 / 2)
    for _ in range(600):
        reference = rng.lognormal(1, 0.5, (40, 3))
        low, high = means.share(reference * 0.8 * rng.lognormal(0, 0.2, (40, 3)), reference, measure).interval
        covered += low < truth < high
    assert 0.92 < covered / 600 < 0.98


@pytest.mark.parametrize("scenario", shipped_scenarios())
@pytest.mark.slow
def test_every_shipped_scenario_runs_every_shipped_protocol_or_refuses_with_the_reason(scenario, tmp_path):
    changes = {"drops": 1, "slots": 1, **({"network.links": 60} if scenario == "city" else {})}
    changes |= {"channel.latency_ms": 0, "network.rings": 0} if scenario.startswith("cells") else {}
    refused = set()
    for protocol in [*SHIPPED, "exhaustive", "central"]:
        try:
            results = bpnet.run(
                scenario,
                set=changes,
                schemes=[protocol],
                out=tmp_path / protocol,
                backend="local",
                report=False,
            )
            assert np.isfinite(results.rates(protocol)).all()
        except bpnet.InputError as error:
            assert any(
                reason in str(error)
                for reason in (
                    "too large",
                    "joint choices",
                    "cannot run on this problem: ",
                    "on the air",
                    "On the air",
                )
            )
            assert not (tmp_path / protocol).exists()
            refused.add(protocol)
    assert not refused & {"reuse-1", "serving-only", "central"}
    assert not refused & {"gaussian", "first-order", "accord", "benefit"}


def test_rates_that_may_serve_empty_queues_get_no_share_of_the_optimum(tmp_path):
    scenario = {"traffic": {"arrival_mbps": 1.0}, "schemes": {"exhaustive": {}, "reuse-1": {}}}
    summary = bpnet.run(scenario, out=tmp_path, backend="local", report=False).summary
    assert summary["schemes"]["reuse-1"]["share_of_optimum"] is None
