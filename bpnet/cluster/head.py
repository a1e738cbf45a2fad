"""Asking the cluster's head.

A question to a dead head is never answered, and after a minute Ray ends the process that waits.
So a thread of its own asks, and the command notices the silence in time to say what to do.
"""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import ray

from bpnet.cluster.arrangement import Machine
from bpnet.cluster.ray_join import host_and_port
from bpnet.deadline import POLL_SECONDS, Deadline
from bpnet.emulator.executor import HeadLost

T = TypeVar("T")

SILENT_SECONDS = 30
_REFUSING_SECONDS = 2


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
