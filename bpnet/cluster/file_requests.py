"""Actors ask the command for plug-ins' data files through a mailbox actor, as they cannot call it.

The mailbox reads no file itself. Only the command's own process is sure to see the user's folders.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import ray
from ray.exceptions import RayError

from bpnet.cluster.launch import on, remote
from bpnet.cluster.mailbox import BpnetMailbox
from bpnet.emulator.host_group import HostLost
from bpnet.usercode import data_files

_MAILBOX = remote(num_cpus=0, max_concurrency=100_000, enable_task_events=False)(BpnetMailbox)


class FileServer:
    """The command's end. The mailbox starts when it is first needed, and again if it dies."""

    def __init__(self) -> None:
        self._mailbox: Any = None
        self.awaited: Any = None
        """The next question, for `ray.wait`."""

    def asking(self) -> Callable[[object], Any]:
        """Give the function with which an actor asks."""
        if not self._mailbox:
            here = on(ray.get_runtime_context().get_node_id())
            self._mailbox = _MAILBOX.options(scheduling_strategy=here).remote()
            self.awaited = self._mailbox.next_question.remote()
        return partial(_ask, self._mailbox)

    def answer(self) -> None:
        """Answer the question that has come. It raises if a file is too large, or has changed."""
        try:
            number, question = ray.get(self.awaited)
        except RayError:
            self.close()
            return
        self.awaited = self._mailbox.next_question.remote()
        files = data_files.current()
        assert files
        self._mailbox.answer.remote(number, files.answer(question))

    def close(self) -> None:
        """Ray ends the mailbox, and whoever is still waiting for an answer gets an error."""
        mailbox, self._mailbox, self.awaited = self._mailbox, None, None
        if mailbox:
            ray.kill(mailbox)


def _ask(mailbox: Any, question: object) -> Any:
    """Wait for the command's answer. This runs in an actor."""
    try:
        return ray.get(mailbox.ask.remote(question))
    except RayError:
        raise HostLost("The actor that hands out data files died.") from None
