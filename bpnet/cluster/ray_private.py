"""All that bpnet needs of Ray's private names, for which Ray has no public switch.

Check this file first when Ray is upgraded. If a name that guards the embedded Ray against outside requests
is missing, that Ray is not started. The others only make Ray quieter or quicker, and are skipped.
So joining a cluster needs none of them.
"""

import logging
import os
import pkgutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import ray
from ray.job_config import JobConfig

from bpnet.cluster import fork_server
from bpnet.cluster.launch import PACKAGE
from bpnet.deadline import Deadline
from bpnet.errors import Flag, RunError

TESTED = "2.61"
"""The version of Ray for which the guards were written."""
WORKER_SCRIPT = str(Path(ray.__file__).parent / "_private" / "workers" / "default_worker.py")
_CONSTANTS = "ray._private.ray_constants:"
_NODE = "ray._private.node:Node."


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set variables for the length of the block. None unsets one."""

    def apply(settings: Mapping[str, str | None]) -> None:
        for name, value in settings.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)


def _guard(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        raise RunError(
            f"Ray {ray.__version__} has no {name.replace(':', '.')}, without which bpnet cannot keep it from "
            f"contacting outside addresses. So bpnet starts no Ray of its own. Join a cluster with "
            f"{Flag.ADDRESS}, or use {Flag.LOCAL}, or run `pip install 'ray=={TESTED}.*'`."
        ) from None


def _replace_guard(stack: ExitStack, name: str, value: object) -> None:
    before, cut = _guard(name), max(name.rfind("."), name.rfind(":"))
    owner, attribute = _guard(name[:cut]), name[cut + 1 :]
    stack.callback(setattr, owner, attribute, before)
    setattr(owner, attribute, value)


def _replace(stack: ExitStack, name: str, value: object) -> None:
    with suppress(RunError):
        _replace_guard(stack, name, value)


def _nothing(*args: object, **kwargs: object) -> None: ...


def read_settings_again() -> None:
    """Ray's core keeps the token and the mode of authentication that it first saw."""
    _guard("ray._raylet:Config.initialize")("")
    _guard("ray._raylet:AuthenticationTokenLoader.instance")().reset_cache()


def keep_to_loopback(stack: ExitStack) -> None:
    """Ray reads its variable for this as it is imported, which the caller may have done long ago."""
    _replace_guard(stack, f"{_CONSTANTS}ENABLE_RAY_CLUSTER", False)


def start_few_processes(stack: ExitStack, group: int, forks: bool) -> None:
    """Three of a head's Python processes do nothing for a run. The first is the one that would reach out.

    With `forks`, the workers come from the fork server.
    """
    _replace_guard(stack, f"{_NODE}start_api_server", _nothing)
    _replace(stack, f"{_NODE}start_monitor", _nothing)
    _replace(stack, f"{_NODE}start_log_monitor", _nothing)

    def start(command: list[str], **options: Any) -> subprocess.Popen[Any]:
        if forks:
            command = [word.replace(WORKER_SCRIPT, fork_server.__file__) for word in command]
        return subprocess.Popen(command, process_group=group, **options)

    # If a signal to our own group ended them first, Ray would abort this process as it shuts down.
    _replace(stack, "ray._private.services:ConsolePopen", start)
    # That group's leader ends them if this process dies. On macOS Ray would start a process for the same job,
    # and would move this one into a new group, which Ctrl-C does not reach.
    _replace(stack, f"{_NODE}start_reaper_process", _nothing)


def wait_in_python(stack: ExitStack) -> None:
    """Ray waits for its head with the interpreter locked, where no signal and no deadline is noticed."""
    name = "ray._private.node:wait_for_persisted_port"

    def wait(*where: object, timeout_ms: int = 30_000) -> Any:
        deadline = Deadline(timeout_ms / 1000)
        while not deadline.passed():
            with suppress(RuntimeError):
                return locking(*where, timeout_ms=0)
            time.sleep(0.01)
        return locking(*where, timeout_ms=0)

    with suppress(RunError):
        locking = _guard(name)
        _replace(stack, name, wait)


def free_cpus() -> dict[str, float] | None:
    """Give the CPUs that no task or actor holds, by machine. Ray's public call gives only their sum."""
    with suppress(RunError):
        by_machine = _guard("ray._private.state:available_resources_per_node")()
        return {machine: free.get("CPU", 0.0) for machine, free in by_machine.items()}
    return None


def runs_in(folder: Path) -> bool:
    """Whether this process's Ray is the one with that temporary folder."""
    node = _guard("ray._private.worker:global_worker").node
    return Path(node.get_session_dir_path()).parent == folder


class _OnlyOurFolder(list[str]):
    """Ray puts the working folder and the script's first on its workers' path.

    There a stray `fractions.py`, or a copy of bpnet, would hide what the command has imported. So
    one stays only if it holds this very bpnet, and comes before the standard library here too.
    """

    def extend(self, folders: Any) -> None:
        path = (Path(each).resolve() for each in sys.path)
        ours, standard = PACKAGE.parent.resolve(), Path(sysconfig.get_path("stdlib")).resolve()
        if next((each for each in path if each in (ours, standard)), None) == ours:
            super().extend(each for each in folders if Path(each).resolve() == ours)


def quiet_init(address: str, **options: Any) -> None:
    """`ray.init`, with nothing on the screen and with `breakpoint()` left as it was."""
    with ExitStack() as stack:
        stack.enter_context(environment({"PYTHONBREAKPOINT": os.environ.get("PYTHONBREAKPOINT")}))
        # Where process 1 is the parent, as in a container, a dead Ray would end this one without a word.
        stack.enter_context(environment({"RAY_RAYLET_PID": str(os.getpid())}))
        # Under `uv run`, Ray would send the working folder to its workers.
        _replace(stack, f"{_CONSTANTS}RAY_ENABLE_UV_RUN_RUNTIME_ENV", False)
        # This thread prints the cluster's warnings to standard output, whatever `log_to_driver` says.
        _replace(stack, "ray._private.worker:listen_error_messages", _nothing)
        # And this handler prints a stack trace on SIGTERM.
        _replace(stack, f"{_CONSTANTS}RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True)
        job = JobConfig()
        job._py_driver_sys_path = _OnlyOurFolder()
        ray.init(address, log_to_driver=False, logging_level=logging.CRITICAL, job_config=job, **options)
