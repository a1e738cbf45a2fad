"""A results folder has copies of the user's files, and knows them by their content."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bpnet
from bpnet.cluster import JOB_VARIABLE
from bpnet.study.progress import Listener
from tests.cluster.tools import LEARNED_CHOICES, outcome, trained

SCENARIO = """
drops = 4
network = {kind = "gains", file = "data/gains.npy"}
radio = {power_dbm = 30, noise_dbm = 0}
schemes.mine.protocol = "plugin/mine.py"
"""


class Notes(Listener):
    def __init__(self, interrupt_after=None):
        self.text, self._left = "", interrupt_after

    def note(self, text):
        self.text += text

    def advance(self, drop_slots):
        if self._left is not None and (left := self._left - drop_slots) < 0:
            raise KeyboardInterrupt
        self._left = self._left and left


@pytest.fixture
def project(tmp_path):
    """A scenario with a file of gains, and a plug-in with a helper module and three data files."""
    folder = tmp_path / "project"
    for name in ("plugin", "data"):
        (folder / name).mkdir(parents=True)
    trained(folder / "plugin")
    (folder / "plugin/mine.py").write_text("from learned import protocol")
    np.save(folder / "data/gains.npy", np.eye(5) + 0.1)
    (folder / "study.toml").write_text(SCENARIO)
    return folder


def run(scenario, out, session=None, call=bpnet.run, **more):
    return call(scenario, out=out, session=session or bpnet.Session("local", batch=1), report=False, **more)


def interrupted(project, out, session=None, after=2, **more):
    with pytest.raises(KeyboardInterrupt):
        run(project / "study.toml", out, session, listener=Notes(after), **more)
    assert any(out.glob("**/batches/*/*.npz")) or any(out.glob("runs/*/summary.json"))
    return out


def copies(folder):
    return {path.name: path for path in (folder / "inputs").rglob("*") if path.is_file()}


def test_a_moved_folder_resumes_and_repeats_without_the_originals(project, tmp_path, session, monkeypatch):
    monkeypatch.setattr(session, "batch", 1)
    whole = run(project / "study.toml", tmp_path / "whole")
    assert whole.choices("mine")[0, 0].tolist() == LEARNED_CHOICES
    moved = Path(shutil.move(interrupted(project, project / "out", session), tmp_path / "moved"))
    shutil.rmtree(project)
    read = {"mine.py", "learned.py", "bias.txt", "a.json", "weights.npz", "gains.npy"}
    assert copies(moved).keys() - {"absent.json"} == read

    before = (weights := copies(moved)["weights.npz"]).read_bytes()
    np.savez(weights, w=[-1] * 5)
    with pytest.raises(bpnet.InputError, match=r"Cannot resume .*weights\.npz changed"):
        run(moved / "scenario.toml", moved, session, resume=True)
    weights.write_bytes(before)
    run(moved / "scenario.toml", moved, session, resume=True, listener=(notes := Notes()))
    assert outcome(moved) == outcome(whole.folder)
    assert "mine.py is gone, so the copy" in notes.text

    again = run(moved / "scenario.toml", tmp_path / "again", session).folder
    shutil.rmtree(moved)
    assert outcome(run(again / "scenario.toml", tmp_path / "third").folder) == outcome(whole.folder)


@pytest.mark.parametrize("more", [{}, {"call": bpnet.sweep, "vary": {"seed": [1, 2]}}], ids=["run", "sweep"])
@pytest.mark.parametrize(
    ("name", "refusal"),
    [
        ("plugin/model/a.json", "job/plugin/model/a.json changed"),
        ("plugin/learned.py", "code of|a file that"),
    ],
)
def test_the_same_files_at_another_path_resume_and_changed_ones_do_not(
    project, tmp_path, more, name, refusal
):
    whole = run(project / "study.toml", tmp_path / "whole", **more)
    out, job = interrupted(project, tmp_path / "out", **more), project.rename(tmp_path / "job")
    before = (job / name).read_text()
    (job / name).write_text(before + "\n")
    with pytest.raises(bpnet.InputError, match=refusal):
        run(job / "study.toml", out, resume=True, **more)
    (job / name).write_text(before)
    assert run(job / "study.toml", out, resume=True, **more).table() == whole.table()


@pytest.mark.slow
def test_a_ranking_does_not_reuse_runs_that_read_other_data(project, tmp_path):
    twin = shutil.copytree(project / "plugin", tmp_path / "twin", ignore=shutil.ignore_patterns("unused*"))

    def rank(folder, **more):
        session, plugins = bpnet.Session("local"), [folder / "plugin/mine.py", twin / "learned.py"]
        more |= {"quick": True, "out": tmp_path / "out", "report": False}
        return bpnet.rank("femto-onoff", schemes=plugins, session=session, **more).table()

    first, job = rank(project), project.rename(tmp_path / "job")
    assert rank(job, resume=True) == first
    np.savez(job / "plugin/model/weights.npz", w=[-1] * 5)
    with pytest.raises(bpnet.InputError, match=r"Cannot resume .*plugin/model/weights\.npz changed"):
        rank(job, resume=True)


def test_a_run_of_an_earlier_release_does_not_resume_with_the_data_of_another_folder(project, tmp_path):
    out = interrupted(project, tmp_path / "out")
    began = json.loads((out / "run.json").read_text())
    released = {key: began[key] for key in ("format", "trace", "fingerprints", "data_files")}
    (out / "run.json").write_text(json.dumps(released))
    other = shutil.copytree(project, tmp_path / "other", ignore=shutil.ignore_patterns("unused*"))
    (other / "plugin/bias.txt").write_text("5")
    with pytest.raises(bpnet.InputError, match=r"schemes\.mine\.protocol changed"):
        run(other / "study.toml", out, resume=True)
    assert run(project / "study.toml", out, resume=True).choices("mine")[-1, 0].tolist() == LEARNED_CHOICES


def test_a_file_that_appears_before_the_resume_is_a_change_unless_the_plugin_wrote_it(
    project, tmp_path, session, monkeypatch
):
    monkeypatch.setattr(session, "batch", 1)
    (project / "plugin/mine.py").write_text(
        "import learned, bpnet\n"
        "class Tx(learned.Tx):\n"
        "    def decide(self, inbox):\n"
        "        for name in ('override.txt', 'cache.txt'):\n"
        "            try: open(learned.HERE / name).close()\n"
        "            except OSError: pass\n"
        "        open(learned.HERE / 'cache.txt', 'a').write('more')\n"
        "        return 1\n"
        "protocol = bpnet.Protocol(Tx, bpnet.Rx, rounds=0)"
    )
    out = interrupted(project, tmp_path / "out", session)
    (project / "plugin/override.txt").touch()
    with pytest.raises(bpnet.InputError, match=r"Cannot resume \S+: \S+override\.txt changed"):
        run(project / "study.toml", out, session, resume=True)
    (project / "plugin/override.txt").unlink()
    shutil.rmtree(out / "inputs")
    assert run(project / "study.toml", out, session, resume=True).choices("mine").all()
    assert "bias.txt" in copies(out)
    assert list(json.loads((out / "run.json").read_text())["data_files"]) == [f"{project}/plugin/bias.txt"]


def test_a_data_file_that_is_gone_or_edited_is_named_when_a_run_is_repeated(project, tmp_path):
    out = run(project / "study.toml", tmp_path / "out").folder
    (project / "plugin/bias.txt").write_text("5")
    run(out / "scenario.toml", tmp_path / "edited", listener=(notes := Notes()))
    assert "bias.txt has changed since the run" in notes.text
    (project / "plugin/bias.txt").unlink()
    again = run(out / "scenario.toml", tmp_path / "again", listener=(notes := Notes()))
    assert "bias.txt is gone" in notes.text and outcome(again.folder) == outcome(out)


@pytest.mark.parametrize("key", ["code_folders", "inputs", "absent_files", "data_files"])
@pytest.mark.parametrize("value", [7, [1], {"scheme mine": [1]}, {"scheme mine": None}])
def test_a_damaged_record_of_the_inputs_gives_no_traceback(project, tmp_path, key, value):
    record = interrupted(project, tmp_path / "out") / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {key: value}))
    try:
        resumed = run(project / "study.toml", record.parent, resume=True)
    except bpnet.InputError as error:
        assert "resume" in str(error)
    else:
        assert resumed.choices("mine")[:, 0].tolist() == [LEARNED_CHOICES] * 4


def test_a_copy_does_not_go_on_without_a_file_that_it_had_not_read_yet(project, tmp_path):
    (project / "plugin/mine.py").write_text(
        "import learned, bpnet\n"
        "class Tx(learned.Tx):\n"
        "    def decide(self, inbox):\n"
        "        for name in ('never.txt', 'late.txt')[: 1 + self.slot]:\n"
        "            try: open(learned.HERE / name).close()\n"
        "            except Exception: pass\n"
        "        return 1\n"
        "protocol = bpnet.Protocol(Tx, bpnet.Rx, rounds=0)"
    )
    (project / "plugin/late.txt").touch()
    out = run(project / "study.toml", tmp_path / "out").folder
    shutil.rmtree(project)
    run(out / "scenario.toml", tmp_path / "again")
    with pytest.raises(bpnet.InputError, match=r"late\.txt is missing\. A results folder has copies of only"):
        run(out / "scenario.toml", tmp_path / "longer", set={"slots": 2})


def test_an_edited_original_is_still_used_and_the_user_is_told(project, tmp_path):
    out = run(project / "study.toml", tmp_path / "out").folder
    (project / "plugin/mine.py").write_text("import bpnet\nprotocol = bpnet.protocol('reuse-1').changed()")
    edited = run(out / "scenario.toml", tmp_path / "edited", listener=(notes := Notes()))
    assert edited.choices("mine").all()
    assert f"mine.py has changed since the run in {out}, which used {copies(out)['mine.py']}" in notes.text


@pytest.mark.slow
def test_a_module_is_imported_from_its_copy_where_it_is_not_installed(project, tmp_path):
    def command(*words, folder):
        line = [sys.executable, "-m", "bpnet", "run", *map(str, words), "--backend", "local"]
        subprocess.run(line, cwd=folder, check=True, capture_output=True)

    package = (project / "plugin").rename(project / "lab")
    (package / "__init__.py").touch()
    command(
        "study.toml",
        "--set",
        "schemes.mine.protocol=lab.learned:protocol",
        "--out",
        tmp_path / "out",
        folder=project,
    )
    shutil.rmtree(project)
    command("out/scenario.toml", "--out", "again", folder=tmp_path)
    assert outcome(tmp_path / "again") == outcome(tmp_path / "out")


def test_plugins_with_one_text_and_different_data_are_two_points_of_a_sweep(project, tmp_path):
    other = shutil.copytree(project / "plugin", project / "other", ignore=shutil.ignore_patterns("unused*"))
    (other / "bias.txt").write_text("5")
    plugins = [str(folder / "mine.py") for folder in (project / "plugin", other)]
    run(
        project / "study.toml",
        out := tmp_path / "out",
        call=bpnet.sweep,
        vary={"schemes.mine.protocol": plugins},
    )
    first, second = (copies(out / "runs" / point) for point in "01")
    assert (first["bias.txt"].read_text(), second["bias.txt"].read_text()) == ("0.5", "5")
    assert first["gains.npy"].samefile(second["gains.npy"])


def test_overwriting_removes_the_copies_and_nothing_else(project, tmp_path):
    out = run(project / "study.toml", tmp_path / "out").folder
    (out / "inputs/notes.txt").write_text("mine")
    run({"schemes": {"reuse-1": {}}}, out, overwrite=True)
    assert list((out / "inputs").iterdir()) == [out / "inputs/notes.txt"]
    assert "inputs" not in json.loads((out / "run.json").read_text())


@pytest.mark.parametrize(("out", "warned"), [(None, True), ("out", True), ("../../lasting", False)])
def test_a_ray_job_is_warned_if_its_results_would_be_lost(tmp_path, monkeypatch, out, warned):
    (folder := tmp_path / "working_dir_files" / "_ray_pkg_1").mkdir(parents=True)
    monkeypatch.chdir(folder)
    monkeypatch.setenv(JOB_VARIABLE, "{}")
    run({"schemes": {"reuse-1": {}}}, out, listener=(notes := Notes()))
    assert ("Ray does not send them back" in notes.text) == warned
