"""Numbers as people write them: either decimal mark, any minus sign, grouped thousands."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bpnet.errors import InputError
from bpnet.files.text import quoted
from bpnet.model.arrays import Floats

COMPLEX_CURE = "If these are channel amplitudes h, save the power gains abs(h)**2."

_DASHES = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-")
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_TO_ASCII = _DASHES | _FULL_WIDTH | {ord("\u221e"): "inf"}
_EXPONENT = r"(?:[ed][+-]?[0-9]+)?"
_BLANKS = {"", "-", "--", "---", "nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "missing"}
_SPECIAL = r"inf|infinity|nan"


def _spelling(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groups}'\u2019\u00a0\u202f][0-9]{{3}})+)"
    return re.compile(
        rf"[+-]?(?:(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}|{_SPECIAL})", re.I | re.A
    )


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans(dict.fromkeys(f"{other}'\u2019\u00a0\u202f") | {mark: ".", "d": "e", "D": "e"})
    for mark, other in (".,", ",.")
}
_COMPLEX = re.compile(r"\(?[-+0-9.,eE ]*[0-9.][ijIJ]\)?")


def is_blank(cell: str) -> bool:
    """Whether the cell is one of the ways in which people and programs write "no value"."""
    return _plain(cell).casefold() in _BLANKS


def is_word(cell: str) -> bool:
    return not is_number(cell) and not is_blank(cell)


def is_number(cell: str) -> bool:
    """Whether the cell is meant as a number. Complex ones count, so that they get their own message."""
    plain = _plain(cell)
    return bool(
        _SPELLINGS["."].fullmatch(plain) or _SPELLINGS[","].fullmatch(plain) or _COMPLEX.fullmatch(plain)
    )


def complex_parts(cell: str) -> tuple[str, str]:
    """Split a cell such as (1-0,5j) into its real and its imaginary part."""
    plain = re.sub(r" *([+-]) *", r"\1", _plain(cell[:200]).strip("() ")).replace("+-", "-")
    parts = re.fullmatch(rf"(?i)(.*?)([+-]?[0-9.,]+{_EXPONENT})[ij]", plain)
    return (parts[1] or "0", parts[2]) if parts else (cell, "0")


def parse_numbers(
    cells: Sequence[str], place: Callable[[int], str], separator: str, others: Iterable[str] = ()
) -> Floats:
    """Give the cells' values, all read with one decimal mark. `place(i)` says where cell `i` stands.

    A cell such as 1,234 fits both marks. Its mark is decimal if a cell like 0,5 shows that, here or among
    the `others` of its column, or if it is the usual mark for the file's `separator`. It groups thousands
    only if a cell like 1,234.5 shows that. Otherwise the file is refused.
    """
    plain = [_plain(cell) for cell in cells]
    misfit = {
        mark: next((i for i, cell in enumerate(plain) if not spelling.fullmatch(cell)), None)
        for mark, spelling in _SPELLINGS.items()
    }
    marks = [mark for mark, index in misfit.items() if index is None]
    if not marks:
        raise _unreadable(cells, place, [index for index in misfit.values() if index is not None])
    if len(marks) == 2:
        usual_mark = "," if separator == ";" else "."
        marks = next((own for cell in others if len(own := _marks(_plain(cell))) == 1), [usual_mark])
    group = "," if marks[0] == "." else "."
    grouped = [i for i, cell in enumerate(plain) if group in cell]
    if grouped and all(len(_marks(plain[i])) == 2 for i in grouped):
        raise InputError(
            f"{place(grouped[0])}: in {quoted(cells[grouped[0]])}, '{group}' may mark decimals or thousands. "
            "Save the file with commas between cells, decimal points and no thousands separators."
        )
    table = _TO_PYTHON[marks[0]]
    return np.array([float(cell.translate(table)) for cell in plain], dtype=np.float64)


def _marks(plain: str) -> list[str]:
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(plain)]


def _plain(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_TO_ASCII)


def _unreadable(cells: Sequence[str], place: Callable[[int], str], misfits: list[int]) -> InputError:
    """`misfits` holds the first cell that does not fit each decimal mark."""
    for i in sorted(misfits):
        if _COMPLEX.fullmatch(_plain(cells[i])):
            return InputError(f"{place(i)}: {quoted(cells[i])} is complex. {COMPLEX_CURE}")
        if not cells[i]:
            return InputError(f"{place(i)}: the cell is empty. Write a number there.")
        if not is_number(cells[i]):
            return InputError(f"{place(i)}: {quoted(cells[i])} is not a number. Write it like -3.5e-2.")
    first, last = sorted(misfits)
    return InputError(
        f"{place(last)}: {quoted(cells[last])} has another decimal mark than {quoted(cells[first])}. "
        "Use one decimal mark throughout."
    )
