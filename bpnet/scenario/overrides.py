"""KEY=VALUE overrides, and validation errors that name the place and the cure."""

import re
import tomllib
from collections.abc import Callable, Iterable
from typing import Any

from bpnet.errors import InputError, shown, suggest
from bpnet.scenario.bounds import MOST_DEPTH, TOO_DEEP, bounded, parse_toml

_MOST_PROBLEMS = 10
"""In one message."""


def parse_value(text: str, source: str = "The value") -> Any:
    """A TOML value; anything else is text, so that quotes can be left out."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    try:
        value, *more = parse_toml(f"value = {text}", source).values()
        return text if more else value
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text


def parse_settings(pairs: Iterable[str], flag: str) -> dict[str, Any]:
    settings = {}
    for pair in pairs:
        found = re.fullmatch(r'((?:"[^"]*"|[^="])+)=(.*)', pair, re.DOTALL)
        if not found:
            raise InputError(f"{flag} {pair}: write it as KEY=VALUE.")
        settings[found[1].strip()] = parse_value(found[2], f"{flag} {found[1]}")
    return settings


def key_path(key: str) -> tuple[str, ...]:
    """The parts of a dotted key. A part that holds a dot goes in double quotes."""
    if len(path := _parts(key)) > MOST_DEPTH:
        raise InputError(f"The key {key:.60}... {TOO_DEEP}")
    return path


def _parts(key: str) -> tuple[str, ...]:
    return tuple(quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^.]+)', key)) or (key,)


def assign(table: dict[str, Any], path: tuple[str, ...], value: Any) -> None:
    for depth, part in enumerate(path[:-1]):
        table = table.setdefault(part, {})
        if not isinstance(table, dict):
            raise InputError(
                f"Cannot set {'.'.join(path)}: {'.'.join(path[: depth + 1])} is a value, not a table."
            )
    table[path[-1]] = value


def line_of(text: str, path: tuple[str, ...]) -> int | None:
    """The line of a TOML text that sets this key, or else opens its table."""
    if not path:
        return None
    table: tuple[str, ...] = ()
    nearest = None
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*+\[++([^\[\]]++)\]++\s*+(#|$)", line):
            table = _parts(header[1].strip())[:MOST_DEPTH]
            shared = min(len(table), len(path))
            nearest = nearest or (number if table[:shared] == path[:shared] else None)
        elif setting := re.match(r"([^#=]++)=", line):
            full = table + _parts(setting[1].strip())
            if full == path[: len(full)]:
                return number
    return nearest


def validated(model: Any, given: dict[str, Any], place: Callable[[tuple[str, ...]], str]) -> Any:
    """Validate with a section of the schema. `place` says where a key came from."""
    from pydantic import ValidationError

    try:
        return model.model_validate(bounded(given, place(())))
    except ValidationError as invalid:
        problems: dict[tuple[str, ...], str] = {}
        # Where a key takes one value or a list, both are tried. The one that fits the input goes first.
        for error in sorted(
            invalid.errors(include_url=False), key=lambda each: each["type"].endswith("_type")
        ):
            path, problem = _describe(dict(error), given)
            problems.setdefault(path, problem)
            if len(problems) == _MOST_PROBLEMS:
                break
        lines = [f"{place(path)}: {'.'.join(path)} {problem}" for path, problem in problems.items()]
        raise InputError("\n".join(lines)) from None


def _describe(error: dict[str, Any], given: Any) -> tuple[tuple[str, ...], str]:
    path: list[str] = []
    for part in error["loc"]:
        if isinstance(given, list) and isinstance(part, int):
            given = given[part]
        elif (
            isinstance(given, dict)
            and given.get("kind") == part
            and path[-1:] in (["network"], ["candidates"])
        ):
            given = {**given, "kind": None}  # pydantic names the kind as if it were a key
        elif isinstance(given, dict) and (part in given or error["type"] == "missing"):
            path.append(part)
            given = given.get(part)
    context = error.get("ctx", {})
    if cause := context.get("error"):
        key = getattr(cause, "key", None)
        return ((*path, key), str(cause)) if key else (tuple(path), f"is not valid: {cause}.")
    if error["type"] == "missing":
        return tuple(path), "is missing. Add it."
    if error["type"] == "union_tag_invalid":
        kinds = re.findall(r"'([^']*)'", context["expected_tags"])
        return (*path, "kind"), f"cannot be '{context['tag']}'. {suggest(context['tag'], kinds)}"
    wanted = re.sub(r"^\w+ should", "should", error["msg"]).replace(" after validation", "")
    wanted = re.sub(r"a valid dictionary.*", "a table", wanted)
    return tuple(path), f"{wanted}; it is {shown(error['input'])}."
