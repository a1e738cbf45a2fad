import csv

import numpy as np
import pytest

import bpnet
from bpnet.emulator import batches
from bpnet.errors import InputError
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.plugins import make_scheme
from bpnet.scenario.shipped import shipped_cases
from bpnet.trials.ranking import records
from bpnet.trials.ranking.cases import load_case
from bpnet.trials.ranking.leaderboard import Leaderboard
from bpnet.trials.ranking.playing import SchemeResult

QUICK = {"quick": True, "backend": "local", "report": False}


def runs_of(ranking, case):
    return {(run["protocol"], run["rounds"]): run for run in ranking.summary["cases"][case]["runs"]}


def test_its_figures_are_those_of_a_plain_run(tmp_path):
    ranking = bpnet.rank("femto-beams", schemes=["accord", "fplinq"], out=tmp_path / "a", **QUICK)
    run = runs_of(ranking, "femto-beams")["accord", 2]
    plain = bpnet.run(
        "femto-beams",
        set={"seed": 77, "drops": 4, "schemes.accord": run["settings"]},
        schemes=["accord", "exhaustive"],
        out=tmp_path / "b",
        report=False,
        backend="local",
    ).summary["schemes"]["accord"]
    assert run["quality"]["value"] == pytest.approx(plain["share_of_optimum"])
    assert run["quality"]["interval"] == pytest.approx(plain["intervals"]["share_of_optimum"])
    assert run["bytes"]["value"] == pytest.approx(plain["bytes_per_slot"])
    assert "cannot choose beams" in ranking.summary["cases"]["femto-beams"]["refusals"]["fplinq"]
    assert (ranking.summary["format"], ranking.summary["targets"]) == (1, [])
    with (ranking.folder / "ranking.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["rounds"] == "2")
    assert float(row["quality"]) == run["quality"]["value"]


def test_the_four_link_case_has_its_known_optimum(tmp_path):
    best, *_ = bpnet.rank("four-link", schemes=["exhaustive"], out=tmp_path, **QUICK).table()
    assert (best["delivered_mbps"] / 5, best["free"]) == (pytest.approx(4.655982, abs=1e-6), True)


def test_a_peer_gets_the_rounds_that_accords_bytes_would_buy(tmp_path):
    runs = runs_of(bpnet.rank("d2d-50", schemes=["accord", "fplinq"], out=tmp_path, **QUICK), "d2d-50")
    budget = runs["accord", SHIPPED["accord"].rounds]["bytes"]["value"]
    spent = [run["bytes"]["value"] for (name, _), run in runs.items() if name == "fplinq"]
    assert any(0.9 < each / budget <= records.SLACK for each in spent)


def test_the_ranking_and_its_search_are_the_same_on_ray(tmp_path, ray_session):
    own = {"drops": 3, "slots": 10, "channel": {"medium": "air"}, "case": {"trials": 12}}
    settings = {"cases": [own, "d2d-50"], "schemes": ["itlinq", "exact"], "quick": True, "report": False}
    local = bpnet.rank(**settings, out=tmp_path / "local", backend="local").summary
    assert bpnet.rank(**settings, out=tmp_path / "ray", session=ray_session).summary == local
    assert "too large" in local["cases"]["d2d-50"]["refusals"]["exact"]


def test_resuming_plays_only_what_has_changed(tmp_path, monkeypatch):
    settings = {"cases": ["twins"], "schemes": ["itlinq"], "out": tmp_path, **QUICK}
    first = bpnet.rank(**settings).summary
    with pytest.raises(InputError, match="resume=True"):
        bpnet.rank(**settings)
    played, unfold = [], batches.unfold
    monkeypatch.setattr(batches, "unfold", lambda task, *rest: played.append(task) or unfold(task, *rest))
    assert bpnet.rank(**settings, resume=True).summary == first
    assert not played
    saved = sorted(tmp_path.glob("runs/twins/*"))
    saved[0].write_bytes(saved[0].read_bytes()[:40])
    assert bpnet.rank(**settings, resume=True).summary == first
    assert len(played) == 1
    bpnet.rank(**settings, resume=True, seed=5)
    assert len(played) == 1 + len(saved)


def test_a_changed_scenario_is_played_again_and_never_takes_a_shipped_cases_settings(tmp_path):
    def rank(noise_dbm):
        text = shipped_cases()["twins"].read_text().replace("noise_dbm = 10", f"noise_dbm = {noise_dbm}")
        (file := tmp_path / "twins.toml").write_text(text)
        (tmp_path / "twins.csv").write_text("1,1\n1,1\n")
        return runs_of(
            bpnet.rank(file, schemes=["accord"], out=tmp_path / "out", resume=True, **QUICK), "twins"
        )

    for noise_dbm, snr in ((10, 100), (0, 1000)):
        runs = rank(noise_dbm)
        assert [rounds for name, rounds in runs if name == "accord"] == [2, 4, 12]
        assert runs["accord", 12]["delivered_mbps"]["value"] == pytest.approx(5 * np.log2(1 + snr))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cases": ["d2d"]}, "d2d-50"),
        ({"cases": [3]}, "cases must be"),
        ({"cases": [{}, {"drops": 2}]}, "Two cases"),
        ({"cases": ["dense-10"]}, "mixed-monotonic"),
        ({"cases": "twins", "schemes": ["gibs"]}, "gibbs"),
        ({"cases": "twins", "schemes": ["gibbs.py"]}, "Rename"),
        ({"cases": "twins", "schemes": [3]}, "no protocol '3'"),
        ({"seed": -1}, "seed"),
        ({"cases": "twins", "resume": True, "out": None}, "`out=`"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(settings, words, tmp_path):
    with pytest.raises(InputError, match=words):
        bpnet.rank(**{"out": tmp_path / "out", **settings})
    assert not list(tmp_path.iterdir())


def made_up(name, rounds, sum_rates, sent=0):
    rates = np.array(sum_rates, float)[:, None]
    scheme = make_scheme(name, name, {"rounds": rounds})
    return SchemeResult(scheme, {}, rates, np.full(len(rates), float(sent)), *np.zeros((3, len(rates))))


def leaderboard_of(*runs):
    leaderboard = Leaderboard(load_case({"network": {"links": 1}}, {}), made_up("reuse-1", 0, [1] * 4))
    for run in runs:
        leaderboard.runs.setdefault(run.scheme.name, []).append(run)
    return leaderboard


def test_a_scheme_on_a_few_easy_drops_is_not_put_first():
    runs = [
        made_up("exact", 1, [7, 7]),
        made_up("gibbs", 1, [8, 8, 1, 1]),
        made_up("itlinq", 1, [4, 4, 1, 1]),
    ]
    assert [run.scheme.name for run in leaderboard_of().in_order(runs)] == ["gibbs", "exact", "itlinq"]


def test_annealing_is_compared_with_the_best_bp_in_as_many_rounds():
    bp = [("gaussian", 4, 0.8), ("exact", 4, 0.9), ("exact", 12, 0.99)]
    gibbs = [("gibbs", 4, 0.6), ("gibbs", 8, 0.91), ("gibbs", 12, 0.95)]
    runs = (made_up(name, rounds, [quality] * 4) for name, rounds, quality in (*bp, *gibbs))
    four, twelve = records.annealing(leaderboard_of(*runs))
    assert (four["protocol"], four["matched_by"]["rounds"]) == ("exact", 8)
    assert four["over_gibbs"]["value"] == pytest.approx(1.5)
    assert twelve["matched_by"] is None
