"""CSV files are written by rows or, many times as fast and with the same bytes, by columns."""

import csv
import io
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bpnet.results.storage import atomically

Column = NDArray[Any] | str | int
"""[rows] numbers, or one value for all rows."""

_ROWS_AT_ONCE = 2**14
_PADDING = 0xFF
"""It never occurs in UTF-8."""


@lru_cache(maxsize=1024)
def _as_text(value: str) -> str:
    """A spreadsheet would run text that starts like a formula, so it gets a leading apostrophe."""
    return f"'{value}" if value.startswith(tuple("=+-@'\t\r")) else value


def write_rows(text: IO[str], rows: Iterable[Sequence[object]]) -> None:
    csv.writer(text, lineterminator="\n").writerows(
        [_as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with atomically(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        write_rows(text, chain([header], rows))
        text.detach()


def write_long_csv(path: Path, header: Sequence[str], blocks: Iterable[Sequence[Column]]) -> None:
    """Each block of rows has at least one array."""
    with atomically(path) as file:
        file.write(_line(header))
        for block in blocks:
            rows = next(len(column) for column in block if isinstance(column, np.ndarray))
            for first in range(0, rows, _ROWS_AT_ONCE):
                part = slice(first, min(first + _ROWS_AT_ONCE, rows))
                characters = np.concatenate([_characters(column, part) for column in block]).T.copy()
                characters[:, -1] = ord("\n")
                file.write(characters.tobytes().translate(None, bytes([_PADDING])))


def _line(cells: Sequence[object]) -> bytes:
    write_rows(text := io.StringIO(), [cells])
    return text.getvalue().encode()


def _characters(column: Column, part: slice) -> NDArray[np.uint8]:
    """[width, rows] each cell with some padding, and then a comma."""
    rows = part.stop - part.start
    if not isinstance(column, np.ndarray):
        cell = np.frombuffer(_line([column, ""])[:-1], np.uint8)
        return np.broadcast_to(cell[:, None], (len(cell), rows))
    values = column[part]
    if values.dtype.kind in "iu" and values.min() >= 0:
        cells = _digits(values)
    else:
        texts = np.array(list(map(str, values.tolist())), bytes).view(np.uint8).reshape(rows, -1)
        cells = np.where(texts, texts, _PADDING).T
    return np.concatenate([cells, np.full((1, rows), ord(","), np.uint8)])


def _digits(values: NDArray[Any]) -> NDArray[np.uint8]:
    digits = np.empty((len(str(values.max())), len(values)), np.uint8)
    for place in range(len(digits)):
        higher = values // 10
        digits[-1 - place] = values - 10 * higher + ord("0")
        if place:
            digits[-1 - place, values == 0] = _PADDING
        values = higher
    return digits
