"""Starting an embedded Ray that stays on this machine.

Left alone, Ray listens on the outward address, asks cloud metadata services what it runs on, and
reports that statistics are off. The variables below stop the first and the last. It skips the
metadata requests only if ~/ray_bootstrap_config.yaml exists, hence the private home folder.
"""

import json
import math
import os
import secrets
import shlex
import shutil
import site
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
import ray

from bpnet.cluster import capacity, fork_server, ray_private
from bpnet.cluster.launch import ONE_THREAD, PACKAGE, short_temp
from bpnet.deadline import wait_until

GUARD = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_AUTH_MODE": "token",
}
_LEAN = {
    # Nothing reads these records, and every call pays for them.
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_metrics_collection": "0",
    "RAY_event_stats": "0",
    # By default actors yield to every other program, and on a busy machine they miss their deadlines.
    "RAY_worker_niceness": "0",
}


@contextmanager
def embedded(unless_it_ends: ExitStack) -> Iterator[None]:
    """Run Ray for the length of the block, and leave none of its processes or files behind.

    If Ray's start or end hangs, another thread may close `unless_it_ends`, which removes them.
    """
    store_bytes = capacity.store_bytes()
    with unless_it_ends as stack:
        folder = Path(tempfile.mkdtemp(prefix="bpnet", dir=short_temp()))
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
        stack.callback(ray_private.read_settings_again)
        stack.enter_context(ray_private.environment({**GUARD, "RAY_AUTH_TOKEN": secrets.token_hex(32)}))
        ray_private.read_settings_again()
        ray_private.keep_to_loopback(stack)
        group = stack.enter_context(_process_group(folder))
        started: list[psutil.Process] = []
        stack.callback(_kill, folder, started)
        try:
            _start(stack.enter_context(ExitStack()), folder, group, store_bytes)
            yield
        finally:
            # Workers rewrite their command lines, and are known only by their descent while Ray still runs.
            started += _processes_of(folder)
            # The caller may have shut this Ray down, and started one of their own.
            if not ray.is_initialized() or ray_private.runs_in(folder):
                ray.shutdown()


@contextmanager
def _process_group(folder: Path) -> Iterator[int]:
    """A new group, whose leader removes the folder and ends the group if this process is killed.

    Ray's two agents would otherwise wait a minute for their dead head.
    """
    script = 'read -r never; rm -rf -- "$0"; kill -s KILL 0'
    with subprocess.Popen(
        ["/bin/sh", "-c", script, folder], stdin=subprocess.PIPE, process_group=0
    ) as leader:
        try:
            yield leader.pid
        finally:
            leader.kill()


def _start(stack: ExitStack, folder: Path, group: int, store_bytes: int) -> None:
    inherited = {
        "HOME": str(folder),
        "TMPDIR": str(folder),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONPATH": os.pathsep.join(_import_path()),
        # Settings for somebody's cluster, which would send this Ray there.
        **dict.fromkeys(("RAY_ADDRESS", "RAY_REDIS_ADDRESS", "RAY_GCS_SERVER_PORT")),
        **ONE_THREAD,
        **_LEAN,
    }
    if capacity.address_space_bytes() < math.inf:
        # Otherwise each of a process's many threads reserves 64 MB of it.
        inherited["MALLOC_ARENA_MAX"] = "2"
    # Ray starts a worker for each CPU at once.
    cpus = max(min(capacity.usable_cpus(), capacity.Capacity.within(capacity.free_bytes()).actors), 1)
    with stack:
        stack.enter_context(ray_private.environment(inherited))
        # macOS's libraries do not survive a fork, and Ray would split a path at its spaces.
        forks = sys.platform == "linux" and fork_server.__file__ == shlex.quote(fork_server.__file__)
        if forks:
            _start_fork_server(stack, folder, group)
        ray_private.start_few_processes(stack, group, forks)
        ray_private.wait_in_python(stack)
        ray_private.quiet_init(
            "local",
            num_cpus=cpus,
            num_gpus=0,
            object_store_memory=store_bytes,
            include_dashboard=False,
            _temp_dir=str(folder),
        )


def _start_fork_server(stack: ExitStack, folder: Path, group: int) -> None:
    """It names the folder as Ray's own processes do, so it is ended with them."""
    address = str(folder / "forks")
    stack.enter_context(
        ray_private.environment({fork_server.VARIABLE: json.dumps([address, ray_private.WORKER_SCRIPT])})
    )
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen(socket.SOMAXCONN)
        words = [fork_server.__file__, fork_server.SERVE, str(listener.fileno()), f"--temp-dir={folder}"]
        silent: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        server = subprocess.Popen(
            [sys.executable, "-P", *words], pass_fds=[listener.fileno()], process_group=group, **silent
        )
    threading.Thread(target=server.wait, name="bpnet-forks", daemon=True).start()


def _import_path() -> list[str]:
    """This process's own. In a notebook's, "" is the working folder, which may have changed since."""
    folders, ours = [str(Path(each).absolute()) if each else "" for each in sys.path], str(PACKAGE.parent)
    if "" not in folders:
        return folders
    # A user's modules there travel as text, unless they are compiled.
    return [*filter(None, (each or ours * (ours not in folders) for each in folders)), str(Path.cwd())]


def _kill(folder: Path, started: list[psutil.Process]) -> None:
    started += _processes_of(folder)
    for process in started:
        with suppress(psutil.Error):
            process.kill()
    wait_until(lambda: not any(map(_is_alive, started)), 10, pause_s=0.01)


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _processes_of(folder: Path) -> list[psutil.Process]:
    """Ray's processes name its folder in an option, and the name of this folder is unique."""
    found = []
    options = tuple(f"--{name}={folder}" for name in ("temp-dir", "temp_dir", "log_dir"))
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if any(word.startswith(options) for word in process.cmdline()):
                found += [process, *process.children(recursive=True)]
    return found
