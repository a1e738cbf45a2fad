"""Joining a cluster's head, and asking it questions, are both done under a deadline.

Given a wrong address, `ray.init` tries for minutes and cannot be stopped, and some wrong settings
end its process. So a process of its own tries first.

A question to a dead head is never answered, and after a minute Ray ends the process that waits.
So a thread of its own asks, and the command notices the silence in time to say what to do.
"""

import json
import os
import re
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryFile
from typing import TypeVar

import ray

from bpnet.cluster import JOB_VARIABLE
from bpnet.cluster.capacity import Machine
from bpnet.cluster.launch import PACKAGE
from bpnet.cluster.ray_private import quiet_init
from bpnet.deadline import POLL_SECONDS, Deadline, wait_until
from bpnet.emulator.executor import HeadLost
from bpnet.errors import Flag, InputError, RunError

OLDEST = "2.47"
JOIN_SECONDS = 30.0
_TRIAL = """
import os, sys, ray
try:
    ray.init(sys.argv[1], log_to_driver=False)
except Exception as error:
    print(f"\\nreason: {type(error).__name__}: {error} {error.__cause__ or ''}", flush=True)
    os._exit(1)
ray.shutdown()
"""
T = TypeVar("T")

SILENT_SECONDS = 30
_REFUSING_SECONDS = 2


def check_joinable(address: str) -> None:
    if address != "auto":
        _knock(address)
    # The cluster itself has started a Ray Job, with the right address, token and versions.
    if JOB_VARIABLE not in os.environ:
        _try(address)


@contextmanager
def joined(address: str) -> Iterator[None]:
    try:
        quiet_init(address, runtime_env=_with_bpnet())
        yield
    finally:
        ray.shutdown()


def _with_bpnet() -> dict[str, list[str]] | None:
    """Have Ray send this very bpnet to the workers. Ray refuses that if a job names modules of its own."""
    job = json.loads(os.environ.get(JOB_VARIABLE) or "{}")
    return None if "py_modules" in (job.get("runtime_env") or {}) else {"py_modules": [str(PACKAGE)]}


def host_and_port(address: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+)):([0-9]{1,5})", address)
    if not found or not 0 < int(found[3]) < 2**16:
        raise InputError(
            f"'{address}' (from {Flag.ADDRESS} or RAY_ADDRESS) is not the address of a Ray head. Give "
            "HOST:PORT, as `ray start --head` prints it, or 'auto'. "
            "From outside the cluster, use `ray job submit`."
        )
    return found[1] or found[2], int(found[3])


def _knock(address: str) -> None:
    place = host_and_port(address)
    try:
        socket.create_connection(place, timeout=10).close()
    except (OSError, UnicodeError) as error:
        raise RunError(
            f"Nothing answers at {address}: {getattr(error, 'strerror', None) or error}. "
            f"Check {Flag.ADDRESS} or RAY_ADDRESS, and that the head is running."
        ) from None


def _try(address: str) -> None:
    command = [sys.executable, "-P", "-c", _TRIAL, address]
    env = {**os.environ, "RAY_ADDRESS": "", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
    with TemporaryFile("w+", errors="replace") as output:
        trial = subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        try:
            ended = wait_until(lambda: trial.poll() is not None, JOIN_SECONDS, pause_s=0.02)
        finally:
            trial.kill()
            trial.wait()
        output.seek(0)
        said = output.read()
    if not ended:
        raise RunError(
            f"Could not join a Ray cluster at {address} in {JOIN_SECONDS:g} s. Check that this is the "
            "head's own port (6379 by default) and not its dashboard's, and that `ray start` has run on "
            "this machine."
        )
    if trial.returncode:
        raise RunError(f"Could not join the Ray cluster at {address}. {_reason(said)}")


def _reason(output: str) -> str:
    said = output.rpartition("\nreason: ")[2].strip()
    if "Version mismatch" in said:
        found = re.findall(r"Ray: (\S+)\s+Python: (\S+)", said)
        if len(found) == 2:
            theirs, ours = (f"Ray {versions[0]} on Python {versions[1]}" for versions in found)
            return (
                f"It runs {theirs}, and this is {ours}. "
                f"Use that Python here, with `pip install ray=={found[0][0]}`. "
                f"bpnet joins Ray {OLDEST} or later."
            )
    if re.search(r"(?i)authenticat|auth.token", said):
        return (
            "The token is missing or wrong. Put the head's token in RAY_AUTH_TOKEN, or in the file that "
            "RAY_AUTH_TOKEN_PATH names, and give RAY_AUTH_MODE the value that it has on the head."
        )
    return f"Ray said: {said[:500]}"


def ask(question: Callable[[], T], seconds: int = SILENT_SECONDS) -> T:
    """Give the answer to a question that needs the head, or raise HeadLost."""
    answers: list[T] = []

    def wait() -> None:
        with suppress(Exception):
            answers.append(question())

    thread, deadline = threading.Thread(target=wait, name="bpnet-question", daemon=True), Deadline(seconds)
    thread.start()
    while thread.is_alive() and not deadline.passed():
        if deadline.waited_s >= _REFUSING_SECONDS and _head_refuses():
            break
        thread.join(POLL_SECONDS)
    if not answers:
        raise HeadLost("The head of the Ray cluster has died, or cannot be reached. Start it again.")
    return answers[0]


def _head_refuses() -> bool:
    """A silent head may only be busy, but a closed port leaves no doubt."""
    try:
        socket.create_connection(host_and_port(ray.get_runtime_context().gcs_address), timeout=0.5).close()
    except OSError as error:
        return isinstance(error, ConnectionRefusedError)
    return False


def machines() -> list[Machine]:
    """The living machines that take work."""
    nodes = [node for node in ask(ray.nodes) if node["Alive"]]
    if ray.get_runtime_context().get_node_id() not in {node["NodeID"] for node in nodes}:
        raise HeadLost("Ray has died on the machine that runs this command. Start it again.")
    return [
        Machine(node["NodeID"], max(int(node["Resources"]["CPU"]), 1), node["Resources"].get("memory", 0))
        for node in sorted(nodes, key=lambda node: (node["NodeManagerAddress"], node["NodeID"]))
        if node["Resources"].get("CPU")
    ]
