"""Made-up channels in the publisher's layout. Links drown each other, so the strongest alone is best."""

import h5py
import numpy as np
import pytest

import bpnet
from bpnet.errors import InputError
from bpnet.scenario.shipped import shipped_cases

LOCAL = {"backend": "local", "report": False}
DIRECT = np.random.default_rng(0).uniform(0.5, 2, (4, 20))
GAINS = np.where(np.eye(20, dtype=bool), DIRECT[:, None], 50.0)
OPTIMA = {links: np.log2(1 + 100 * DIRECT[:, :links].max(axis=1)) for links in (10, 20)}


@pytest.fixture
def channels(tmp_path):
    with h5py.File(tmp_path / "chan.h5", "w") as file:
        file["channels"] = GAINS
    return tmp_path / "chan.h5"


def write_table(path, factor=1.0, instances=4):
    rows = [f"{k},{i},{factor * each[i]}" for k, each in OPTIMA.items() for i in range(instances)]
    path.write_text("\n".join(["links,instance,sum_rate", *rows]))


def write_published(path, factor):
    with h5py.File(path, "w") as file:
        for links, optima in OPTIMA.items():
            records = np.zeros(4, [("Objective Value", "f4"), ("xopt", "f4", links)])
            records["Objective Value"] = factor * optima
            file[f"mmp/raw_results/{links}"] = records


def rank(channels, **settings):
    out = channels.parent / "out"
    return bpnet.rank("dense-10", dense=channels, schemes=["flashlinq"], out=out, **LOCAL, **settings).summary


def quality(ranking):
    return ranking["cases"]["dense-10"]["runs"][3]["quality"]["value"]


@pytest.mark.parametrize(
    ("name", "write"), [("dense-optima.csv", write_table), ("result.h5", write_published)]
)
def test_optima_beside_the_channels_are_the_reference(channels, name, write):
    write(channels.with_name(name), 1.25)
    ranking = rank(channels)
    assert quality(ranking) == pytest.approx(0.8)
    assert ranking["cases"]["dense-10"]["against"] == "the proven optimum"


def test_without_optima_search_stands_in_and_says_so(channels):
    ranking = rank(channels)
    assert quality(ranking) == pytest.approx(1.0)
    assert "on/off search" in ranking["notes"][0]


def test_without_channels_it_says_where_they_are_published(tmp_path, monkeypatch):
    few = {name: shipped_cases()[name] for name in ("twins", "dense-10")}
    monkeypatch.setattr("bpnet.trials.ranking.run.shipped_cases", lambda: few)
    ranking = bpnet.rank(schemes=["reuse-1"], quick=True, out=tmp_path, **LOCAL).summary
    assert "dense-10" not in ranking["cases"]
    assert "bmatthiesen/mixed-monotonic" in ranking["notes"][0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"factor": 0.69}, "impossible optimum"), ({"instances": 3}, "no optimum for instance 3")],
)
def test_optima_of_other_channels_are_refused(channels, settings, words):
    write_table(channels.with_name("other.csv"), **settings)
    with pytest.raises(InputError, match=words):
        rank(channels, optima=channels.with_name("other.csv"))


def test_files_of_the_wrong_kind_are_refused(channels):
    with pytest.raises(InputError, match="Objective Value"):
        rank(channels, optima=channels)
    np.save(channels.with_name("small.npy"), GAINS[:, :5, :5])
    with pytest.raises(InputError, match="of 5 links"):
        rank(channels.with_name("small.npy"))
