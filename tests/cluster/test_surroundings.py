"""The embedded Ray in a hostile place: a folder of stray modules, a login node's limits, another Ray."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import bpnet
from tests.cluster.tools import living, users_environment, wait_until

pytestmark = pytest.mark.ray

GAINS = [[9, 1, 3], [2, 7, 1], [4, 1, 8]]
COMMAND = "from bpnet.cli.main import main; main()"


def start(folder, *words, before="", **options):
    """As the installed command is started, which does not have the working folder on its path."""
    (folder / "gains.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in GAINS))
    return psutil.Popen(
        [sys.executable, "-P", "-c", f"{before}\n{COMMAND}", *words],
        cwd=folder,
        env=users_environment(PYTHONPATH=Path(bpnet.__file__).parents[1]),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def ended(process):
    printed, told = process.communicate(timeout=300)
    return process.returncode, printed, told


def on_a_login_node():
    resource.setrlimit(resource.RLIMIT_AS, (8_000_000 * 1024,) * 2)
    resource.setrlimit(resource.RLIMIT_NOFILE, (116, 116))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


def test_actors_run_the_commands_code_and_fit_its_limits(tmp_path):
    shutil.copytree(Path(bpnet.__file__).parent, tmp_path / "bpnet")
    for stray in ("bpnet/emulator/host.py", "fractions.py", "msgpack.py"):
        (tmp_path / stray).write_text("raise SystemExit('a stray file')\n")
    settings = {"drops": 2, "slots": 2}
    words = [word for key, value in settings.items() for word in ("--set", f"{key}={value}")]
    words += ["--scheme", "gaussian", "--out", "out", "--json"]
    status, printed, told = ended(start(tmp_path, "run", "femto-onoff", *words, preexec_fn=on_a_login_node))
    assert status == 0, told
    local = bpnet.run(
        "femto-onoff",
        set=settings,
        schemes=["gaussian"],
        out=tmp_path / "here",
        backend="local",
        report=False,
    )
    summary = json.loads(printed)
    assert summary["schemes"]["gaussian"]["digest"] == local.summary["schemes"]["gaussian"]["digest"]
    assert summary["runtime"]["actors"] == 3, "116 file handles leave room for a coordinator and three hosts"


def test_the_build_is_checked_on_the_embedded_ray_too(ray_session, monkeypatch):
    from bpnet.cluster import launch

    monkeypatch.setattr(launch, "build", lambda: "an older bpnet")
    with bpnet.Session(actors=1) as session, pytest.raises(bpnet.RunError, match="has an older bpnet"):
        bpnet.solve(GAINS, session=session)


@pytest.mark.parametrize(
    ("kind", "limit", "advice"),
    [
        ("RLIMIT_NOFILE", 64, "Use --backend local, or raise `ulimit -Hn`"),
        ("RLIMIT_FSIZE", 10**6, "Raise `ulimit -f`"),
    ],
)
def test_a_limit_that_leaves_no_room_is_refused_with_advice_that_helps(tmp_path, kind, limit, advice):
    def limited():
        resource.setrlimit(getattr(resource, kind), (limit, limit))

    status, _, told = ended(start(tmp_path, "solve", "gains.csv", preexec_fn=limited))
    assert status == 2 and advice in told and "auto" not in told


@pytest.mark.parametrize("backend", ["ray", "local"])
def test_a_drop_too_large_for_the_memory_is_refused_before_anything_starts(tmp_path, backend):
    before = (
        "import ray; from bpnet.cluster import capacity; ray.init, capacity.free_bytes = None, lambda: 3e8"
    )
    words = ["run", "city", "--set", "network.links=40000", "--backend", backend]
    status, _, told = ended(start(tmp_path, *words, before=before))
    assert status == 2 and not list(tmp_path.glob("results/*"))
    assert re.fullmatch(r"Error: One drop needs about .* GB of memory, and this machine has 0.3 GB.*\n", told)


def test_an_overrun_reaches_the_terminal(tmp_path):
    settings = ("drops=1", "slots=2", "channel.medium=air", "airtime.slot_ms=0.01")
    words = ["run", "femto-onoff", "--scheme", "gaussian", "--backend", "local"]
    status, _, told = ended(start(tmp_path, *words, *(f"--set={each}" for each in settings)))
    assert status == 0 and told.count("'gaussian' overran 2 period(s)") == 1


def test_ray_is_not_started_without_its_guard(tmp_path):
    before = """
import ray
from ray._private import ray_constants
del ray_constants.ENABLE_RAY_CLUSTER
ray.init = None
"""
    status, _, told = ended(start(tmp_path, "solve", "gains.csv", before=before))
    assert status == 1
    assert "has no ray._private.ray_constants.ENABLE_RAY_CLUSTER" in told and "outside addresses" in told


def frozen_head(command):
    """Stops the head's process as soon as there is one, so that Ray's start hangs."""

    def heads():
        return [each for each in living(command.children()) if each.name() == "gcs_server"]

    wait_until(heads, "Ray is starting")[0].suspend()
    return command.children(recursive=True)


def test_a_start_that_hangs_meets_a_deadline_and_leaves_nothing(tmp_path):
    before = "from bpnet.cluster import ray_connection as c; c.START_SECONDS, c.END_SECONDS = 3, 1"
    command = start(tmp_path, "solve", "gains.csv", before=before)
    family = frozen_head(command)
    status, _, told = ended(command)
    assert status == 1 and "Ray did not start in 3 s" in told and "Traceback" not in told, told
    assert not living(family)


def test_a_second_signal_ends_a_command_that_waits_for_ray(tmp_path):
    before = "from bpnet.cluster import ray_connection as c; c.END_SECONDS = 1000"
    command = start(tmp_path, "solve", "gains.csv", before=before)
    family = frozen_head(command)
    command.send_signal(signal.SIGINT)
    time.sleep(1)
    assert command.poll() is None
    command.send_signal(signal.SIGTERM)
    assert command.wait(15) == 130
    wait_until(lambda: not living(family), "Ray has followed")


def test_without_linuxs_fate_sharing_the_command_stays_in_its_process_group(tmp_path):
    """As on a Mac. A new group would not get the terminal's Ctrl-C."""
    before = (
        "import atexit, os, ray._private.utils as utils\n"
        "utils.detect_fate_sharing_support = lambda: False\n"
        "atexit.register(lambda: print('group', os.getpgrp()))"
    )
    status, printed, told = ended(start(tmp_path, "solve", "gains.csv", "--actors", "1", before=before))
    assert status == 0, told
    assert printed.endswith(f"group {os.getpgrp()}\n")
