"""The other files that a scenario can name: positions, a rate table and a codebook."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bpnet.errors import Caution, InputError
from bpnet.files.containers import LISTERS
from bpnet.files.formats import Content, damage_reported, identify
from bpnet.files.gain_format import check_size
from bpnet.files.margins import holds_labels
from bpnet.files.nodes import name_key
from bpnet.files.numbers import complex_parts, parse_numbers
from bpnet.files.sheet import Sheet
from bpnet.files.tables import read_columns, sheet_of
from bpnet.files.text import count, leaving_out, quoted
from bpnet.files.text_matrix import split_body
from bpnet.files.values import COMPLEX_RECORDS
from bpnet.model.arrays import Complexes, Floats
from bpnet.model.candidates import MAX_CANDIDATES
from bpnet.model.utilities import RateTable

_HEIGHT_WORDS = ("z", "h", "height", "alt", "altitude")
_NO_ANTENNA = re.compile(
    r"(beam\d+|.*sqrt.*|\d*exp.*|(.*\d)?(re|im|real|imag|mag|magnitude|abs|phase|angle)(\d.*|deg|part)?)$"
)
_ROUNDING_BPS_PER_HZ = 0.05


def read_positions(path: Path, notes: list[str] | None = None) -> tuple[Floats, Floats]:
    """[links, 2] the TXs and the RXs in metres, or [links, 3] if the file has their heights."""
    heights = [f"{end}_{word}{unit}" for end in ("tx", "rx") for word in _HEIGHT_WORDS for unit in ("_m", "")]
    columns = read_columns(path, ["tx_x_m", "tx_y_m", "rx_x_m", "rx_y_m"], heights, notes)
    tx, rx = ([values for name, values in columns.items() if name.startswith(end)] for end in ("tx", "rx"))
    if not len(tx) == len(rx) <= 3:
        raise InputError(
            f"{path} has the heights {quoted(list(columns)[4:])}. Give tx_z_m and rx_z_m, or no heights."
        )
    return np.stack(tx, axis=1), np.stack(rx, axis=1)


def read_rate_table(path: Path, notes: list[str] | None = None) -> RateTable:
    columns = read_columns(path, ["sinr_db", "rate"], notes=notes)
    order = np.argsort(columns["sinr_db"])
    sinr_db, rates = columns["sinr_db"][order], columns["rate"][order]
    wrong = (
        (np.diff(rates, prepend=0.0) < 0) | (np.diff(sinr_db, prepend=-np.inf) == 0) | (np.abs(sinr_db) > 300)
    )
    if wrong.any():
        raise InputError(
            f"{path}, the row with sinr_db {sinr_db[wrong.argmax()]:g}: each SINR must appear once, within "
            "300 dB of 0, and the rate must not be negative or fall as the SINR rises."
        )
    if not rates.any():
        raise InputError(f"{path}: every rate is 0. Give the rates in bit/s/Hz.")
    capacity = np.log2(1 + 10 ** (sinr_db / 10))
    k = np.argmax(rates - capacity)
    if notes is not None and rates[k] > capacity[k] + _ROUNDING_BPS_PER_HZ:
        doubt = f"{path}: the rates exceed the capacity of one stream, and may be in Mbit/s."
        proof = f"At {sinr_db[k]:g} dB the rate is {rates[k]:g}, and the capacity {capacity[k]:.2f} bit/s/Hz."
        notes.append(Caution(f"{doubt} {proof} Divide rates in Mbit/s by the bandwidth in MHz."))
    return RateTable(10 ** (sinr_db / 10), rates)


def read_codebook(path: Path, antennas: int, notes: list[str] | None = None) -> Complexes:
    """Read `[beams, antennas]` from any format of gain file, and scale each beam to unit norm."""
    content = identify(path)
    if content.kind == "text":
        content = replace(content, text=_closed_up(content.text))
    book, left_out = _table_beams(sheet) if (sheet := sheet_of(content)) else _array_beams(content, antennas)
    if book.ndim != 2 or book.shape[1] != antennas or not 0 < len(book) <= MAX_CANDIDATES:
        raise InputError(
            f"{path} has shape {book.shape}. It needs up to {MAX_CANDIDATES} rows, one for each beam, of "
            f"candidates.antennas = {antennas} entries. If its columns are the beams, transpose it."
        )
    norms = np.linalg.norm(book, axis=1)
    for row in np.flatnonzero(~np.isfinite(norms) | (norms == 0))[:1]:
        raise InputError(
            f"{path}, beam {row + 1} is zero or not finite. For silence, set candidates.allow_off."
        )
    if notes is not None:
        notes.append(
            f"Read {content.source} as {count(len(book), 'beam')}, one a row{leaving_out(left_out)}."
        )
    return book / norms[:, None]


def _array_beams(content: Content, antennas: int) -> tuple[Complexes, list[str]]:
    with damage_reported(content):
        found = list(LISTERS[content.kind](content))
        matrices = [each for each in found if len(each.shape) == 2 and not each.obstacle]
        fitting = [each for each in matrices if antennas in each.shape] or matrices or found
        if len(fitting) != 1:
            names = quoted(each.name for each in fitting) or "none"
            raise InputError(f"{content.source} has the arrays {names}. Save the beams as its only matrix.")
        if obstacle := fitting[0].obstacle:
            raise InputError(f"{content.source} {obstacle}.")
        check_size(fitting[0].shape, content.source)
        book = np.ma.filled(fitting[0].load(), 0)
        if book.dtype.names in COMPLEX_RECORDS:
            book = book[book.dtype.names[0]] + 1j * book[book.dtype.names[1]]
        return book.astype(complex), [f"the variable {quoted(v.name)}" for v in found if v is not fitting[0]]


def _table_beams(sheet: Sheet) -> tuple[Complexes, list[str]]:
    titles, body = split_body(sheet)
    # pandas heads nameless columns with 0, 1, 2, and puts complex numbers in brackets.
    counts_up = body[0].cells == [str(j) for j in range(len(body[0].cells))]
    if body[1:] and (not body[0].cells[0] or (counts_up and (body[0].span > 2 or "(" in str(body[1].cells)))):
        titles, body = [*titles, body[0]], body[1:]
    width = max(len(row.cells) for row in body)
    heads = next((row.cells for row in titles[-1:] if len(row.cells) == width), ["entry"] * width)
    # In MATLAB, 1;1 is a column, and a single line does not show what its commas are.
    is_unclear = not body[1:] and (sheet.separator == ";" or "," in "".join(body[0].cells))
    if is_unclear or any(_NO_ANTENNA.match(name_key(head)) for head in heads):
        need = "a row for each beam and a column for each antenna, as in: 1, 0.5-0.5j"
        raise InputError(f"{sheet.source} starts with {sheet.rows[0]}, but needs {need}")
    columns = [j for j in range(width) if not _holds_no_entries(heads[j], [row.cell(j) for row in body])]
    cells = [(row, j) for row in body for j in columns]
    parts = [part for row, j in cells for part in complex_parts(row.cell(j))]
    values = parse_numbers(parts, lambda i: f"{sheet.source}, line {cells[i // 2][0].line}", sheet.separator)
    left_out = [str(row) for row in sheet.rows if not body[0].line <= row.line <= body[-1].line]
    left_out += [f"column {j + 1}" for j in range(width) if j not in columns]
    return values.view(complex).reshape(len(body), len(columns)), left_out


def _holds_no_entries(heading: str, cells: list[str]) -> bool:
    return name_key(heading) in ("", "beam", "beamindex") or holds_labels(heading, cells)


def _closed_up(text: str) -> str:
    """Write each entry as one word, as 1+1j for 1 + j, and drop the comments that follow entries."""
    text = re.sub(r"(?<=[\d.]) {1,9}([+-]) {1,9}|(?<=.)#.*", r"\1", text.replace("\N{MINUS SIGN}", "-"))
    return re.sub(r"(?<![\w.])[ijJ](?![\w'])", "1j", text)
