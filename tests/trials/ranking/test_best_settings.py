import pytest

from bpnet.cluster.session import Session
from bpnet.errors import InputError
from bpnet.results.writing.folder import Destination
from bpnet.scenario.shipped import shipped_cases
from bpnet.study.progress import Listener
from bpnet.trials.ranking.axes import axes_of
from bpnet.trials.ranking.best_settings import SHIPPED_FILE, read_settings
from bpnet.trials.ranking.cases import load_case
from bpnet.trials.ranking.field import field_of
from bpnet.trials.ranking.leaderboard import searches
from bpnet.trials.ranking.plans import unless_refused, works_of
from bpnet.trials.ranking.run import Request, search_again

KNOWN = read_settings(SHIPPED_FILE)


@pytest.mark.parametrize("name", [name for name in shipped_cases() if "dense" not in name])
def test_every_scheme_has_settings_that_it_may_choose_unless_it_refuses_the_case(name):
    case = load_case(shipped_cases()[name], {})
    for entrant in field_of(case, (), KNOWN, print):
        lines = KNOWN.get((name, entrant.name), [])
        for line in lines:
            assert line.drops > 0
            allowed = {*axes_of(case, entrant.protocol), "rounds", "channel.stop_when_silent"}
            assert line.settings.keys() <= allowed
        if not lines:
            search = unless_refused(searches(entrant, print))
            assert not list(works_of(search, lambda refusal: ())), f"Tune {entrant.name} on {name}."


def again(file, **request):
    search_again(
        file, Request(**request, to=Destination(file.with_name("out"))), Session("local"), Listener()
    )


def test_searching_again_replaces_only_the_lines_that_were_asked_for(tmp_path):
    (file := tmp_path / "settings.csv").write_text(
        "case,scheme,drops,score,settings\ncity-air,gibbs,1,2.5,rounds=3\n"
        "twins,itlinq,1,0,rounds=9 margin_db=50.0\ntwins,itlinq,1,0,rounds=20"
    )
    again(file, cases=["twins"], schemes=["itlinq"], quick=True)
    table = read_settings(file)
    assert table.keys() == {("city-air", "gibbs"), ("twins", "itlinq")}
    assert table["city-air", "gibbs"] == [({"rounds": 3}, 2.5, 1)]
    assert [line.settings["rounds"] for line in table["twins", "itlinq"]] == [9, 20]
    assert [line.score for line in table["twins", "itlinq"]] == pytest.approx([6.6582] * 2)  # log2(101)


@pytest.mark.parametrize(
    ("text", "schemes", "words"),
    [
        ("case,scheme,drops,score,settings", ["reuse-1"], "nothing to tune"),
        ("case,scheme,drops,score,settings", ["scenarios/plugins/best_response.py"], "bpnet tune"),
        ("a,b\n1,2\n", [], "not a file that --tune wrote"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(text, schemes, words, tmp_path):
    (file := tmp_path / "thesis.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        again(file, schemes=schemes)
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]
