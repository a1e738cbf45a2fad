import pytest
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
