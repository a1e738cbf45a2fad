"""The grid of a sweep: which keys vary, and over which values."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, product
from typing import Any

import numpy as np

from bpnet.errors import Flag, InputError, shown
from bpnet.node.protocol import Protocol
from bpnet.scenario.bounds import bounded
from bpnet.scenario.loading import plain
from bpnet.scenario.overrides import key_path, parse_value
from bpnet.scenario.plugins import default_name

MOST_POINTS = 1000
MOST_KEYS = 1000
"""Every pair of varied keys is compared."""

# A quotation mark opens a text only where a value or a key's part starts, so "Ann's" needs no care.
_PIECES = re.compile(r"""(?:^|(?<=[\s,.=\[{]))(?:"(?:\\.|[^"\\])*"|'[^']*')|.""", re.DOTALL)


@dataclass(frozen=True)
class Axis:
    keys: tuple[str, ...]
    """Dotted keys that take each value together."""
    values: tuple[Any, ...]

    @property
    def name(self) -> str:
        return ",".join(self.keys)


def parse_axis(text: str) -> Axis:
    """`KEY=A,B,C`, or `KEY,KEY=A,B,C`. Commas inside brackets or quotes belong to the value."""
    found = re.fullmatch(r'((?:"[^"]*"|[^="])+)=(.*)', text, re.DOTALL)
    keys, values = (_split(found[1]), _split(found[2])) if found else ([], [])
    if not (keys and values and all(keys) and all(values)):
        raise InputError(
            f"--vary {text}: write it as KEY=A,B,C, with every bracket closed and no empty value."
        )
    return Axis(tuple(keys), tuple(parse_value(value, f"--vary {keys[0]}") for value in values))


def axes_of(vary: object) -> list[Axis]:
    """From Python: a dict of values by key, or by a tuple of keys that move as one."""
    if isinstance(vary, list) and all(isinstance(each, Axis) for each in vary):
        return vary
    if not (isinstance(vary, Mapping) and vary):
        raise InputError(
            f'vary takes keys with values, as in {{"channel.loss": [0, 0.1]}}, not {shown(vary)}.'
        )
    axes = []
    for key, given in vary.items():
        keys = _split(key) if isinstance(key, str) else key if isinstance(key, tuple) else ()
        if not (keys and all(isinstance(each, str) and each for each in keys)):
            raise InputError(f'vary: {shown(key)} is not a dotted key, such as "channel.loss".')
        listed = np.iterable(given) and not isinstance(given, str | bytes | Mapping)
        values = list(islice(given, MOST_POINTS + 1)) if listed else []
        if not 0 < len(values) <= MOST_POINTS:
            raise InputError(f"vary: {key} takes a list of 1 to {MOST_POINTS:,} values, not {shown(given)}.")
        axes.append(Axis(tuple(keys), tuple(plain(bounded(values, f"vary: {key}")))))
    return axes


def _split(text: str) -> list[str]:
    """The parts between the outermost commas, or none if the brackets do not balance."""
    parts, depth = [""], 0
    for piece in _PIECES.findall(text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return [] if depth else [part.strip() for part in parts]


def label(value: Any) -> int | float | str:
    """A value as it stands in tables and plots: a finite number, or text."""
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, Protocol):
        return default_name(value)
    return value if type(value) in (int, float, str) else json.dumps(value, ensure_ascii=False, default=str)


def points(axes: Sequence[Axis], fixed: Iterable[str]) -> list[tuple[Any, ...]]:
    """Every combination of values, the last axis changing fastest. `fixed` are the keys of `--set`."""
    if not axes:
        raise InputError("There is nothing to vary. Add, for example: --vary channel.loss=0,0.1,0.3")
    varied = [key_path(key) for axis in axes for key in axis.keys]
    if len(varied) > MOST_KEYS:
        raise InputError(f"{len(varied):,} keys are varied, and the limit is {MOST_KEYS:,}. Vary less.")
    for first, second in combinations(sorted(varied, key=len), 2):
        if second[: len(first)] == first:
            raise InputError(f"{'.'.join(second)} is varied twice. Give all its values in one {Flag.VARY}.")
    for key in fixed:
        if any(key_path(key)[: len(path)] == path for path in varied):
            raise InputError(f"{key} is both set and varied. Leave it out of {Flag.SET}.")
    count = math.prod(len(axis.values) for axis in axes)
    if count > MOST_POINTS:
        raise InputError(f"The grid has {count:,} points, and the limit is {MOST_POINTS:,}. Vary less.")
    return list(product(*(axis.values for axis in axes)))


def settings_at(axes: Sequence[Axis], point: Sequence[Any]) -> Mapping[str, Any]:
    return {key: value for axis, value in zip(axes, point, strict=True) for key in axis.keys}


def describe(names: Iterable[str], values: Iterable[Any]) -> str:
    return ", ".join(f"{name}={label(value)}" for name, value in zip(names, values, strict=True))
