"""Decides which columns are stations, in a table of users by stations.

A column of numbers is a station unless its heading names another quantity. The columns that remain must be
of one kind, or else the user has to name the stations.
"""

import re
from collections import Counter
from collections.abc import Sequence
from fnmatch import fnmatchcase
from itertools import compress

import numpy as np

from bpnet.errors import InputError
from bpnet.files.gain_format import GainFormat
from bpnet.files.nodes import STATION_WORDS, name_key
from bpnet.files.text import quoted
from bpnet.files.values import level_db
from bpnet.model.arrays import Floats, Mask

_QUANTITY = re.compile(
    "(ue|user|rx|gps|pos|position|loc|coord|rel|relative|[en](?=coord))?"
    "([xyzt]|lat|latitude|lon|lng|long|longitude|easting|northing|alt|altitude|elevation|height|coord|pos"
    "|position|loc|location|point|floor|level|storey|building|room|space|zone|time|timestamp|ts|date|epoch"
    "|speed|heading|orientation|direction|dist|distance|device|phone|sample|times){1,2}"
    "(id|no|number|m|cm|km|meters?|metres?|deg|degrees|s|ms|sec|utc|mps|kmh)?"
)
_NUMBERED = re.compile(
    r"([0-9a-f]{2}[:_-]?){5}[0-9a-f]{2}|(macro|micro|pico|femto)[ _-]?\d*"
    rf"|(({STATION_WORDS}|tx)([ _-][a-z]?)?)?\d+"
)
_PATH_DB, _NEAR_DB = -60, -10


def is_quantity(heading: str) -> bool:
    """Tell whether the heading names something that a survey notes beside its gains, such as a place."""
    return bool(_QUANTITY.fullmatch(name_key(heading)))


def station_columns(source: str, heads: list[str], numeric: list[int], form: GainFormat) -> list[int]:
    """Choose the stations among the `numeric` columns. Only its exact name can choose another column."""
    if not form.stations:
        return [j for j in numeric if not is_quantity(heads[j])] or numeric
    names, columns = [head or str(j + 1) for j, head in enumerate(heads)], []
    for wanted in map(str, form.stations):
        found = [j for j, name in enumerate(names) if name == wanted]
        found = found or [j for j in numeric if fnmatchcase(names[j].lower(), wanted.lower())]
        if not found:
            cure = f"In network.stations, choose from {quoted(names, 40)}."
            raise InputError(f"{source} has no column of gains named {quoted(wanted)}. {cure}")
        columns += found
    return list(dict.fromkeys(columns))


def check_columns(source: str, heads: Sequence[str], raw: Floats, unit: str, is_survey: bool) -> str:
    """Refuse columns whose headings or values `[row, column]` are unlike the others', or give a warning."""
    names = heads or [str(j + 1) for j in range(raw.shape[1])]
    odd, has_pattern = _unlike_the_rest(names, is_survey)
    known = np.ma.masked_invalid(level_db(raw, unit))
    if (known < _PATH_DB).any():
        odd |= ((known.min(axis=0) > _NEAR_DB) & (known.ptp(axis=0) > 0)).filled(False)
    if odd.any():
        raise InputError(
            f"{source}: the columns {quoted(compress(names, odd))} may be stations or something else. Set "
            'network.stations to a list of the stations, to a pattern such as "bs*", or to "*" for all.'
        )
    doubt = f". All of {quoted(names)} were taken for stations; confirm that with network.stations"
    return doubt if unit == "loss-db" and not has_pattern else ""  # coordinates look just like losses


def check_transposed(source: str, labels: Sequence[Sequence[str]], surveys: Sequence[bool]) -> str:
    """Give a warning of odd labels where the rows are stations. In a survey, refuse them."""
    both = zip(labels, surveys, strict=True)
    odd = quoted(name for own, survey in both for name in compress(own, _unlike_the_rest(own, survey)[0]))
    doubt = f"{odd} may be neither stations nor users. Keep only those, and label them like bs1, u1"
    if odd and any(surveys):
        raise InputError(f"{source}: {doubt}.")
    return f". {doubt}" if odd else ""


def _unlike_the_rest(names: Sequence[str], is_survey: bool) -> tuple[Mask, bool]:
    """Find the names that break the pattern of the others, and tell whether there is a pattern.

    Names that follow no pattern pass, except in a survey, which also has other quantities.
    """
    kinds = [
        re.sub("(?<=[# _-])([a-w]|alpha|beta|gamma)$", "@", _NUMBERED.sub("#", name.casefold()))
        for name in names
    ]
    patterns = Counter(kind for kind in kinds if "#" in kind or "@" in kind)
    usual = "#" if "#" in patterns else next((kind for kind, n in patterns.most_common() if n > 1), None)
    is_survey = is_survey or 1 < len({*names}) < len(names)
    odd = [kind != usual if usual else is_survey or is_quantity(kind) for kind in kinds]
    return np.array(odd, bool), usual is not None
