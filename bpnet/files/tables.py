"""Finds the table in text, a workbook or JSON records, and its columns by the names in its header."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bpnet.errors import InputError
from bpnet.files.formats import Content, damage_reported, identify
from bpnet.files.gain_format import option
from bpnet.files.nodes import is_summary, name_key, same_family
from bpnet.files.numbers import is_blank, is_number, parse_numbers
from bpnet.files.sheet import MAX_LINES, Row, Sheet, split_sheet
from bpnet.files.text import TEXT_LIMIT_BYTES, count, leaving_out, quoted, too_large
from bpnet.model.arrays import Floats

_HEADER_SEARCH_ROWS = 200
_REMARK = re.compile(r"[^\W\d]{3}[^,;\t|]*")
_TABLE_LIMIT = "for a table (unpacked)"


@dataclass(frozen=True)
class Table:
    """The rows of data under a header."""

    sheet: Sheet
    names: list[str]
    rows: list[Row]
    header_line: int = 0

    def left_out(self, columns: Sequence[int]) -> list[str]:
        """The columns other than these, and the lines that are neither header nor data."""
        others = [name or f"no. {i + 1}" for i, name in enumerate(self.names) if i not in columns]
        used = {self.header_line, *(row.line for row in self.rows)}
        lines = [str(row) for row in self.sheet.rows if row.line not in used]
        return [f"the columns {quoted(others)}"] * bool(others) + lines

    def without_summaries(self, columns: Sequence[int]) -> "Table":
        """Drop the rows that one of these columns calls a total."""
        names = set(filter(is_summary, {row.cell(column) for row in self.rows for column in columns}))
        rows = [row for row in self.rows if not any(row.cell(c) in names for c in columns)] if names else []
        return replace(self, rows=rows or self.rows)

    def has(self, name: str) -> bool:
        return name_key(name) in map(name_key, self.names)

    def column(self, name: str) -> int:
        found = [i for i, own in enumerate(self.names) if name_key(own) == name_key(name)]
        if len(found) > 1:
            raise InputError(f"{self.sheet.source} has {len(found)} columns named {quoted(name)}. Keep one.")
        if not found:
            raise InputError(
                f"{self.sheet.source} has no column {quoted(name)}. Its columns are {quoted(self.names)}."
            )
        return found[0]

    def place(self, row: Row, column: int) -> str:
        return f"{self.sheet.source}, line {row.line}, column {quoted(self.names[column])}"

    def numbers(self, rows: Sequence[Row], columns: Sequence[int], blanks: bool = False) -> Floats:
        """The values `[row, column]`. With `blanks`, a cell with no value is NaN."""
        width = len(columns)
        cells = [row.cell(column) for row in rows for column in columns]
        cells = ["nan" if is_blank(cell) else cell for cell in cells] if blanks else cells
        others = (row.cell(column) for row in self.rows for column in columns)
        values = parse_numbers(
            cells, lambda i: self.place(rows[i // width], columns[i % width]), self.sheet.separator, others
        )
        return values.reshape(len(rows), width)


def read_columns(
    path: Path, names: Sequence[str], optional: Sequence[str] = (), notes: list[str] | None = None
) -> dict[str, Floats]:
    """Finite numeric columns by header name. Case and punctuation in names do not matter.

    The result has every one of `names`, and those of `optional` that the file has. `notes` hears of the rest.
    """
    content = identify(path)
    if (sheet := sheet_of(content)) is None:
        raise InputError(f"{content.source} holds {content.kind} data. Give a table of {quoted(names)}.")
    table = named_table(sheet, names)
    wanted = [*names, *filter(table.has, optional)]
    columns = [table.column(name) for name in wanted]
    table = table.without_summaries([i for i in range(len(table.names)) if i not in columns or i == 0])
    values = table.numbers(table.rows, columns)
    for i, j in np.argwhere(~np.isfinite(values))[:1]:
        row, column = table.rows[i], columns[j]
        raise InputError(f"{table.place(row, column)}: {quoted(row.cell(column))} must be a finite number.")
    if notes is not None and (left_out := table.left_out(columns)):
        notes.append(
            f"Read {sheet.source} as {count(len(values), 'row')} of {quoted(wanted)}{leaving_out(left_out)}."
        )
    return {name: values[:, j].copy() for j, name in enumerate(wanted)}


def header_candidates(sheet: Sheet) -> list[Row]:
    """The rows that may be the header, likeliest first. `numpy.savetxt` writes its header as a comment."""
    return sheet.rows[:_HEADER_SEARCH_ROWS] + sheet.comments[::-1][:_HEADER_SEARCH_ROWS]


def named_table(sheet: Sheet, names: Sequence[str]) -> Table:
    """The table under the first row that has all of `names`."""
    wanted = set(map(name_key, names))
    header = max(header_candidates(sheet), key=lambda row: len(wanted.intersection(map(name_key, row.cells))))
    missing = [name for name in names if name_key(name) not in map(name_key, header.cells)]
    if missing:
        seen = (
            header if len(missing) < len(names) else max(header_candidates(sheet), key=lambda row: row.span)
        )
        raise InputError(
            f"{sheet.source} has no column {quoted(missing)}: line {seen.line} has {quoted(seen.cells)}. "
            f"The header must name {quoted(names)}."
        )
    return table_under(sheet, header)


def table_under(sheet: Sheet, header: Row) -> Table:
    # Joined files repeat their header.
    rows = [row for row in sheet.rows if row.line > header.line and row.cells != header.cells]
    if not rows:
        raise InputError(f"{sheet.source} has no rows under its header on line {header.line}.")
    rows = without_footer(rows)
    width = len(header.cells)
    # A short row may have lost a cell in the middle. Only a last column of remarks may be left out.
    must_be_full = sheet.separator == " " or any(is_number(row.cell(width - 1)) for row in rows)
    for row in rows:
        if len(row.cells) > width or (must_be_full and row.span < width):
            raise InputError(
                f"{sheet.source}, line {row.line} has {len(row.cells)} filled cells, but the header has "
                f"{width}. Look for a missing cell, or a separator inside a number or a name."
            )
    return Table(sheet, header.cells, rows, header.line)


def without_footer(rows: list[Row]) -> list[Row]:
    """Drops closing remarks: lines of one cell that start with a word and are not a cut-off row."""
    end = len(rows)
    while end > 1 and len(cells := rows[end - 1].cells) == 1 and _REMARK.fullmatch(cells[0]):
        if is_number(cells[0]) or same_family([cells[0], rows[end - 2].cells[0]]):
            break
        end -= 1
    return rows[:end]


def sheet_of(content: Content, name: str | None = None) -> Sheet | None:
    """Give the file's table, or None if it holds arrays. `name` chooses among the sheets of a workbook."""
    if content.kind == "text":
        return split_sheet(content.text, content.source)
    with damage_reported(content):
        if content.kind == "XLSX":
            return _workbook_sheet(content, name)
        match json.loads(content.text) if content.kind == "JSON" else None:
            case [dict(), *_] as records:
                keys = list(dict.fromkeys(key for record in records for key in record))
                return _sheet(content.source, [keys], (map(record.get, keys) for record in records))
            case {"columns": list(columns), "index": list(index), "data": list(rows)}:  # from pandas
                labelled = ([label, *row] for label, row in zip(index, rows, strict=True))
                return _sheet(content.source, [["", *columns]], labelled)
    return None


def _workbook_sheet(content: Content, name: str | None) -> Sheet:
    from openpyxl import load_workbook

    source = content.source
    parts = zipfile.ZipFile(io.BytesIO(content.data)).infolist()
    if sum(part.file_size for part in parts) > TEXT_LIMIT_BYTES:
        raise too_large(source, _TABLE_LIMIT)
    values, formulas = (
        load_workbook(io.BytesIO(content.data), read_only=True, data_only=saved) for saved in (True, False)
    )

    def rows(book: Any, title: str) -> Iterator[tuple[object, ...]]:
        book[title].reset_dimensions()  # the size that a sheet declares may be false
        for number, row in enumerate(book[title].values):
            if number > MAX_LINES:
                raise too_large(source, _TABLE_LIMIT)
            yield row

    titles = [each.title for each in values.worksheets if any(map(any, rows(formulas, each.title)))]
    if name not in titles and (name or len(titles) != 1):
        raise InputError(
            f"{source} has the sheets {quoted(titles) or 'none'} with content. "
            f"Keep one, or name the one with the gains by {option('variable', 'NAME')}."
        )
    name = name or titles[0]
    # A formula that was never calculated has no saved value, and must not pass for an empty cell.
    both = zip(rows(values, name), rows(formulas, name), strict=True)
    cells = ([b if a is None else a for a, b in zip(*pair, strict=True)] for pair in both)
    sheet = _sheet(f"{source}, sheet {quoted(name)}", [], cells)
    width = max(row.span for row in sheet.rows)
    sheet.rows[:] = (row._replace(padding=width - len(row.cells)) for row in sheet.rows)
    return sheet


def _sheet(source: str, *parts: Iterable[Iterable[object]]) -> Sheet:
    """Goes by way of CSV, a line for each row, so that one set of rules holds for all tables."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (row for part in parts for row in part):
        writer.writerow("" if cell is None else " ".join(str(cell).split()) for cell in row)
        if text.tell() > TEXT_LIMIT_BYTES:
            raise too_large(source, _TABLE_LIMIT)
    return split_sheet(text.getvalue(), source, ",")
