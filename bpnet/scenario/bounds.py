"""Users' TOML, JSON, Python values and paths, refused where they are too deep or too large to handle.

What passes here can be walked by recursion, printed, and turned into floats, so later code need not ask.
"""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bpnet.errors import InputError, shown

MOST_DEPTH = 16
"""Levels of tables and lists. No format of bpnet has half as many."""
MOST_DIGITS = 300
"""Of a whole number. A float holds 308."""
MOST_VALUES = 10_000_000
"""From Python, where a range or a shared list is large at no cost. A scenario file has room for no more."""

TOO_DEEP = f"nests more than {MOST_DEPTH} levels deep. Check its brackets and dotted keys."
_TOO_LONG = f"holds a number of more than {MOST_DIGITS} digits. Write a smaller one."
_LARGEST = 10**MOST_DIGITS
_SEQUENCES = (list, tuple, set, frozenset)

# Each repeat is possessive and a text need not be closed, so no character is scanned again and again.
_WORD = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)"""
_TOKEN = re.compile(
    rf"""
    \#.* | "{{3}}(?:[^"\\]|\\[\s\S]|"(?!""))*+"{{0,5}} | '{{3}}(?:[^']|'(?!''))*+'{{0,5}}
    | (?P<long>-?\d\w{{{MOST_DIGITS}}})
    | {_WORD}(?:(?P<dotted>(?:[ \t]*+\.[ \t]*+{_WORD}){{{MOST_DEPTH}}}))?
    | (?P<open>[\[{{]) | (?P<close>[\]}}])
    """,
    re.VERBOSE,
)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Raises InputError past a bound, and TOMLDecodeError for bad syntax.

    The text is scanned first, because tomllib recurses into brackets and takes quadratic time over a key.
    """
    depth = 0
    for token in _TOKEN.finditer(text):
        depth += (token.lastgroup == "open") - (token.lastgroup == "close")
        if depth > MOST_DEPTH or token.lastgroup in ("long", "dotted"):
            line = text.count("\n", 0, token.start()) + 1
            place = f"{source}, line {line}" if "\n" in text else source
            raise InputError(f"{place} {_TOO_LONG if token.lastgroup == 'long' else TOO_DEEP}")
    return bounded(tomllib.loads(text), source)


def parse_json(text: str) -> Any:
    """For the files that bpnet wrote. Raises a plain ValueError, as they are damaged if they pass a bound."""
    try:
        return bounded(json.loads(text), "It", most_values=len(text))
    except (RecursionError, InputError) as error:
        raise ValueError(error) from None


def bounded(value: Any, source: str, most_values: int = MOST_VALUES) -> Any:
    """The value itself, checked a level at a time, and each level counted before it is listed."""
    level, count = [value], 0
    for _ in range(MOST_DEPTH + 1):
        deeper: list[Any] = []
        for each in level:
            if isinstance(each, int | float):
                if isinstance(each, int) and abs(each) >= _LARGEST:
                    raise InputError(f"{source} {_TOO_LONG}")
                continue
            size, parts = _parts(each, source, most_values)
            count += size
            if count > most_values:
                raise InputError(f"{source} holds more than {most_values:,} values. Give fewer.")
            deeper.extend(parts)
        if not deeper:
            return value
        level = deeper
    raise InputError(f"{source} {TOO_DEEP}")


def _parts(value: Any, source: str, most_values: int) -> tuple[int, Any]:
    """How many values lie just inside this one, and those of them that need a look."""
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise InputError(f"{source} holds text that is not UTF-8: {shown(value)}. Retype or rename it.")
    if isinstance(value, Mapping):
        if odd := [type(key).__name__ for key in value if not isinstance(key, str)]:
            raise InputError(f"{source} has a key of type {odd[0]}. Keys are text.")
        return len(value), [*value, *value.values()]
    if isinstance(value, np.ndarray):
        return max(value.size, *value.shape, 0), value.flat if value.dtype == object else ()
    if isinstance(value, range):
        return len(value[: most_values + 1]), (value.start, value.stop)
    return (len(value), value) if isinstance(value, _SEQUENCES) else (0, ())


def usable_path(name: str | Path, folder: Path = Path()) -> Path:
    """With `~` expanded, from that folder. The file need not exist, but asking whether it does is safe."""
    try:
        path = folder / Path(name).expanduser()
        path.resolve().exists()
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or str(error).rstrip(".")
        raise InputError(f"{shown(str(name), 200)} cannot name a file: {reason}. Check the name.") from None
    return path
