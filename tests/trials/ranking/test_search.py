import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import bpnet
from bpnet.errors import InputError, RunError
from bpnet.trials.ranking.best_settings import read_settings
from bpnet.trials.ranking.cases import WITH_OVERHEAD, overhead_case, search_case
from bpnet.trials.ranking.plans import works_of
from bpnet.trials.ranking.run import run_ranking, run_tuning
from bpnet.trials.ranking.search import BITS, PERIOD, RATE, ROUNDS, SettingsSearch, axes_of

QUICK = {"cases": ["femto-air"], "quick": True}
FRAGILE = """
from bpnet.protocols.reference.yielding import FLASHLINQ

class FragileTx(FLASHLINQ.tx):
    def start(self):
        assert self.rounds == {rounds}, "needs other rounds"
        super().start()

protocol = FLASHLINQ.changed(tx=FragileTx, rounds=5)
"""


def delivered(settings, fading_slots):
    """A closed form in which more rounds pay only together with a longer period."""
    took_ms = settings[ROUNDS] * (0.1 + 0.4 * settings[BITS] / settings[RATE])
    quality = (1 - 0.5 / settings[ROUNDS]) * math.exp(-((settings[RATE] / 60) ** 4) - 4 / settings[BITS] ** 2)
    fresh = 1 / (1 + settings[PERIOD] / fading_slots)
    return max(quality * fresh * (1 - took_ms / settings[PERIOD]), 1e-9), took_ms


@pytest.mark.parametrize("fading_slots", [5, 50, 2000])
def test_the_search_finds_what_enumeration_does(fading_slots):
    case, protocol = search_case("femto-air", quick=False), bpnet.Protocol(*_nodes())

    def play(settings):
        rate, took_ms = delivered(settings, fading_slots)
        (run,) = yield [
            lambda then: then(SimpleNamespace(rates=np.array([[rate]]), coordination_ms=np.array([took_ms])))
        ]
        return run

    found = []
    search = SettingsSearch(SimpleNamespace(case=case, play=play), protocol, print)
    assert not list(works_of(search.plan(), lambda result: found.append(result) or ()))
    axes = {axis.key: axis.values for axis in axes_of(case, protocol)}
    grid = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    best = max(delivered(settings, fading_slots)[0] for settings in grid)
    assert delivered(found[0].settings, fading_slots)[0] == pytest.approx(best, rel=0.003)


def _nodes():
    flashlinq = bpnet.protocol("flashlinq")
    return flashlinq.tx, flashlinq.rx


@pytest.mark.parametrize(
    ("name", "option", "some"),
    [
        ("on", bpnet.Option(True), [True, False]),
        ("law", bpnet.Option("b", choices=("a", "b", "c")), ["b", "a", "c"]),
        ("file", bpnet.Option("weights.npz"), ["weights.npz"]),
        ("plans", bpnet.Option(3, least=1, most=16), [1, 2, 3, 6, 12, 16]),
        ("share", bpnet.Option(0.7, above=0, most=1), [0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0]),
        ("gap_db", bpnet.Option(0.0, least=0, below=9), [0.0, 3.0, 6.0]),
        ("u", bpnet.Option(math.inf, above=0), [math.inf]),
    ],
)
def test_an_option_is_searched_within_its_declared_range(name, option, some):
    axes = axes_of(search_case("femto-air", True), bpnet.Protocol(*_nodes(), options={name: option}))
    assert {axis.key: list(axis.values) for axis in axes}[name] == some


def test_no_search_meets_the_drops_that_are_reported():
    for name in WITH_OVERHEAD:
        searched = search_case(name, quick=False)
        assert not set(searched.drops) & set(overhead_case(name, searched.world.seed, quick=False).drops)


@pytest.mark.slow
def test_a_users_copy_gets_the_settings_that_tuning_gives_the_original(tmp_path):
    (tmp_path / "mine.py").write_text("import bpnet\nprotocol = bpnet.protocol('itlinq').changed()")
    ranking, _ = run_ranking(**QUICK, schemes=[str(tmp_path / "mine.py")], out=tmp_path / "ranked")
    runs = {run["protocol"]: run for run in ranking["cases"]["femto-air"]["runs"]}
    assert len(runs) == 3
    assert runs["reuse-1"]["quality"]["value"] < runs["mine"]["quality"]["value"]

    file = tmp_path / "settings.csv"
    file.write_text(
        "case,scheme,drops,score,settings\ncity-air,gibbs,1,2.5,rounds=3\nfemto-air,itlinq,1,0,rounds=9"
    )
    run_tuning(file, **QUICK, schemes=["itlinq"], out=tmp_path / "tuned")
    assert read_settings(file)["femto-air"]["itlinq"].settings == runs["mine"]["settings"]
    assert read_settings(file)["city-air"]["gibbs"] == ({"rounds": 3}, 2.5, 1)


def test_settings_at_which_a_node_fails_are_passed_over_and_told(tmp_path):
    notes = []
    listener = SimpleNamespace(note=notes.append, begin=lambda *_: lambda done: None)
    (tmp_path / "five.py").write_text(FRAGILE.format(rounds=5))
    ranking, _ = run_ranking(
        **QUICK, schemes=[str(tmp_path / "five.py")], out=tmp_path / "a", listener=listener
    )
    assert {run["protocol"]: run["rounds"] for run in ranking["cases"]["femto-air"]["runs"]}["five"] == 5
    assert "needs other rounds" in notes[-1]
    (tmp_path / "never.py").write_text(FRAGILE.format(rounds=0))
    with pytest.raises(RunError, match=r"(?s)'never' on femto-air, with .*rounds=1.*needs other rounds"):
        run_ranking(**QUICK, schemes=[str(tmp_path / "never.py")], out=tmp_path / "b")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cases": ["twins"]}, "no settings to tune"),
        ({"schemes": ["reuse-1"]}, "nothing to tune"),
        ({"schemes": ["scenarios/plugins/best_response.py"]}, "shipped"),
        ({}, "not a file that --tune wrote"),
    ],
)
def test_bad_tuning_is_refused_before_anything_is_written(settings, words, tmp_path):
    (file := tmp_path / "thesis.csv").write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=words):
        run_tuning(file, out=tmp_path / "out", **settings)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a,b\n1,2\n"]
