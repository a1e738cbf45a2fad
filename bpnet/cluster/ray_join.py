"""Joining a cluster.

Given a wrong address, `ray.init` tries for minutes and cannot be stopped, and some wrong settings
end its process. So a process of its own tries first, under a deadline.
"""

import os
import re
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile

import ray

from bpnet.cluster.ray_private import quiet_init
from bpnet.deadline import wait_until
from bpnet.errors import Flag, InputError, RunError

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


def check_joinable(address: str) -> None:
    if address != "auto":
        _knock(address)
    # The cluster itself has started a Ray Job, with the right address, token and versions.
    if "RAY_JOB_CONFIG_JSON_ENV_VAR" not in os.environ:
        _try(address)


@contextmanager
def joined(address: str) -> Iterator[None]:
    try:
        quiet_init(address)
        yield
    finally:
        ray.shutdown()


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
            return f"It runs {theirs}, and this is {ours}. Install the same versions on every machine."
    if re.search(r"(?i)authenticat|auth.token", said):
        return (
            "The token is missing or wrong. Put the head's token in RAY_AUTH_TOKEN, or in the file that "
            "RAY_AUTH_TOKEN_PATH names, and give RAY_AUTH_MODE the value that it has on the head."
        )
    return f"Ray said: {said[:500]}"
