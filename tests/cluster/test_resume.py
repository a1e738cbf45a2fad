"""Batches, and going on from the saved ones. None of this needs Ray."""

import shlex
import shutil
import subprocess
from types import SimpleNamespace

import pytest
import tomli_w

import bpnet
from bpnet.emulator import batches
from bpnet.results.writing import identity
from bpnet.results.writing.batches import BatchSaver, saved_batches
from bpnet.results.writing.folder import locked
from bpnet.study.progress import Listener
from tests.cluster.tools import BPNET, FAULTY, outcome, study, unshare


def run(scenario, out, batch=2, **options):
    return bpnet.run(scenario, out=out, session=bpnet.Session("local", batch=batch), report=False, **options)


class Interrupter(Listener):
    def __init__(self, after=float("inf")):
        self.played, self.after = 0, after

    def advance(self, drop_slots):
        self.played += drop_slots
        if self.played > self.after:
            raise KeyboardInterrupt


@pytest.fixture
def interrupted(tmp_path):
    """A run of a copy of the plug-in, stopped in the second of its three batches."""
    scenario = study()
    scenario["schemes"]["mine"]["protocol"] = shutil.copy(FAULTY, str(tmp_path))
    with pytest.raises(KeyboardInterrupt):
        run(scenario, tmp_path / "out", listener=Interrupter(after=10), trace=True)
    return scenario


def test_resume_plays_only_what_is_missing_even_in_other_batches(interrupted, tmp_path):
    counter = Interrupter()
    resumed = run(interrupted, tmp_path / "out", batch=3, resume=True, listener=counter).folder
    whole = run(interrupted, tmp_path / "whole", batch=6, trace=True).folder
    assert counter.played == 4 * 4
    assert outcome(resumed) == outcome(whole)
    assert (resumed / "trace.msgpack").stat().st_size == (whole / "trace.msgpack").stat().st_size
    assert not (resumed / "batches").exists()


def test_resume_refuses_whatever_would_mix_two_studies(interrupted, tmp_path, monkeypatch):
    out = tmp_path / "out"
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    with pytest.raises(bpnet.InputError, match="is not empty"):
        run(interrupted, out)
    with pytest.raises(bpnet.InputError, match=r"channel\.loss changed"):
        run(interrupted, out, resume=True, set={"channel.loss": 0.2})
    with locked(out), pytest.raises(bpnet.InputError, match="Another run is writing"):
        run(interrupted, out, resume=True)
    with monkeypatch.context() as patch, pytest.raises(bpnet.InputError, match="the version of bpnet-emu"):
        patch.setattr(identity, "version", lambda name: "0.0")
        run(interrupted, out, resume=True)
    with (tmp_path / FAULTY.name).open("a") as plugin:
        plugin.write("THRESHOLD = 2\n")
    with pytest.raises(bpnet.InputError, match=r"mine.* changed"):
        run(interrupted, out, resume=True)
    assert before == {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


def test_a_refused_resume_keeps_the_scenario_of_a_run_with_no_batch_yet(tmp_path):
    class Early(Listener):
        def begin(self, scheme, done, total):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(study(), tmp_path, listener=Early())
    with pytest.raises(bpnet.InputError, match="is not empty"):
        run(study(), tmp_path)
    assert run(tmp_path / "scenario.toml", tmp_path, resume=True).schemes == ["mine"]


@pytest.mark.root
def test_a_full_disk_is_explained_and_loses_no_saved_batch(tmp_path):
    scenario = study(drops=12, slots=8)
    (tmp_path / "study.toml").write_text(tomli_w.dumps(scenario))
    (tmp_path / "disk").mkdir()
    command = shlex.join(
        [*BPNET, "run", "study.toml", "--out", "disk/out", "--backend", "local", "--batch", "2"]
    )
    script = f"mount -t tmpfs -o size=64k tmpfs disk && {{ {command}; echo $?; cp -r disk/out out; }}"
    ran = subprocess.run(
        [*unshare("--mount"), "sh", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.stdout == "1\n"
    assert "No space left on device" in ran.stderr and "--resume" in ran.stderr
    assert "Traceback" not in ran.stderr
    saved, counter = sum(map(len, saved_batches(tmp_path / "out", 0))), Interrupter()
    resumed = run(tmp_path / "study.toml", tmp_path / "out", resume=True, listener=counter)
    assert 0 < saved < 12
    assert counter.played == (12 - saved) * 8
    assert outcome(resumed.folder) == outcome(run(scenario, tmp_path / "whole").folder)


@pytest.mark.parametrize("slots", [1, 12])
@pytest.mark.parametrize("drop_seconds", [0.01, 2.0, 100.0])
def test_a_batch_takes_half_a_minute_at_most_or_one_drop(tmp_path, monkeypatch, slots, drop_seconds):
    """On a clock of the test's own, by which a batch takes a second plus `drop_seconds` a drop."""
    clock, sizes, keep = SimpleNamespace(now=0.0), [], BatchSaver.keep
    clock.monotonic = lambda: clock.now

    class Ticking(Listener):
        def advance(self, drop_slots):
            clock.now += (1 + drop_seconds * drop_slots) / slots if drop_slots > 0 else 0

    def noting(self, batch):
        sizes.append(len(batch.drops))
        keep(self, batch)

    monkeypatch.setattr(batches, "time", clock)
    monkeypatch.setattr(BatchSaver, "keep", noting)
    drops = 4 if drop_seconds > 30 else 40
    run(study(drops=drops, slots=slots), tmp_path, batch=None, schemes=["reuse-1"], listener=Ticking())
    assert sum(sizes) == drops
    assert all(size == 1 or 1 + size * drop_seconds <= 30 for size in sizes)
    assert len(sizes) <= {0.01: 3, 2.0: 6, 100.0: 4}[drop_seconds], "and no smaller than need be"


class FailingTx(bpnet.Tx):
    def decide(self, inbox):
        return 7 if self.link == 1 and self.rng.random() < 0.2 else 0


def hint(caught):
    lines = str(caught.value).splitlines()
    return lines[0], lines[-1].strip()


def test_the_python_that_repeats_a_failure_does_repeat_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    protocol = bpnet.Protocol(FailingTx, bpnet.Rx, rounds=0)
    with pytest.raises(bpnet.RunError) as first:
        run({**study(slots=1, drops=40), "trace": {"drops": [39]}}, "out", batch=1, schemes=[protocol])
    with pytest.raises(bpnet.RunError) as again:
        eval(hint(first)[1], {"bpnet": bpnet, "protocol": protocol})
    assert hint(again)[0] == hint(first)[0]


SLOW = """
import bpnet

class SlowTx(bpnet.Tx):
    def decide(self, inbox):
        while self.link == 1:
            pass
        return 0

protocol = bpnet.Protocol(SlowTx, bpnet.Rx)
"""


@pytest.mark.slow
def test_the_command_that_repeats_a_stuck_node_does_repeat_it(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    scenario, session = {**study(), "trace": {"drops": [5]}}, bpnet.Session("local", deadline_s=1)
    with pytest.raises(bpnet.RunError) as first:
        bpnet.run(scenario, schemes=[str(tmp_path / "slow.py")], out=tmp_path / "out", session=session)
    command = [*BPNET, *shlex.split(hint(first)[1])[1:]]
    again = subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert hint(first)[0] in again.stderr
    assert "still at work after 1 s" in again.stderr
