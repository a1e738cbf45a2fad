import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import bpnet
from bpnet.emulator import batches
from bpnet.errors import InputError
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.plugins import make_scheme
from bpnet.trials.ranking import best_settings, records
from bpnet.trials.ranking.cases import DENSE, IDEAL, build_cases
from bpnet.trials.ranking.leaderboard import REFERENCE_NAMES, Leaderboard
from bpnet.trials.ranking.playing import Entrant, SchemeResult
from bpnet.trials.ranking.run import SEED, _carry_out, run_ranking


def case_called(name):
    return build_cases([name], SEED, None, None, quick=True)[0]


def runs_of(ranking, case):
    return {(run["protocol"], run["rounds"]): run for run in ranking["cases"][case]["runs"]}


def test_its_figures_are_those_of_a_plain_run(tmp_path):
    ranking, folder = run_ranking(
        cases=["femto-beams"], schemes=["accord", "fplinq"], quick=True, out=tmp_path / "a"
    )
    plain = bpnet.run(
        "femto-beams",
        set={"seed": SEED, "drops": 4, "schemes.accord.rounds": 2},
        schemes=["accord", "exhaustive"],
        out=tmp_path / "b",
        report=False,
        backend="local",
    ).summary["schemes"]["accord"]
    run = runs_of(ranking, "femto-beams")["accord", 2]
    assert run["quality"]["value"] == pytest.approx(plain["share_of_optimum"])
    assert run["quality"]["interval"] == pytest.approx(plain["intervals"]["share_of_optimum"])
    assert run["bytes"]["value"] == pytest.approx(plain["bytes_per_slot"])
    assert "cannot choose beams" in ranking["cases"]["femto-beams"]["refusals"]["fplinq"]
    assert json.loads((folder / "ranking.json").read_text())["format"] == 1
    with (folder / "ranking.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["rounds"] == "2")
    assert float(row["quality"]) == run["quality"]["value"]


def test_the_four_link_case_has_its_known_optimum(tmp_path):
    (run,) = _carry_out([Entrant(case_called("four-link"), "best", "exhaustive", tmp_path).play({})], None)
    assert run.rates[0].sum() == pytest.approx(4.655982, abs=1e-6)


def test_a_peer_gets_the_rounds_that_accords_bytes_would_buy(tmp_path):
    ranking, _ = run_ranking(cases=["d2d-50"], schemes=["accord", "fplinq"], quick=True, out=tmp_path)
    budget = runs_of(ranking, "d2d-50")["accord", SHIPPED["accord"].rounds]["bytes"]["value"]
    spent = [
        run["bytes"]["value"] for (name, _), run in runs_of(ranking, "d2d-50").items() if name == "fplinq"
    ]
    assert any(0.9 < each / budget <= records.SLACK for each in spent)
    assert [target["what"] for target in ranking["targets"]] == ["share of FPLinQ as published"]
    assert "--dense" not in " ".join(ranking["notes"])


def test_the_ranking_is_the_same_on_ray(tmp_path, ray_session):
    settings = {
        "cases": ["femto-air", "d2d-50", "twins"],
        "schemes": ["accord", "itlinq", "exact"],
        "quick": True,
    }
    local, _ = run_ranking(**settings, out=tmp_path / "local")
    assert run_ranking(**settings, out=tmp_path / "ray", session=ray_session)[0] == local
    assert "too large" in local["cases"]["d2d-50"]["refusals"]["exact"]


def test_resuming_plays_only_what_has_changed(tmp_path, monkeypatch):
    settings = {"cases": ["twins"], "schemes": ["itlinq"], "quick": True, "out": tmp_path}
    first, _ = run_ranking(**settings)
    with pytest.raises(InputError, match="resume=True"):
        run_ranking(**settings)
    played, unfold = [], batches.unfold
    monkeypatch.setattr(batches, "unfold", lambda task, *rest: played.append(task) or unfold(task, *rest))
    assert run_ranking(**settings, resume=True)[0] == first
    assert not played
    saved = sorted(tmp_path.glob("runs/twins/*"))
    saved[0].write_bytes(saved[0].read_bytes()[:40])
    assert run_ranking(**settings, resume=True)[0] == first
    assert len(played) == 1
    run_ranking(**settings, resume=True, seed=5)
    assert len(played) == 1 + len(saved)


def test_every_entry_has_valid_settings_and_accord_has_only_its_defaults():
    twins = case_called("twins")
    for case in [
        *build_cases([n for n in IDEAL if n not in DENSE], 1, None, None, False),
        *(replace(twins, name=n) for n in DENSE),
    ]:
        for name, protocol in SHIPPED.items():
            for rounds in best_settings.ladder(case, name, protocol):
                settings = best_settings.settings_for(case, name, protocol, rounds)
                assert make_scheme(name, protocol, settings).rounds == rounds
                assert name != "accord" or settings == {"rounds": rounds}
        assert SHIPPED["accord"].rounds in best_settings.ladder(case, "accord", SHIPPED["accord"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cases": ["d2d"]}, "d2d-50"),
        ({"cases": ["dense-10"]}, "mixed-monotonic"),
        ({"schemes": ["gibs"]}, "gibbs"),
        ({"schemes": ["gibbs.py"]}, "Rename"),
        ({"seed": -1}, "seed"),
        ({"resume": True, "out": None}, "`out=`"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(settings, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run_ranking(**{"out": tmp_path / "out", **settings})
    assert not list(tmp_path.iterdir())


def made_up(name, rounds, sum_rates, sent):
    rates = np.array(sum_rates, float) * np.ones(4)
    scheme = make_scheme(name, name, {"rounds": rounds})
    return SchemeResult(scheme, {}, rates[:, None], np.full(4, float(sent)), *np.zeros((3, 4)))


def leaderboard_of(case, *runs):
    leaderboard = Leaderboard(case_called(case), np.ones((4, 1)))
    for run in runs:
        leaderboard.runs.setdefault(run.scheme.name, []).append(run)
    leaderboard.accord = leaderboard.at("accord", 12)
    return leaderboard


@pytest.mark.parametrize(
    ("accord", "gibbs_bytes", "expected"),
    [
        (1.04, 500, [("pass", True), ("pass", True)]),
        (1.04, 100, [("pass", True), ("miss", True)]),
        (1.02, 500, [("miss", True), ("pass", True)]),
        ([0.9, 1.2, 1.0, 1.08], 100, [("pass", False), ("miss", False)]),
    ],
)
def test_targets_pass_and_miss(accord, gibbs_bytes, expected):
    rivals = [made_up(name, 4, 1.0, 50) for name in REFERENCE_NAMES]
    leaderboard = leaderboard_of(
        "d2d-50", made_up("accord", 12, accord, 100), *rivals, made_up("gibbs", 99, 1.05, gibbs_bytes)
    )
    assert [(t["verdict"], t["certain"]) for t in records.targets({"d2d-50": leaderboard})] == expected


def test_twins_miss_if_one_run_has_both_on():
    accord = replace(made_up("accord", 12, 1, 1), rates=np.array([[6.0, 0], [0, 6], [1, 1], [6, 0]]))
    (target,) = records.targets({"twins": leaderboard_of("twins", accord)})
    assert (target["measured"]["value"], target["verdict"]) == (0.75, "miss")


def test_annealing_is_compared_with_the_best_bp_in_as_many_rounds():
    bp = [made_up("gaussian", 4, 0.8, 9), made_up("exact", 4, 0.9, 9), made_up("exact", 12, 0.99, 27)]
    gibbs = [
        made_up("gibbs", rounds, quality, rounds) for rounds, quality in ((4, 0.6), (8, 0.91), (12, 0.95))
    ]
    four, twelve = records.annealing(leaderboard_of("d2d-50", *bp, *gibbs))
    assert (four["protocol"], four["matched_by"]["rounds"]) == ("exact", 8)
    assert four["over_gibbs"]["value"] == pytest.approx(1.5)
    assert twelve["matched_by"] is None
