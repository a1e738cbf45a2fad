"""Checks of what Python callers pass, so that a wrong type is an `InputError` that names the argument."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from numbers import Integral
from typing import Any, NamedTuple, ParamSpec, TypeVar

from bpnet.errors import InputError, shown

P = ParamSpec("P")
T = TypeVar("T")


class Kind(NamedTuple):
    words: str
    fits: Callable[[Any], object]
    """A `TypeError` or a `ValueError` from it means no."""

    def __or__(self, other: "Kind") -> "Kind":
        return Kind(f"{self.words}, or {other.words}", lambda value: self.takes(value) or other.takes(value))

    def takes(self, value: object) -> bool:
        try:
            return bool(self.fits(value))
        except (TypeError, ValueError, OverflowError):
            return False


def instance(of: type, words: str = "") -> Kind:
    return Kind(words or f"a {of.__name__}", lambda value: isinstance(value, of))


TEXT, DICT, LIST = instance(str, "text"), instance(Mapping, "a dict"), instance(Iterable, "a list")
PATH = Kind("a path", lambda value: "\0" not in getattr(value, "__fspath__", lambda: value + "")())
NUMBER = Kind(
    "a number",
    lambda value: isinstance(value, int) or (not isinstance(value, str | bytes) and float(value) is not None),
)
FLAG = Kind("True or False", lambda value: value is None or value in (True, False))
FUNCTION = Kind("a function", callable)


def check_fields(owner: object, **kinds: Kind) -> None:
    """For a dataclass. None passes where it is the default."""
    for name, kind in kinds.items():
        _check(name, getattr(owner, name), getattr(type(owner), name, ...), kind)


def checked(**kinds: Kind) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Checks those of these arguments that the function has. None passes where it is the default."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)

        @wraps(function)
        def checking(*args: P.args, **keywords: P.kwargs) -> T:
            for name, value in signature.bind(*args, **keywords).arguments.items():
                if name in kinds:
                    _check(name, value, signature.parameters[name].default, kinds[name])
            return function(*args, **keywords)

        return checking

    return decorate


def distinct(given: Sequence[T]) -> list[T]:
    """Give each once, in its order. Unlike the keys of a dict, they need not be hashable."""
    return [each for place, each in enumerate(given) if each not in given[:place]]


def check_seed(seed: object) -> None:
    if not (isinstance(seed, Integral) and 0 <= int(seed) < 2**63):
        raise InputError(f"The seed must be a whole number from 0 to 2^63 - 1, not {shown(seed)}.")


def _check(name: str, value: object, default: object, kind: Kind) -> None:
    if value is not default and not kind.takes(value):
        raise InputError(f"{name} must be {kind.words}, not {shown(value)}.")
