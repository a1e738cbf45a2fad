"""The embedded Ray's workers are forked from one process, which has imported their libraries once.

Importing takes a worker most of a second, and a small network has a worker for each node. So Ray is told to
run this file in place of its worker's script. That run only asks the server for a fork, and ends. If there is
no server, or the worker needs an environment of its own, it starts Ray's script after all.

It runs as a script, so it imports nothing of bpnet's at the top.
"""

import json
import os
import runpy
import signal
import socket
import sys
from contextlib import suppress
from importlib import import_module

VARIABLE = "BPNET_FORK_SERVER"
"""It holds a JSON list: the server's socket, and Ray's own script."""
SERVE = "--serve"
_PRELOADED = (
    "ray",
    "ray._common.pydantic_compat",
    "numpy.ma",
    "cloudpickle",
    "bpnet.cluster.coordinator_actor",
    "bpnet.emulator.rounds.host",
)
_STREAMS = [0, 1, 2]


def _ask_for_a_fork(address: str) -> bool:
    request = {"argv": sys.argv[1:], "environ": dict(os.environ), "leads": os.getpgrp() == os.getpid()}
    with suppress(OSError), socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"!"], _STREAMS)
        server.sendall(json.dumps(request).encode())
        server.shutdown(socket.SHUT_WR)
        return bool(server.recv(1))
    return False


def _serve(listener: socket.socket) -> socket.socket:
    """It returns only in a fork, with the connection of the process that asked for that fork."""
    for name in _PRELOADED:
        with suppress(ImportError):
            import_module(name)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # Nobody waits for the forks.
    with listener:
        while True:
            asker = listener.accept()[0]
            if not os.fork():
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                return asker
            asker.close()


def _take_the_place_of(asker: socket.socket) -> None:
    with asker, asker.makefile("rb") as rest:
        for own, given in zip(_STREAMS, socket.recv_fds(asker, 1, len(_STREAMS))[1], strict=True):
            os.dup2(given, own)
            os.close(given)
        request = json.load(rest)
        sys.argv[1:] = request["argv"]
        os.environ.clear()
        os.environ.update(request["environ"])
        if request["leads"]:
            os.setpgid(0, 0)
        import_module("numpy.random").seed()  # Otherwise all forks would share its global state.
        asker.sendall(b"!")


def _main() -> None:
    address, script = json.loads(os.environ[VARIABLE])
    if sys.argv[1] == SERVE:
        _take_the_place_of(_serve(socket.socket(fileno=int(sys.argv[2]))))
        runpy.run_path(script, run_name="__main__")
        return
    has_environment = any(each.startswith("--runtime-env-hash=") and each[-2:] != "=0" for each in sys.argv)
    if has_environment or not _ask_for_a_fork(address):
        os.execv(sys.executable, [sys.executable, script, *sys.argv[1:]])


if __name__ == "__main__":
    _main()
