"""What a user says about a gain file, and what the readers of each layout give back."""

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeVar

from bpnet.errors import InputError, shown, suggest
from bpnet.files.text import count, dimensions, quoted
from bpnet.model.arrays import Floats

T = TypeVar("T")

MAX_GAINS = 25_000_000
_CHOICES = {
    "unit": ("linear", "db", "loss-db"),
    "rows": ("rx", "tx"),
    "stack": ("first", "last"),
    "missing": ("zero",),
}
Name = str | int


@dataclass(frozen=True)
class GainFormat:
    """How to read a gain file.

    unit: linear power gains, gains in dB, or path losses in dB.
    rows: whether a row of a matrix is a receiver or a transmitter. By default as its labels say, or else rx.
    variable: the array or the sheet to take from a file that has several.
    first: keep only the first K links.
    columns: the tx, rx and gain columns of a row-wise file, by name or by position from 1.
    links: the (tx node, rx node) of each link, for node-by-node data.
    where: a dict or (column, value) pairs that select rows; several values for a column are alternatives.
    sounding_dbm: the power sent while measuring, which turns received dBm into gains.
    stack: the axis of a 3-D array that counts instances, where its shape does not tell.
    missing: "zero" takes a cross gain with no reading for no coupling.
    floor: this value, in the file's unit, and all weaker ones mean "not heard". By default it is detected.
    stations: the names or patterns of the columns that are stations, in a table of users by stations.
    over_time: the instances of a stack are the slots of one drop.
    """

    unit: Literal["linear", "db", "loss-db"] = "linear"
    rows: Literal["rx", "tx"] | None = None
    variable: str | None = None
    first: int | None = None
    columns: Sequence[Name] | None = None
    links: Sequence[Sequence[Name]] | None = None
    where: Mapping[str, Any] | Sequence[tuple[str, Any]] | None = None
    sounding_dbm: float | None = None
    stack: Literal["first", "last"] | None = None
    missing: Literal["zero"] | None = None
    floor: float | None = None
    stations: str | Sequence[Name] | None = None
    over_time: bool = False

    def __post_init__(self) -> None:
        for key, known in _CHOICES.items():
            value = getattr(self, key)
            if value is not getattr(GainFormat, key) and not (isinstance(value, str) and value in known):
                raise InputError(f"{option(key)} cannot be {shown(value)}. {suggest(value, known)}")
        for key, (plain, need) in _PLAIN_FORMS.items():
            if (value := getattr(self, key)) is not None:
                try:
                    object.__setattr__(self, key, plain(value))
                except (TypeError, ValueError, OverflowError):
                    raise InputError(f"{option(key)} needs {need}, not {shown(value, 80)}.") from None
        if self.sounding_dbm is not None and self.unit != "db":
            raise InputError(f"{option('sounding_dbm')} needs {option('unit', 'db')}.")

    def refuse(self, source: str, layout: str, *keys: str) -> None:
        """Stops if any of `keys` is set: ignoring it would give other numbers than the user expects."""
        for key in keys:
            if getattr(self, key):
                raise InputError(f"{source} holds {layout}, so {option(key)} does not apply. Leave it out.")


class PeerFormat(GainFormat):
    """It reads the gains among some nodes of a node-by-node file. Each of its `links` joins a node to itself.

    No such link is a real one, so whatever the file says of it is ignored.
    """


def _given(value: T, is_sound: bool) -> T:
    if not is_sound:
        raise ValueError
    return value


def _names(value: Any, size: int | None = None) -> tuple[str, ...]:
    items = [value] if isinstance(value, str | Real) else list(value)
    sound = all(isinstance(each, str | Real) for each in items) and len(items) == (size or len(items)) > 0
    return _given(tuple(str(each).strip() for each in items), sound)


def _selection(value: Any) -> tuple[tuple[str, str], ...]:
    pairs = (
        value.items() if isinstance(value, Mapping) else (_given(p, not isinstance(p, str)) for p in value)
    )
    return tuple((str(column), each) for column, values in pairs for each in _names(values))


_PLAIN_FORMS: dict[str, tuple[Callable[[Any], object], str]] = {
    "variable": (lambda name: _given(name, isinstance(name, str)), "a name"),
    "first": (lambda k: _given(operator.index(k), k >= 1), "a whole number from 1 up"),
    "columns": (
        lambda c: _given(n := _names(c, 3), len(set(n)) == 3),
        "three different columns: tx, rx, gain",
    ),
    "links": (
        lambda links: _given(p := tuple(_names(x, 2) for x in links), bool(p)),
        "pairs of (tx, rx) nodes",
    ),
    "where": (_selection, "a value or values for each column"),
    "sounding_dbm": (lambda power: _given(power, math.isfinite(power)), "a finite power"),
    "floor": (lambda value: _given(value, not math.isnan(value)), "a number"),
    "stations": (_names, "names of columns, or a pattern"),
}


@dataclass(frozen=True)
class Gains:
    """Linear power gains `values[instance, rx, tx]`, finite and >= 0, and a note on how they were read."""

    values: Floats
    note: str
    rows: Literal["rx", "tx"] = "rx"
    """What the rows of the file's matrix were taken for."""
    doubtful: bool = False
    """Whether the note holds a warning, which must stay with the results."""
    slots: int | None = None
    """In gains over time, so many instances in a row are the slots of one drop."""
    has_mean: bool = False
    """Whether the file holds another array, which is called `mean`."""


def option(key: str, value: str = "") -> str:
    """Names a setting for both of its users: the command line and scenario files."""
    flag, name = f"--{key.replace('_', '-')}", "pairs" if key == "links" else key
    if key in ("floor", "stations"):  # these have no flag
        return f"network.{key} = {value}" if value else f"network.{key}"
    if value.replace("-", "").isalpha() and value.islower():
        return f'{flag} {value} (in a scenario, {name} = "{value}")'
    return f"{flag} {value}".rstrip() + f" (in a scenario, `{name}`)"


def check_size(shape: tuple[int, ...], source: str) -> None:
    if math.prod(shape) > MAX_GAINS:
        raise InputError(
            f"{source}: {dimensions(shape)} gains are over the limit of {MAX_GAINS:,}. "
            "Save fewer instances or links."
        )


def first_links(links: int, form: GainFormat, source: str) -> int:
    """How many of the file's links to keep."""
    if form.first is not None and form.first > links:
        raise InputError(
            f"{source} gives {count(links, 'link')}, but {option('first')} asks for {form.first}."
        )
    return form.first or links


def check_heading_unit(heading: str, form: GainFormat, source: str) -> None:
    """Positive dB values would pass for linear gains, so a title or name that says dB is believed.

    A quantity, as in `noise -100 dBm`, says nothing about the gains.
    """
    words = re.sub(r"[0-9] *dBm?", " ", heading, flags=re.I).replace("dB", " dB").casefold()
    found = set(re.findall("[a-z]+", words))
    if form.unit == "linear" and found & {"db", "dbm"} and "linear" not in found:
        raise InputError(
            f"{source}: {quoted(heading)} says dB, but the unit is linear. Give {option('unit', 'db')} "
            "for gains or loss-db for path losses. If the values are linear, change those words."
        )
