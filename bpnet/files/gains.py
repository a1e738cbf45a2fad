"""The one reader of gain files. `docs/gain-files.md` describes the formats."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from bpnet.arguments import PATH, checked, instance
from bpnet.errors import Caution, InputError
from bpnet.files.formats import identify
from bpnet.files.gain_format import GainFormat, Gains, PeerFormat, check_size, option
from bpnet.files.matrix import array_matrix, matrix_gains
from bpnet.files.nodes import named_links
from bpnet.files.rowwise import listed_pairs, rowwise_gains
from bpnet.files.tables import sheet_of
from bpnet.files.text import count, quoted
from bpnet.files.text_matrix import text_matrix
from bpnet.files.values import check_real, refuse_impossible
from bpnet.model.arrays import Floats

__all__ = ["GainFormat", "Gains", "checked_gains", "read_gains", "read_peer_gains", "read_users_by_stations"]

_PLAIN = GainFormat()


@checked(path=PATH, form=instance(GainFormat))
def read_gains(path: str | os.PathLike[str], form: GainFormat = _PLAIN) -> Gains:
    """The linear power gains `[instance, rx, tx]` in a table or an array file, gzipped or not."""
    form.refuse("A file of pairs", "links", "stations")
    return _read(path, form, square=True)


def read_users_by_stations(path: str | os.PathLike[str], form: GainFormat = _PLAIN) -> Gains:
    """The gains `[instance, user, station]`, in any numbers of each. Users are the RXs."""
    form.refuse("A file of cells", "users by stations", "links", "first")
    return _read(path, form, square=False)


def read_peer_gains(path: Path, form: GainFormat, end: int) -> Gains:
    """The gains `[instance, link, link]` between the TXs (0) or the RXs (1) of the links that `form` names.

    The two directions of a pair are averaged.
    """
    nodes = [(link[end], link[end]) for link in named_links(form)[: form.first]]
    gains = _read(path, PeerFormat(**{**vars(form), "links": nodes}), square=True)
    there, back = gains.values, gains.values.swapaxes(1, 2)
    note, doubtful = f"Read the gains between the {('TXs', 'RXs')[end]} from {path} too.", gains.doubtful
    if one_way := int(((there > 0) & (back == 0)).any(axis=0).sum()):
        note += (
            f" {count(one_way, 'pair')} of them had a gain in only one direction, so the mean is half of it."
        )
    if doubtful:
        note += f" {gains.note}"
    return replace(gains, values=(there + back) / 2, note=Caution(note) if doubtful or one_way else note)


def _read(path: str | os.PathLike[str], form: GainFormat, square: bool) -> Gains:
    content = identify(Path(path))
    check_size((len((form.links or ())[: form.first]),) * 2, content.source)
    if (sheet := sheet_of(content, form.variable)) is None:
        gains = matrix_gains(array_matrix(content, form, square), form, square)
    else:
        form.refuse(sheet.source, "one table", *(["variable"] if content.kind != "XLSX" else []))
        if (form.columns or not form.stations) and (listed := listed_pairs(sheet, form, square)):
            gains = rowwise_gains(*listed, form, square)
        else:
            matrix = text_matrix(sheet, form, square)
            form.refuse(sheet.source, "one matrix", "where", "stack")
            gains = matrix_gains(matrix, form, square)
    note = f"Read {(sheet or content).source} as {gains.note}."
    note += "" if isinstance(form, PeerFormat) else f" {_summary(gains.values, form, square)}"
    return replace(gains, note=Caution(note) if gains.doubtful else note)


def checked_gains(array: ArrayLike, source: str) -> Floats:
    """A checked copy, `[instance, rx, tx]`, of linear power gains `[rx, tx]` or `[instance, rx, tx]`."""
    try:
        values = np.asarray(array)
    except (ValueError, TypeError):
        raise InputError(f"{source} is not an array of numbers whose rows have one length.") from None
    check_real(values.dtype, source)
    if values.ndim not in (2, 3) or values.shape[-1] != values.shape[-2] or not values.size:
        raise InputError(
            f"{source} has shape {values.shape}. Give square [rx, tx] or [instance, rx, tx] gains."
        )
    check_size(values.shape, source)
    if np.ma.is_masked(array):
        raise InputError(f"{source} has masked values. Where there is no coupling, fill them with 0.")
    gains = values.astype(np.float64) + 0.0  # -0.0 becomes 0.0
    for index in np.argwhere(np.isnan(gains))[:1].tolist():
        raise InputError(f"{source}, element {index}: the gain is NaN. Where there is no coupling, write 0.")
    cure = "convert them with 10 ** (gains / 10)"
    refuse_impossible(gains, lambda at: (f"{source}, element {list(at)}", f"{gains[at]:g}"), cure)
    return np.ascontiguousarray(gains.reshape(-1, *gains.shape[-2:]))


def _summary(values: Floats, form: GainFormat, square: bool) -> str:
    """What came out, in terms that show a wrong unit at a glance."""
    unit = {"linear": "linear power gains", "db": "gains in dB", "loss-db": "path losses in dB"}[form.unit]
    if form.sounding_dbm is not None:
        unit = f"dBm received from {form.sounding_dbm:g} dBm"
    with np.errstate(divide="ignore"):
        serving_db = 10 * np.log10(values.diagonal(axis1=1, axis2=2) if square else values.max(axis=2))
    if not square and np.isfinite(serving_db).any():
        serving_db = serving_db[np.isfinite(serving_db)]
    what = count(values.shape[1], "link" if square else "user")
    what += " with serving" if square else f" of {count(values.shape[2], 'station')} with strongest"
    stack = f"{count(len(values), 'instance')} of " if len(values) > 1 else ""
    text = (
        f"Taken as {unit}, that gives {stack}{what} gains "
        f"from {serving_db.min():.1f} to {serving_db.max():.1f} dB."
    )
    if not square and values.shape[1] < values.shape[2] and not form.rows:
        text += f" That is fewer users than stations: if the rows are stations, give {option('rows', 'tx')}."
    if form.unit != "linear" and serving_db.min() >= 0:
        text += f" No link loses power: check {option('unit')}, as db and loss-db differ in sign."
    links = named_links(form)[: form.first]
    if relays := sorted({tx for tx, _ in links} & {rx for _, rx in links}):
        text += f" Nodes {quoted(relays)} both send and receive; only the file sets their self-interference."
    return text
