"""Splits a text table into rows of cells, finding the separator."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from bpnet.errors import InputError
from bpnet.files.numbers import is_number
from bpnet.files.text import quoted, too_large

MAX_LINES = 1_000_000
MAX_LINE_CHARACTERS = 500_000  # 100 for each of the 5,000 links that a matrix may have
_SAMPLE_LINES = 20
_SAMPLE_CHARACTERS = 2000
_SEPARATORS = "\t;,| "  # in order of preference; the blank stands for any run of white space
# A spreadsheet's error value, such as #N/A or #DIV/0!, is a bad cell and not a comment.
_COMMENT = re.compile(r"\s*(?!#N/A|#[A-Z/0]+[!?])(?:[#%]+|```) *")
_RULE = re.compile(r"(?=.*[-=]{3})(?:[-=+]+|[ :]*\|[-=+|: ]*)")  # as under the header of a Markdown table
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060"))


class Row(NamedTuple):
    """The trimmed cells of one line, without the empty ones at its end, which `padding` counts."""

    line: int
    cells: list[str]
    padding: int = 0

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def span(self) -> int:
        return len(self.cells) + self.padding

    def __str__(self) -> str:
        return f"line {self.line} ({quoted(' '.join(self.cells).strip())})"


@dataclass(frozen=True)
class Sheet:
    """A text table without its blank lines. Comments above it are kept, as one may be the header."""

    source: str
    separator: str
    rows: list[Row]
    comments: list[Row]


def split_sheet(text: str, source: str, separator: str = "") -> Sheet:
    if text.count("\n") > MAX_LINES:
        raise too_large(source, f"of {MAX_LINES:,} lines")
    lines = (text if text.isascii() else text.translate(_INVISIBLE)).split("\n")
    remarks = {}
    for index, line in enumerate(lines):
        if len(line) > MAX_LINE_CHARACTERS:
            cure = "Put each row of the table on a line of its own."
            raise too_large(f"{source}, line {index + 1}", f"of {MAX_LINE_CHARACTERS:,} characters", cure)
        if mark := _COMMENT.match(line):
            remarks[index + 1], lines[index] = line[mark.end() :][:_SAMPLE_CHARACTERS], ""
        elif _RULE.fullmatch(line):
            lines[index] = ""
    filled = [line for line in lines if line.strip(_SEPARATORS)]
    if not filled:
        raise InputError(f"{source} holds no data. Check that it was saved in full.")
    # The end of a file is free of titles, and its start has the header.
    sample = filled[:_SAMPLE_LINES] + filled[_SAMPLE_LINES:][-_SAMPLE_LINES:]
    separator = separator or max(_SEPARATORS, key=lambda candidate: _fit(sample, candidate))
    rows = list(_rows(lines, separator, source))
    if not rows:
        raise InputError(f"{source} holds only empty cells. Check that it was saved in full.")
    # A header in a comment is often typed with another separator than the data has.
    preferred = separator.strip(" ") + _SEPARATORS
    comments = [
        Row(number, _cells(remark, next((own for own in preferred if own in remark), " ")))
        for number, remark in remarks.items()
        if number < rows[0].line
    ]
    return Sheet(source, separator, rows, comments)


def _rows(lines: list[str], separator: str, source: str) -> Iterator[Row]:
    if separator == " ":
        yield from (Row(i, cells) for i, line in enumerate(lines, 1) if (cells := _cells(line, " ")))
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # A quoted cell may span lines, but a stray quote must not swallow rows of data.
            if any(
                is_number(part.strip())
                for line in lines[start : reader.line_num]
                for part in _hidden(line, separator)
            ):
                raise csv.Error("a quoted cell runs on into the next rows")
            if trimmed := _trimmed(cells):
                yield Row(start, trimmed, len(cells) - len(trimmed))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {start}: {error}. Check the quotation marks there.") from None


def _hidden(line: str, separator: str) -> list[str]:
    """The cells of a continued line that lie inside the open quotation."""
    inside = line.partition('"')[0]
    return inside.split(separator) if separator in inside else []


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _trimmed([a or b for a, b in _WORD.findall(line)]) if '"' in line else line.split()
    return _trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))


def _trimmed(cells: list[str]) -> list[str]:
    trimmed = [cell.strip() for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def _fit(sample: list[str], separator: str) -> tuple[int, bool, int]:
    """How well a separator splits the lines: those of the commonest width, then the digits in numbers.

    On a tie in lines a tab wins, as blanks would find more digits by splitting a name such as `AP 1`.
    """
    widths: Counter[int] = Counter()
    digits: Counter[int] = Counter()
    for line in sample:
        cells = _cells(line[:_SAMPLE_CHARACTERS], separator)
        width = len(cells)
        if len(line) > _SAMPLE_CHARACTERS:  # the line was cut, so its width and its last cell say nothing
            cells, width = cells[:-1], _SAMPLE_CHARACTERS
        if len(cells) > 1 and not any(_is_badly_split(cell, separator) for cell in cells):
            widths[width] += 1
            digits[width] += sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))
    if not digits.total():
        return 0, False, widths.total()
    return widths[max(digits, key=digits.__getitem__)], separator == "\t", digits.total()


def _is_badly_split(cell: str, separator: str) -> bool:
    """White space also pads cells, so it is not the separator if the cells still hold another."""
    if separator == " ":
        return bool(re.search("[,;|]", cell)) and not is_number(cell)
    words = cell.split()
    return separator == "\t" and (
        cell.endswith((",", ";")) or (len(words) > 1 and all(map(is_number, words)))
    )
