"""The embedded Ray, in processes of its own: what it contacts, prints and leaves behind."""

import ipaddress
import json
import os
import re
import resource
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import tomli_w

import bpnet
from tests.cluster.tools import (
    BPNET,
    FAULTY,
    living,
    outcome,
    plan_faults,
    study,
    users_environment,
    wait_until,
)

pytestmark = pytest.mark.ray


def test_the_guard_is_in_place_at_every_start_and_ray_keeps_to_loopback(tmp_path):
    home, temp = tmp_path / "home", tmp_path / ("t" * 150)
    home.mkdir(mode=0o555)
    temp.mkdir()
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        url = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        proxies = dict.fromkeys(("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"), url)
        environment = users_environment(
            HOME=home, TMPDIR=temp, RAY_AUTH_MODE="disabled", OPENBLAS_NUM_THREADS=2, **proxies
        )
        script = [sys.executable, FAULTY.with_name("embedded_user.py")]
        ran = subprocess.run(
            script, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=400
        )
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert (ran.returncode, ran.stderr) == (0, "")
    seen = json.loads(ran.stdout)
    assert seen["answers"] == [1, 1, 1], "actors have the real home folder and one thread"
    assert len({start["token"] for start in seen["starts"]}) == len(seen["starts"]) == 2
    assert seen["addresses"]
    assert all(ipaddress.ip_address(each.removeprefix("::ffff:")).is_loopback for each in seen["addresses"])
    assert seen["unchanged"], "the environment and the SIGTERM handler are as they were"
    assert not living(psutil.Process(pid) for pid in seen["pids"] if psutil.pid_exists(pid))
    assert not any(Path(start["folder"]).exists() for start in seen["starts"])
    assert not [*home.iterdir(), *temp.iterdir()]


class Command:
    """`bpnet run` on one actor, with a note of every process and folder of its Ray."""

    def __init__(self, folder, *faults):
        folder.mkdir()
        self.out, self.faults = folder / "out", plan_faults(folder / "faults", *faults)
        (folder / "study.toml").write_text(tomli_w.dumps(study(self.faults)))
        self.process = psutil.Popen(
            [
                *BPNET,
                "run",
                "study.toml",
                "--out",
                "out",
                "--actors",
                "1",
                "--copies",
                "1",
                "--batch",
                "2",
                "--json",
            ],
            cwd=folder,
            env=users_environment(),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.family, self.folders = set(), set()

    def look(self):
        with suppress(psutil.Error):
            for child in self.process.children(recursive=True):
                self.family.add(child)
                self.folders.update(re.findall(r"--log_dir=(\S+)/session_", " ".join(child.cmdline())))
        return self

    def ended(self):
        return self.look().process.poll() is not None

    def is_stuck(self):
        assert not self.ended(), self.process.stderr.read()
        return not any(self.faults.iterdir())


@pytest.fixture
def start(tmp_path):
    commands = []
    yield lambda name, *faults: commands.append(Command(tmp_path / name, *faults)) or commands[-1]
    for command in commands:
        for process in living([command.process, *command.family]):
            process.kill()
        command.process.communicate()


@pytest.mark.story
def test_runs_side_by_side_leave_nothing_behind_however_they_end(start, tmp_path):
    expected = outcome(bpnet.run(study(), out=tmp_path / "local", backend="local", report=False).folder)
    early = start("early", "stuck")
    wait_until(lambda: early.look().folders, "Ray is starting")
    os.killpg(early.process.pid, signal.SIGINT)
    wait_until(early.ended, "the first run has ended")

    runs = {"early": early, "normal": start("normal"), "error": start("error", "", "error")}
    wait_until(lambda: all([each.ended() for each in runs.values()]), "the runs have ended")
    # A terminal and a job scheduler signal the whole process group, Ray included.
    endings = {signal.SIGINT: os.killpg, signal.SIGTERM: os.killpg, signal.SIGKILL: os.kill}
    runs |= {number.name: start(number.name, "", "stuck") for number in endings}
    for number, send in endings.items():
        wait_until(runs[number.name].is_stuck, "a batch is saved and the next under way")
        send(runs[number.name].look().process.pid, number)
        wait_until(runs[number.name].ended, "the run has ended")

    statuses = {name: each.process.returncode for name, each in runs.items()}
    assert statuses == {"early": 130, "normal": 0, "error": 1, "SIGINT": 130, "SIGTERM": 130, "SIGKILL": -9}
    assert outcome(runs["normal"].out) == expected
    killed = runs["SIGKILL"]
    wait_until(lambda: not living(killed.family), "the killed run's Ray has ended by itself")
    for name, each in runs.items():
        assert each.folders and not any(Path(folder).exists() for folder in each.folders), name
        assert not living(each.family), name
        printed, told = each.process.communicate()
        assert json.loads(printed) if name == "normal" else not printed
        own = ("Running mine", "Finished batches are saved")
        assert name == "error" or all(line.startswith(own) for line in told.splitlines()), told

    local = bpnet.Session("local", batch=2)
    for each in (runs["error"], runs["SIGINT"], runs["SIGTERM"], killed):
        plan_faults(each.faults, "", "", "")
        bpnet.run(each.out / "scenario.toml", out=each.out, resume=True, session=local, report=False)
        assert outcome(each.out) == expected
        assert len(list(each.faults.iterdir())) == 1, "two of the three batches were left to play"


@pytest.mark.parametrize(
    ("links", "actors", "handles", "reason"),
    [(10_000, "per-node", None, "20,000 actors need about 1,400.0 GB"), (10, "15", 128, "160 file handles")],
)
def test_too_many_actors_are_refused_before_anything_starts(tmp_path, links, actors, handles, reason):
    ran = subprocess.run(
        [*BPNET, "run", "city", "--set", f"network.links={links}", "--actors", actors],
        cwd=tmp_path,
        env=users_environment(),
        preexec_fn=handles and (lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (handles, handles))),
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 2
    assert reason in ran.stderr and "--actors auto" in ran.stderr
    assert not list(tmp_path.glob("results/*"))
