"""The errors that users see as a message rather than a traceback."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from enum import Enum

_STEERING = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
"""Control characters but for tab and newline, and those that reverse the order of text."""
_LONGEST_LINE = 2000
_LONGEST_NAME = 100
"""Comparing two names takes quadratic time, so only this much of a word is matched."""


class Caller:
    at_command_line = False
    """Whether this process serves the command, or else a script. Actors are told as they start."""
    on_cluster = False
    """Whether this process is an actor on a cluster, whose libraries need not be those of the command."""


class Flag(Enum):
    """A setting that a message names. It prints as a flag to the command, and as a keyword to a script."""

    OUT = "--out", "`out=`"
    SET = "--set", "`set=`"
    VARY = "--vary", "`vary=`"
    SCHEME = "--scheme", "`schemes=`"
    RESUME = "--resume", "resume=True"
    OVERWRITE = "--overwrite", "overwrite=True"
    TRACE = "--trace", "trace=True"
    LOCAL = "--backend local", 'backend="local"'
    DEBUG = "--backend local --debug", 'backend="local"'
    AUTO = "--actors auto", 'Session(actors="auto")'
    PER_NODE = "--actors per-node", 'Session(actors="per-node")'
    ADDRESS = "--address", "Session(address=...)"
    CPUS = "--cpus", "Session(cpus=...)"
    WAIT = "--wait", "Session(wait_s=...)"
    BATCH = "--batch", "Session(batch=...)"
    COPIES = "--copies", "Session(copies=...)"
    DEADLINE = "--deadline", "Session(deadline_s=...)"

    def __str__(self) -> str:
        return self.value[0 if Caller.at_command_line else 1]


def shown(value: object, width: int = 60) -> str:
    """Give the start of a value, for a message. Python refuses to write a very long integer."""
    try:
        return repr(value)[:width]
    except ValueError:
        return "one so large"


def printable(text: str) -> str:
    """Give the text with whatever could steer a terminal spelt out."""
    return _STEERING.sub(lambda found: ascii(found[0])[1:-1], text)


class BpnetError(Exception):
    """Base of every error that bpnet raises on purpose."""

    def __str__(self) -> str:
        """Safe to print, whatever input it quotes. A huge line keeps its ends: the place and the cure."""
        half = _LONGEST_LINE // 2
        return "\n".join(
            line if len(line) <= _LONGEST_LINE else f"{line[:half]} ... {line[-half:]}"
            for line in printable(super().__str__()).split("\n")
        )


class InputError(BpnetError, ValueError):
    """Bad input, or work that is refused before it starts. The command exits with status 2."""


class RunError(BpnetError, RuntimeError):
    """A run failed after it started. The command exits with status 1."""


class Caution(str):
    """A note that casts doubt on the results, and so stays with them."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put this place in front of any InputError of the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


def check_format(source: object, found: int, known: int) -> None:
    """Refuse a file that a later release has written."""
    if found > known:
        raise InputError(f"{source} has format {found}, and this bpnet reads {known}. Upgrade it.")


def suggest(given: object, known: Iterable[str]) -> str:
    """Give a sentence that offers the nearest of `known`, or lists them when none is near."""
    choices, word = list(known), given if isinstance(given, str) else shown(given)
    near = get_close_matches(word[:_LONGEST_NAME], choices, n=1)
    near = near or [choice for choice in choices if choice.startswith(f"{word}_")]
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
