"""What the cluster tests share."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import bpnet
from bpnet.results.traces import read_trace

FAULTY = Path(__file__).parent / "fixtures" / "faulty.py"
BPNET = [sys.executable, "-m", "bpnet"]
LEARNED_CHOICES = [1, 0, 1, 0, 1]
SWEPT = {"seed": list(range(20))}


def study(faults="", links=5, drops=6, slots=4):
    """A small study on a lossy channel, so that every random stream counts."""
    return {
        "format": 1,
        "seed": 5,
        "drops": drops,
        "slots": slots,
        "network": {"kind": "apartments", "links": links, "edges_below_noise_db": 20},
        "channel": {"loss": 0.1},
        "schemes": {"mine": {"protocol": str(FAULTY), "rounds": 2, "faults": str(faults)}},
    }


def trained(folder):
    """A plug-in with data files, under which the five TXs choose `LEARNED_CHOICES`."""
    (folder / "model").mkdir()
    (folder / "bias.txt").write_text("0.5")
    (folder / "model" / "a.json").write_text("[1, 1, -1, -1, 1]")
    np.savez(folder / "model" / "weights.npz", w=[1, -1, -1, 1, 1])
    with (folder / "model" / "unused.npz").open("wb") as file:
        file.truncate(10**9)
    return shutil.copy(FAULTY.with_name("learned.py"), folder)


def users_environment(**settings):
    """As a user has it, with none of the guard's variables: the product must set those itself."""
    guard = re.compile("(?i)RAY_(?!ADDRESS)|no_proxy")
    kept = {name: value for name, value in os.environ.items() if not guard.match(name)}
    return {**kept, **{name: str(value) for name, value in settings.items()}}


def plan_faults(folder, *kinds):
    """One for each attempt at a batch, in order. An empty one lets the attempt pass."""
    folder.mkdir(exist_ok=True)
    for turn, kind in enumerate(kinds):
        (folder / f"{turn:03}").write_text(kind)
    return folder


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def outcome(folder):
    """All that must not depend on how a run was carried out."""
    digests = {name: (each["digest"], each["messages"]) for name, each in summary(folder)["schemes"].items()}
    return digests, (folder / "rates.csv").read_text(), (folder / "messages.csv").read_text()


def frames_of(folder):
    return read_trace(folder / "trace.msgpack")


def wait_until(condition, what, seconds=240):
    """The limit only turns a hang into a failure."""
    give_up = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < give_up, f"gave up waiting until {what}"
        time.sleep(0.02)
    return found


def living(processes):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def unshare(*options):
    """The start of a command that runs in namespaces of its own. Skips the test where there are none."""
    command = ["unshare", *options]
    try:
        subprocess.run([*command, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs Linux and root, to run `{' '.join(command)}`")
    return command


def tell_story(script, root, **settings):
    """Run a script that starts Ray by hand, in namespaces with no network, and with Ray's guards."""
    if not shutil.which("ip"):
        pytest.skip("needs the `ip` command, to make network namespaces")
    # Whatever happens in there, every process ends with the process namespace.
    isolated = unshare("--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc")
    (root / "ray_bootstrap_config.yaml").write_text("{}\n")
    # A copy, because an edit to the checkout in the middle of the story would be a version mismatch.
    shutil.copytree(Path(bpnet.__file__).parent, root / "code" / "bpnet")
    shutil.copytree(Path(__file__).parents[2] / "scenarios", root / "code" / "scenarios")
    environment = {
        **{name: value for name, value in os.environ.items() if not name.startswith("RAY_")},
        "HOME": str(root),
        "PYTHONPATH": os.pathsep.join([str(root / "code"), *filter(None, sys.path)]),
        "PYTHONDONTWRITEBYTECODE": "",
        "OPENBLAS_NUM_THREADS": "2",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_worker_niceness": "0",
        # Ray misses a dead machine sooner.
        "RAY_health_check_period_ms": "500",
        **settings,
    }
    line = [*isolated, "sh", "-ec", 'mount -t tmpfs tmpfs /run; ip link set lo up; exec "$@"', "sh"]
    ran = subprocess.run(
        [*line, sys.executable, script],
        cwd=root,
        env=environment,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return root
