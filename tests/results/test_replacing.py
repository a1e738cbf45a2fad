import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app
from bpnet.study.progress import Listener

SCENARIO = {"drops": 2, "schemes": {"reuse-1": {}, "gaussian": {"rounds": 1}}}
LOCAL = {"backend": "local", "report": False}


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Interrupter(Listener):
    def begin(self, scheme, done, total):
        if scheme.endswith("gaussian"):
            raise KeyboardInterrupt

    def note(self, text):
        self.said = text


def test_all_that_bpnet_wrote_is_replaced_and_the_users_own_files_stay(tmp_path):
    out = tmp_path / "out"
    old = bpnet.run(SCENARIO, schemes=["reuse-1"], out=out, trace=True, backend="local", overwrite=True)
    own = {"notes.txt": b"mine", "figures/plot.pdf": b"mine too"}
    for name, content in own.items():
        (out / name).write_bytes(content)
    fresh = bpnet.sweep(SCENARIO, {"seed": [1, 2]}, out=tmp_path / "fresh", **LOCAL)
    assert bpnet.sweep(SCENARIO, {"seed": [1, 2]}, out=out, overwrite=True, **LOCAL).rows == fresh.rows
    assert files(out).keys() == {*files(fresh.folder), *own}

    new = bpnet.run(SCENARIO, set={"drops": 3}, out=out, overwrite=True, **LOCAL)
    assert (new.folder, len(new.rates("gaussian"))) == (out, 3)
    assert not {"runs", ".replacement", "sweep.csv"} & {path.name for path in out.iterdir()}
    assert own.items() <= files(out).items()
    with pytest.raises(bpnet.InputError, match="holds other results by now"):
        old.rates("reuse-1")


@pytest.mark.parametrize("resume", [True, False])
def test_the_old_results_stay_until_the_new_ones_are_whole(tmp_path, resume):
    bpnet.run(SCENARIO, out=tmp_path, **LOCAL)
    before, listener, again = files(tmp_path), Interrupter(), {"out": tmp_path, "overwrite": True, **LOCAL}
    with pytest.raises(KeyboardInterrupt):
        bpnet.run(SCENARIO, set={"drops": 3}, listener=listener, **again)
    assert before.items() <= files(tmp_path).items()
    assert listener.said.endswith(f"out={str(tmp_path)!r}, resume=True, overwrite=True")
    drops = 3 if resume else 4
    assert len(bpnet.run(SCENARIO, set={"drops": drops}, resume=resume, **again).rates("reuse-1")) == drops


@pytest.mark.parametrize("name", ["scenario.toml", "summary.json", "run.json", "sweep.json"])
def test_a_folder_that_bpnet_did_not_write_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text('{"format": 1}')
    for command in (["run"], ["sweep", "--vary", "seed=1,2"]):
        done = CliRunner().invoke(app, [*command, "femto-onoff", "--out", str(tmp_path), "--overwrite"])
        assert "so --overwrite leaves it as it is" in str(done.exception)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_a_users_file_stays_however_like_bpnets_it_looks(tmp_path, kind):
    def play(**more):
        if kind == "run":
            return bpnet.run(SCENARIO, out=tmp_path, **LOCAL, **more)
        return bpnet.sweep(SCENARIO, {"seed": [1]}, out=tmp_path, **LOCAL, **more)

    play()
    names = [
        "figures/my-plot.svg",
        "figures/my-plot.pdf",
        "figures/map-0-mine.svg",
        "users.csv",
        "trace.msgpack",
    ]
    names += ["batches/0/notes.txt", "schemes/mine/slots.npz", ".mine.partial", "runs/7-kept/summary.json"]
    names += ["sweep.csv", "figures/backlog.svg"] if kind == "run" else ["scenario.toml", "report.html"]
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("mine")
    before = files(tmp_path)
    play(overwrite=True, set={"drops": 3})
    play(resume=True, set={"drops": 3})
    assert files(tmp_path).keys() == before.keys()
    assert all((tmp_path / name).read_text() == "mine" for name in names)


def test_a_users_drawing_is_not_taken_for_one_that_bpnet_never_drew(tmp_path):
    bpnet.run(SCENARIO, out=tmp_path, **LOCAL)
    (tmp_path / "figures").mkdir()
    (tmp_path / "report.html").write_text("<p>mine</p>")
    for suffix in ("svg", "pdf"):
        Figure().savefig(tmp_path / "figures" / f"rate-cdf.{suffix}")
    mine = {path.read_bytes() for path in [tmp_path / "report.html", *tmp_path.glob("figures/*")]}
    bpnet.run(SCENARIO, out=tmp_path, overwrite=True, **LOCAL)
    assert mine <= set(files(tmp_path).values())


def test_a_users_file_whose_name_the_new_results_need_is_kept_under_another(tmp_path, capsys):
    bpnet.sweep(SCENARIO, {"seed": [1]}, out=tmp_path, **LOCAL)
    (tmp_path / "scenario.toml").write_text("mine")
    bpnet.run(SCENARIO, out=tmp_path, overwrite=True, **LOCAL)
    assert (tmp_path / "scenario.kept-1.toml").read_text() == "mine"
    assert "It is now scenario.kept-1.toml" in capsys.readouterr().err


@pytest.mark.parametrize("stored", ["release-2/air", "release-2/cells", "format-1/run", "sweep-1/sweep"])
def test_all_that_an_earlier_release_wrote_is_replaced(tmp_path, stored):
    old = shutil.copytree(Path(__file__).parents[1] / "fixtures" / stored, tmp_path / "old")
    for out in (old, tmp_path / "fresh"):
        bpnet.run(SCENARIO, out=out, overwrite=True, **LOCAL)
    assert files(old).keys() == files(tmp_path / "fresh").keys()


@pytest.mark.slow
def test_every_kind_of_figure_is_known_as_bpnets(tmp_path):
    busy = {"drops": 1, "slots": 4, "network.rings": 0, "traffic.arrival_mbps": 5}
    both = {"set": busy, "out": tmp_path / "out", "overwrite": True, "backend": "local"}
    bpnet.run("cells-muting", schemes=["gaussian"], **both)
    bpnet.sweep("cells-muting", {"seed": [1, 2]}, schemes=["reuse-1"], **both)
    bpnet.run(SCENARIO, out=tmp_path / "out", overwrite=True, **LOCAL)
    assert not (tmp_path / "out" / "figures").exists()
