"""The other files that a scenario can name: positions, a rate table and a codebook."""

import io
import re
from pathlib import Path

import numpy as np

from bpnet.errors import Caution, InputError
from bpnet.files.formats import identify
from bpnet.files.tables import read_columns
from bpnet.files.text import quoted
from bpnet.model.arrays import Complexes, Floats
from bpnet.model.candidates import MAX_CANDIDATES
from bpnet.model.utilities import RateTable

_HEIGHT_WORDS = ("z", "h", "height", "alt", "altitude")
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
        doubt = (
            f"{path}: the rates exceed the capacity of one stream, and may be in Mbit/s. At {sinr_db[k]:g} dB "
            f"the rate is {rates[k]:g}, and the capacity is {capacity[k]:.2f} bit/s/Hz. Divide rates in "
            "Mbit/s by the bandwidth in MHz."
        )
        notes.append(Caution(doubt))
    return RateTable(10 ** (sinr_db / 10), rates)


def read_codebook(path: Path, antennas: int) -> Complexes:
    """[beams, antennas] from NPY or text, with each beam scaled to unit norm."""
    content = identify(path)
    try:
        if content.kind == "NPY":
            book = np.load(io.BytesIO(content.data), allow_pickle=False).astype(complex)
        else:
            text = content.text.replace("\N{MINUS SIGN}", "-").replace("i", "j")
            lines = (re.sub(r"#.*", "", line).strip().rstrip(",") for line in text.splitlines())
            book = np.array([_beam(line) for line in lines if line])
    except (ValueError, TypeError, EOFError, MemoryError):
        raise InputError(
            f"{path} is no codebook. Give an NPY array, or one beam on each line, as in: 1, 0.5-0.5j"
        ) from None
    if book.ndim != 2 or book.shape[1] != antennas or not 0 < len(book) <= MAX_CANDIDATES:
        raise InputError(
            f"{path} has shape {book.shape}. It needs up to {MAX_CANDIDATES} rows, one for each beam, of "
            f"candidates.antennas = {antennas} entries."
        )
    norms = np.linalg.norm(book, axis=1)
    for row in np.flatnonzero(~np.isfinite(norms) | (norms == 0))[:1]:
        raise InputError(
            f"{path}, beam {row + 1} is zero or not finite. For silence, set candidates.allow_off."
        )
    return book / norms[:, None]


def _beam(line: str) -> list[complex]:
    """Commas part the entries, or else spaces do. A sign that stands alone is inside one, as in 1 + 2j."""
    if "," in line:
        return [complex(re.sub(r"\s*([+-])\s*", r"\1", cell)) for cell in line.split(",")]
    return [complex(cell) for cell in re.sub(r"\s+([+-])\s+", r"\1", line).split()]
