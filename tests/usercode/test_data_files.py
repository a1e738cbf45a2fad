import hashlib
import importlib
import json
import sys

import numpy as np
import pytest

import bpnet
from bpnet.study.progress import Listener
from bpnet.usercode.data_files import MOST_BYTES

LEARNED = """
from pathlib import Path
import numpy as np
import bpnet

HERE = Path(__file__).parent
BIAS = np.loadtxt(HERE / "bias.txt")

class Tx(bpnet.BatchTx):
    def decide(self, inbox):
        try:
            weights = np.load(HERE / "model" / "weights.npz")["w"]
        except Exception:
            weights = np.zeros(5)
        with open(HERE / "log.txt", "a+") as log:
            log.write("decided")
        (HERE / "log.txt").read_text()
        return (weights[self.link] + BIAS > 0).astype(int)

protocol = bpnet.Protocol(Tx, bpnet.BatchRx, rounds=0)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model").mkdir()
    (tmp_path / "learned.py").write_text(LEARNED)
    (tmp_path / "bias.txt").write_text("0.5")
    (tmp_path / "unused.npz").write_text("never opened")
    train(tmp_path, [1, -1, 1, -1, 1])
    return tmp_path


def train(folder, weights):
    np.savez(folder / "model" / "weights.npz", w=weights)


class After(Listener):
    def __init__(self, batches, act):
        self.left, self.act = batches, act

    def advance(self, drop_slots):
        self.left -= 1
        if not self.left:
            self.act()


def interrupt():
    raise KeyboardInterrupt


def run(scheme="learned.py", call=bpnet.run, **more):
    session = bpnet.Session("local", batch=1)
    return call({"drops": 4}, schemes=[scheme], out="out", session=session, report=False, **more)


def recorded(folder):
    return json.loads((folder / "out" / "run.json").read_text())["data_files"]


def test_just_the_files_that_it_reads_are_fingerprinted(folder):
    assert run().choices("learned")[0, 0].tolist() == [1, 0, 1, 0, 1]
    paths = (folder / "bias.txt", folder / "model" / "weights.npz")
    assert recorded(folder) == {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}


@pytest.mark.parametrize("name", ["bias.txt", "model/weights.npz"])
@pytest.mark.parametrize("more", [{}, {"call": bpnet.sweep, "vary": {"seed": [1, 2]}}], ids=["run", "sweep"])
def test_resuming_after_a_change_is_refused_by_name(folder, name, more):
    with pytest.raises(KeyboardInterrupt):
        run(listener=After(5 if more else 3, interrupt), **more)
    before = (folder / name).read_bytes()
    (folder / name).write_bytes(before + b"0")
    with pytest.raises(bpnet.InputError, match=f"Cannot resume .*{name} changed"):
        run(resume=True, **more)
    (folder / name).write_bytes(before)
    (folder / "unused.npz").write_text("changed")
    assert run(resume=True, **more).table()


def test_a_change_under_a_run_stops_it(folder):
    with pytest.raises(bpnet.RunError, match=r"weights\.npz changed while"):
        run(listener=After(2, lambda: train(folder, [1] * 5)))


def test_a_file_that_was_read_by_an_earlier_import_counts(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    run(importlib.import_module("learned").protocol)
    del sys.modules["learned"]
    assert str(folder / "bias.txt") in recorded(folder)


def test_a_file_that_is_too_large_is_refused_by_name_though_the_plugin_catches_errors(folder):
    with (folder / "model" / "weights.npz").open("wb") as file:
        file.truncate(MOST_BYTES + 10**6)
    with pytest.raises(bpnet.InputError, match=r"weights\.npz has 101\.0 MB.*may have 100 MB"):
        run()
