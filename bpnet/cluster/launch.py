"""Starting an actor of either kind on a chosen machine, with the command's code, and under a deadline."""

import gc
import hashlib
import os
import re
import signal
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ray
from ray import exceptions
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from bpnet.emulator.failures import how_to_supply
from bpnet.emulator.host_group import HostLost, ProcessInfo, Restart
from bpnet.errors import Caller, Flag, RunError

START_SECONDS = 90
"""How long to wait while no actor starts."""
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
PACKAGE = Path(__file__).parents[1]
_NEVER_IN_ACTORS = ("cli", "report", "scenarios")
_LONGEST_TEMP = 22
"""Ray puts Unix sockets some 80 bytes below its temporary folder, and on macOS their paths end at 103."""
_DEATHS = (
    exceptions.RayActorError,
    exceptions.NodeDiedError,
    exceptions.WorkerCrashedError,
    exceptions.LocalRayletDiedError,
    exceptions.ObjectLostError,
)
remote: Any = ray.remote
"""Its type hints leave out options that its documentation lists."""


@cache
def build() -> str:
    """Names the code that an actor runs. Two checkouts of one version can differ, so it is a hash."""
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        if path.relative_to(PACKAGE).parts[0] not in _NEVER_IN_ACTORS:
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"bpnet {digest.hexdigest()[:8]} with numpy {np.__version__}"


def short_temp() -> str:
    """Give a temporary folder whose path leaves room for Unix sockets."""
    temp = tempfile.gettempdir()
    return temp if len(os.fsencode(temp)) <= _LONGEST_TEMP else "/tmp"


class ActorSettings(NamedTuple):
    """What all of a session's actors start with."""

    build: str
    home: str | None
    """The real home folder, given for the embedded Ray alone: that has a private one, and one thread."""
    at_command_line: bool

    def start(self, kind: Any, machine: str) -> Any:
        """It reserves no CPU, as even a thousandth would keep a user's task off a one-CPU machine."""
        options = {} if self.home else {"runtime_env": {"env_vars": ONE_THREAD}}
        return kind.options(num_cpus=0, scheduling_strategy=on(machine), **options).remote(self)


def on(machine: str) -> NodeAffinitySchedulingStrategy:
    return NodeAffinitySchedulingStrategy(machine, soft=False)


class Actor:
    def __init__(self, settings: ActorSettings) -> None:
        if build() != settings.build:
            raise RunError(f"it has {build()} in {PACKAGE}, and the command has {settings.build}")
        Caller.at_command_line = settings.at_command_line
        Caller.on_cluster = settings.home is None
        if settings.home is not None:
            os.environ["HOME"] = settings.home
        # Ray turns SIGTERM into SystemExit, for which the node that happened to run would be blamed.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        # A failed batch fails every call after it, and Ray would print each that nobody waited for.
        os.environ["RAY_IGNORE_UNHANDLED_ERRORS"] = "1"
        sys.breakpointhook = _no_debugger
        # Plain nodes make many small objects, and at the usual threshold the collector would run very often.
        gc.freeze()
        gc.set_threshold(20_000)

    def process_info(self) -> ProcessInfo:
        return ProcessInfo(os.getpid(), ray.get_runtime_context().get_node_id())


def _no_debugger(*args: object, **kwargs: object) -> None:
    raise RunError(f"breakpoint() has no terminal in a Ray actor. Use {Flag.DEBUG}.")


def late(waiting: int) -> RunError:
    return RunError(
        f"{waiting} actor(s) have not started, and none has for {START_SECONDS} s. "
        "Check the machines' memory, limits and load, and that they can reach each other's ports."
    )


def translated(error: BaseException, who: str = "An actor") -> RunError:
    """Ray's error in our words. A call that depends on a failed one has the first error as its cause."""
    if getattr(error, "actor_init_failed", False):
        return unfit(error)
    while isinstance(error, exceptions.RayTaskError):
        error = error.cause
    if isinstance(error, RunError):
        return error
    if isinstance(error, exceptions.OutOfMemoryError):
        return HostLost("Ray ended an actor, because its machine was short of memory.")
    if isinstance(error, exceptions.ActorUnschedulableError):
        return Restart("The machine for an actor has left the cluster.")
    if isinstance(error, exceptions.RuntimeEnvSetupError):
        # So it looks when a machine dies under an actor that is starting.
        return HostLost(f"An actor could not start ({str(error).strip().splitlines()[-1]:.200}).")
    if isinstance(error, _DEATHS):
        return HostLost(f"{who} or its machine died.")
    return RunError(f"Ray could not go on: {type(error).__name__}: {error}")


def unfit(error: BaseException) -> RunError:
    text = error.traceback_str if isinstance(error, exceptions.RayTaskError) else str(error)
    text = re.sub(r"\x1b\[[0-9;]*m", "", text)
    machine = re.search(r"ip=([^,)]+)", text)
    reason = text.strip().splitlines()[-1].removeprefix("bpnet.errors.RunError: ")
    cure = (
        "Install the same bpnet-emu and numpy on every machine, in the environment that runs `ray start`. "
        "If bpnet itself has changed since this process imported it, start the process again."
    )
    if missing := re.search(r"No module named '([\w.]+)'", reason):
        cure = how_to_supply(missing[1])
    where = machine[1] if machine else "one of the machines"
    return RunError(f"An actor cannot start on {where}: {reason}. {cure}")


def failed_start(error: BaseException, who: str = "An actor") -> RunError:
    """Like `translated`, for an actor's first call, which fails if its machine cannot import bpnet."""
    return unfit(error) if isinstance(error, exceptions.RayTaskError) else translated(error, who)
