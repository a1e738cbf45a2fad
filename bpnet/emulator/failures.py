"""A node's failure, told in the terms of whoever wrote the node."""

import os
import signal
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from bpnet.deadline import POLL_SECONDS, Deadline
from bpnet.errors import BpnetError, Caller, Flag, RunError

_PACKAGE = Path(__file__).parents[1]
_OURS = (f"{_PACKAGE}{os.sep}", f"{Path(np.__file__).parent}{os.sep}", "<frozen")
_EXAMPLES = f"{_PACKAGE / 'scenarios'}{os.sep}"
_INSTALLED = tuple(f"{sysconfig.get_path(name)}{os.sep}" for name in ("purelib", "platlib"))
_LIBRARIES = (*_OURS, *_INSTALLED, f"{sysconfig.get_path('stdlib')}{os.sep}")
_MOST_FRAMES = 5
_set_handler = getattr(signal, "_signal", signal).signal
"""`signal.signal` without its conversions to enums, which cost more than a small node's step."""
ERRORS_OF_SHAPE = (ValueError, IndexError, TypeError, AssertionError)
"""What numpy, or a plug-in, raises when an array is not as its reader expects."""


class BrokenRule(Exception):
    """A node did what the node API does not allow.

    `method` is the node's method at fault, where it has returned and so is not in the traceback.
    """

    def __init__(self, text: str, method: object = None) -> None:
        super().__init__(text)
        self.code: CodeType | None = getattr(method, "__code__", None)


class NotNeighbour(BrokenRule):
    """A unicast to a node that cannot hear it."""


class BadDecision(BrokenRule):
    """A TX chose something that is no candidate."""


class WrongMedium(BrokenRule):
    """An event-driven node asked for something that its medium does not have."""


class Endless(BrokenRule):
    """An event-driven node made more events than any protocol needs."""


class Stuck(BaseException):
    """A node passed its deadline. Its own `except Exception` must not swallow this."""


def explain(error: BaseException) -> str:
    """The lines of the user's own code that led to an error, and then the error."""
    frames, text = list(traceback.extract_tb(error.__traceback__)), str(error)
    if isinstance(error, BrokenRule) and error.code:
        frames = [
            traceback.FrameSummary(error.code.co_filename, error.code.co_firstlineno, error.code.co_name)
        ]
    elif isinstance(error, SyntaxError) and error.filename and error.lineno:
        frames.append(traceback.FrameSummary(error.filename, error.lineno, "<module>", line=error.text))
        text = error.msg
    lines = []
    for frame in _nearest_to_user(frames) or ([] if isinstance(error, BpnetError) else frames[-1:]):
        lines.append(f'  File "{frame.filename}", line {frame.lineno}, in {frame.name}')
        lines.extend([f"    {frame.line}"] if frame.line else [])
    named = "" if isinstance(error, BrokenRule | Stuck | BpnetError) else type(error).__name__
    lines.append(": ".join(filter(None, (named, text))))
    if isinstance(error, ModuleNotFoundError) and error.name and Caller.on_cluster:
        lines.append(how_to_supply(error.name))
    return "\n".join(lines)


def how_to_supply(module: str) -> str:
    """Give the cure for a library that a worker lacks."""
    name = module.partition(".")[0]
    ways = (
        f'give a Ray Job --runtime-env-json \'{{"pip": ["{name}"]}}\', or call '
        f'ray.init(ADDRESS, runtime_env={{"pip": ["{name}"], "py_modules": [bpnet]}}) in your script'
    )
    if name == "bpnet":
        ways = 'let bpnet join the cluster by itself, or give ray.init runtime_env={"py_modules": [bpnet]}'
    return (
        f"A worker lacks {name}. Install it on every machine, in the environment of `ray start`. Or {ways}."
    )


@contextmanager
def users_problem() -> Iterator[None]:
    """Nature may run a user's own functions, and their errors are the user's to read."""
    try:
        yield
    except (BpnetError, MemoryError):
        raise
    except Exception as error:
        raise RunError(f"The problem could not be evaluated:\n{explain(error)}") from error


def _nearest_to_user(frames: list[traceback.FrameSummary]) -> list[traceback.FrameSummary]:
    """The user's own files; failing those, an installed plug-in's."""
    own = [
        frame
        for frame in frames
        if frame.filename.startswith(_EXAMPLES) or not frame.filename.startswith(_LIBRARIES)
    ]
    installed = [
        frame
        for frame in frames
        if frame.filename.startswith(_INSTALLED) and not frame.filename.startswith(_OURS)
    ]
    # "<string>" is mostly code that a dataclass has generated.
    own = [frame for frame in own if frame.filename != "<string>"] or own
    # A comprehension, or a recursion, would repeat a line.
    places = [(frame.filename, frame.lineno) for frame in own]
    own = [frame for k, frame in enumerate(own) if k == 0 or places[k] != places[k - 1]]
    return own[-_MOST_FRAMES:] or installed[:_MOST_FRAMES]


def _span(values: tuple[int, ...]) -> str:
    if len(values) <= 4:
        return " or ".join(map(str, values))
    return f"{values[0]} to {values[-1]} (one of them)"


@dataclass(frozen=True, order=True)
class Failure:
    """A failure travels on in place of frames, so that the coordinator hears of the first one."""

    slot: int
    half_round: int
    links: tuple[int, ...]
    drops: tuple[int, ...]
    role: str
    moment: str
    explanation: str
    stuck: bool
    printed: str = ""
    cause: BaseException | None = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        """The exception stays in its own process: its class may not exist elsewhere."""
        return {**self.__dict__, "cause": None}

    def __str__(self) -> str:
        who = f"{self.role.upper()} {_span(self.links)}" if self.links else "The controller"
        return (
            f"{who} failed in drop {_span(self.drops)}, slot {self.slot}, {self.moment}:\n{self.explanation}"
        )


class NodeError(RunError):
    def __init__(self, failure: Failure) -> None:
        super().__init__(str(failure))
        self.failure = failure
        self.__cause__ = failure.cause

    def __reduce__(self) -> tuple[type["NodeError"], tuple[Failure]]:
        return NodeError, (self.failure,)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise Stuck inside the block once it has run that long, unless a debugger is at work.

    Signals reach only the main thread, and only Python code. The Ray back end covers the rest.
    """
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    poll_s = min(seconds / 10, POLL_SECONDS)
    deadline = Deadline(seconds, poll_s)

    def ring(number: int, frame: object) -> None:
        if deadline.passed() and (sys.gettrace() is None or not {"pdb", "pydevd"} & sys.modules.keys()):
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise Stuck(f"still at work after {seconds:g} s. If it only needs longer, raise {Flag.DEADLINE}.")

    before = _set_handler(signal.SIGALRM, ring)
    timer = signal.setitimer(signal.ITIMER_REAL, poll_s, max(poll_s, 1e-3))
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        _set_handler(signal.SIGALRM, int(signal.SIG_DFL) if before is None else before)
        signal.setitimer(signal.ITIMER_REAL, *timer)
