"""A process has one connection to Ray. Sessions share it, and the last to leave ends it.

A thread of its own starts and ends Ray, for three reasons. Linux kills Ray's processes when the
thread that started them ends. Ctrl-C, which reaches only the main thread, cannot break off either
step half done, and the main thread can give up on either. And on the main thread Ray would take over SIGTERM.
"""

import atexit
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import ray

from bpnet.cluster.head import check_joinable, host_and_port, joined
from bpnet.cluster.ray_start import embedded
from bpnet.deadline import POLL_SECONDS, wait_until
from bpnet.errors import BpnetError, Flag, InputError, RunError

START_SECONDS = 90
END_SECONDS = 15


class _Connection:
    def __init__(self, address: str | None) -> None:
        self.address, self.users, self.job = address, 0, ("", "")
        self.home = os.environ.get("HOME") or os.path.expanduser("~")  # noqa: PTH111
        self._error: Exception | None = None
        self._remains = ExitStack()
        self._ready, self._leaving, self._ended = threading.Event(), threading.Event(), threading.Event()

    def open(self) -> None:
        atexit.register(self.close)
        threading.Thread(target=self._keep, name="bpnet-ray", daemon=True).start()
        if not wait_until(lambda: self._ready.wait(POLL_SECONDS), START_SECONDS):
            raise RunError(
                f"Ray did not start in {START_SECONDS} s. Check this machine's load and `ulimit -a`, "
                f"or use {Flag.LOCAL}."
            )
        if isinstance(self._error, BpnetError):
            raise self._error
        if self._error:
            raise RunError(f"Ray did not start: {self._error}") from self._error

    def close(self) -> None:
        self._leaving.set()
        try:
            wait_until(lambda: self._ended.wait(POLL_SECONDS), END_SECONDS)
        finally:
            atexit.unregister(self.close)
            if not self._ended.is_set():
                # Ray's own handler would hang as its thread does.
                atexit.unregister(ray.shutdown)
                self._remains.close()

    def _keep(self) -> None:
        try:
            with joined(self.address) if self.address else embedded(self._remains):
                self.job = _job()
                self._ready.set()
                self._leaving.wait()
        except Exception as error:
            self._error = error
        finally:
            self._ready.set()
            self._ended.set()


_lock = threading.Lock()
_open: list[_Connection] = []


def _job() -> tuple[str, str]:
    context = ray.get_runtime_context()
    return context.get_node_id(), context.get_job_id()


@contextmanager
def connected(address: str | None) -> Iterator[str | None]:
    """Ray runs for the length of the block. If it is the embedded one, this yields the real home folder."""
    connection = None
    try:
        with _lock:
            if ray.is_initialized():
                _refuse_another(address)
                connection = next((each for each in _open if each.job == _job()), None)
                if connection:
                    connection.users += 1
            else:
                # The caller has shut Ray down under any that are still open.
                while _open:
                    _open.pop().close()
                if address:
                    check_joinable(address)
                connection = _Connection(address)
                connection.users += 1
                _open.append(connection)
                connection.open()
        yield connection.home if connection and not connection.address else None
    finally:
        if connection:
            with _lock:
                connection.users -= 1
                if not connection.users and connection in _open:
                    _open.remove(connection)
                    connection.close()


def _refuse_another(address: str | None) -> None:
    if address in (None, "auto", *(each.address for each in _open)):
        return
    present = ray.get_runtime_context().gcs_address
    (host, port), (present_host, present_port) = host_and_port(str(address)), host_and_port(present)
    with suppress(OSError, UnicodeError):
        host = socket.gethostbyname(host)
    if port != present_port or host not in (present_host, "127.0.0.1"):
        raise InputError(
            f"This process already uses the Ray at {present}, and cannot also join {address}. "
            "Close the other session, or call ray.shutdown(), first."
        )
