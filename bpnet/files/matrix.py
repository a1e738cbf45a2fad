"""Reads gains from a matrix or a stack of them, and picks that among the arrays of a file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bpnet.errors import InputError
from bpnet.files.containers import LISTERS, SPARSE, Variable
from bpnet.files.formats import Content, damage_reported
from bpnet.files.gain_format import (
    GainFormat,
    Gains,
    PeerFormat,
    check_heading_unit,
    check_size,
    first_links,
    option,
)
from bpnet.files.nodes import chosen_links, link_name, named_links, node_name, role
from bpnet.files.stations import check_columns, check_transposed
from bpnet.files.text import dimensions, leaving_out, quoted
from bpnet.files.values import NO_COUPLING, Place, check_real, linear_gains
from bpnet.model.arrays import Floats

_BESIDE_THE_GAINS = ("between_txs", "between_rxs")
"""`bpnet gains` saves these beside the gains from TXs to RXs."""
_ROUNDING = 1e-3
"""How far a total, as a spreadsheet shows it, may be from the sum of its terms."""


@dataclass(frozen=True)
class Matrix:
    """Numbers `raw[instance, row, column]` as the file has them."""

    source: str
    raw: Floats
    place: Place
    layout: str
    left_out: list[str]
    hints: Sequence[tuple[int, Sequence[str]]]
    """Words that may say what the rows (0) or the columns (1) are."""
    labels: tuple[Sequence[str], Sequence[str]] = ((), ())
    surveys: tuple[bool, bool] | None = None
    """In a table, whether rows and whether columns were left out as other quantities."""
    slots: int | None = None
    has_mean: bool = False


def matrix_gains(matrix: Matrix, form: GainFormat, square: bool) -> Gains:
    """Selects the links before judging the values, so that a NaN which is not used does no harm."""
    _refuse_totals(matrix)
    shape, labels = matrix.raw.shape[1:], matrix.labels
    names = [labels[axis] or labels[1 - axis] or [str(i) for i in range(shape[axis])] for axis in (0, 1)]
    nodes = [{node_name(name): i for i, name in enumerate(each)} for each in names]
    said, reason = _orientation(matrix, form, nodes, square)
    tx, rx = (0, 1) if said == "tx" else (1, 0)
    note = f"{matrix.layout} whose rows are {'receivers' if said == 'rx' else 'transmitters'}{reason}"
    kept = [list(range(size)) for size in shape]
    if form.links:
        if any(len(nodes[axis]) < shape[axis] for axis in (0, 1)):
            raise InputError(f"{matrix.source} uses a label twice. Give each node its own.")
        links = chosen_links(form, nodes[tx], nodes[rx], matrix.source)
        kept[tx], kept[rx] = [nodes[tx][node] for node, _ in links], [nodes[rx][node] for _, node in links]
        note += "" if any(labels) else ", with nodes counted from 0"
    elif square:
        # Sorting a spreadsheet moves its rows and not its columns; labels of the same links undo that.
        rows, columns = ([link_name(name) for name in each] for each in names)
        if sorted(rows) == sorted(set(columns)):
            kept[1] = [columns.index(name) for name in rows]
        kept = [each[: first_links(shape[0], form, matrix.source)] for each in kept]
        pairs = (f"{names[tx][j]}:{names[rx][i]}" for j, i in zip(kept[tx], kept[rx], strict=True))
        note += f", for links {quoted(pairs)}" if all(labels) else ""
    doubt = ""
    if matrix.surveys and not (square or form.stations):
        if said == "rx":
            doubt = check_columns(matrix.source, labels[1], matrix.raw[0], form.unit, matrix.surveys[1])
        else:
            doubt = check_transposed(matrix.source, labels, matrix.surveys)
    left_out = list(matrix.left_out)
    for axis, what in enumerate(("rows", "columns")):
        if unused := sorted(set(range(shape[axis])) - set(kept[axis])):
            left_out.append(f"the {what} {quoted(names[axis][i] for i in unused)}")
    raw = matrix.raw[:, np.array(kept[0])[:, None], kept[1]]
    serving = np.broadcast_to(np.eye(raw.shape[1], raw.shape[2], dtype=bool) & square, raw.shape)
    if isinstance(form, PeerFormat):
        raw, serving = np.where(serving, NO_COUPLING[form.unit], raw), np.zeros_like(serving)
    gains, remarks, doubtful = linear_gains(
        raw, serving, form, lambda at: matrix.place((at[0], kept[0][at[1]], kept[1][at[2]]))
    )
    values = np.ascontiguousarray(gains if said == "rx" else gains.swapaxes(1, 2))
    note += leaving_out(left_out) + remarks + doubt
    return Gains(values, note, said, doubtful or bool(doubt), matrix.slots, matrix.has_mean)


def _orientation(
    matrix: Matrix, form: GainFormat, nodes: list[dict[str, int]], square: bool
) -> tuple[Literal["rx", "tx"], str]:
    """What the rows are, and on whose word. All that speaks of it must agree."""
    voices = {form.rows: option("rows", form.rows)} if form.rows else {}
    if form.stations:
        voices.setdefault("rx", option("stations"))
    for axis, words in (*matrix.hints, *enumerate(matrix.labels)):
        if (roles := {role(word, cellular=not square) for word in words}) in ({"rx"}, {"tx"}):
            voices.setdefault(
                "rx" if ("rx" in roles) == (axis == 0) else "tx", f"the label {quoted(words[0])}"
            )
    if len(voices) > 1:
        raise InputError(
            f"{matrix.source}: {voices['tx']} says that rows are transmitters, and {voices['rx']} that they "
            f"are receivers. {'Leave out the option, or correct' if form.rows else 'Correct'} the labels."
        )
    if not voices and any(tx in nodes[0] and tx not in nodes[1] for tx, _ in named_links(form)):
        voices["tx"] = "the choice of links"
    said, voice = voices.popitem() if voices else ("rx", "")
    return said, f" (by {voice})" if voice and not form.rows else ""


def _refuse_totals(matrix: Matrix) -> None:
    """Totals with no telling label are known by their values, but among single digits they may be chance."""
    values = np.where(np.isfinite(matrix.raw[0]), matrix.raw[0], np.nan)
    if min(values.shape) < 3 or np.isin(values, range(10)).all():
        return
    for what, lines in (("row", values), ("column", values.T)):
        last, terms = lines[-1], lines[:-1]
        total, known = np.nansum(terms, axis=0), ~np.isnan(last)
        mean = total / np.maximum(1, (~np.isnan(terms)).sum(axis=0))
        fits = any(np.allclose(last[known], each[known], _ROUNDING, 0) for each in (total, mean))
        # A line that repeats another, as for links that share a node, is no total.
        if fits and np.count_nonzero(last[known]) > 2 and not (terms == last).all(axis=1).any():
            raise InputError(
                f"{matrix.source}: the last {what} holds the totals or means of the others. "
                "Delete the totals, or label them 'total'."
            )


def array_matrix(content: Content, form: GainFormat, square: bool) -> Matrix:
    source = content.source
    with damage_reported(content):
        variables = {variable.name: variable for variable in LISTERS[content.kind](content)}
    unfit = ["columns", "where", "stations", *(["variable"] if "" in variables else [])]
    form.refuse(source, f"{content.kind} data", *unfit)
    variable = _choose(variables, form, source, square)
    where = f"{source}, variable {quoted(variable.name)}" if variable.name else source
    if variable.obstacle:
        raise InputError(f"{where} {variable.obstacle}.")
    check_real(variable.dtype, where)
    check_size(variable.shape, where)
    check_heading_unit(variable.name, form, source)
    last = _stack_is_last(variable, form, where, square)
    with damage_reported(content):
        values = variable.load()
        check_real(values.dtype, where)  # some listings do not tell complex from real
        raw = np.ma.filled(values.astype(np.float64, copy=False), NO_COUPLING[form.unit])

    layout = f"a {dimensions(raw.shape)} {content.kind.replace('ZIP', 'NPZ')} array"
    layout += f" {quoted(variable.name)}" if variable.name else ""
    layout += f" (instances on the {'last' if last else 'first'} axis)" if raw.ndim == 3 else ""
    # Drops and slots lie at one end, the drops outermost. Together they count the instances.
    outer = raw.ndim - 2
    stack = np.moveaxis(raw, range(-1, -1 - outer, -1), range(outer)) if last else raw

    def place(index: tuple[int, ...]) -> tuple[str, str]:
        instance = tuple(map(int, np.unravel_index(index[0], stack.shape[:-2]))) if outer else ()
        own = (*index[1:], *instance[::-1]) if last else (*instance, *index[1:])
        element = tuple(i + 1 for i in own) if variable.by_columns else list(own)
        return f"{where}, element {element}", f"{raw[own]:g}"

    hints = [(axis, [name]) for axis, name in enumerate(variable.axes[:2] if last else variable.axes[-2:])]
    others = [name for name in variables if name != variable.name]
    left_out = [f"the variables {quoted(others)}"] if others else []
    matrix = Matrix(source, stack.reshape(-1, *stack.shape[-2:]), place, layout, left_out, hints)
    return replace(matrix, slots=stack.shape[1] if outer == 2 else None, has_mean="mean" in others)


def _choose(variables: dict[str, Variable], form: GainFormat, source: str, square: bool) -> Variable:
    if form.variable is not None:
        path = form.variable.lstrip("/")
        for name in (path, path.replace(".", "/"), path.replace("/value", "")):
            if name in variables:
                return variables[name]
        fault = f"has no variable {quoted(form.variable)}"
    else:
        # MATLAB keeps a scalar, such as the noise, as a 1 x 1 matrix.
        fitting = {
            name: each
            for name, each in variables.items()
            if each.dtype.kind in "fiucV" and _stack_axes(each.shape, square) and each.shape[1] > 1
            if (square or each.shape[-2] > 1) and each.obstacle in ("", SPARSE)
            if name not in _BESIDE_THE_GAINS or "slots" not in variables
        }
        # Gains over time often lie beside their mean.
        ranks = sorted({len(each.shape) for each in fitting.values()})
        if ranks and (form.over_time or ranks[-1] == 4 > ranks[0]):
            fitting = {n: v for n, v in fitting.items() if (len(v.shape) == ranks[-1]) == form.over_time}
        fault = "has several variables that may be the gains" if fitting else "has no matrix of gains"
        variables = fitting or variables
        if len(variables) == 1:
            return next(iter(variables.values()))
    if not variables:
        raise InputError(f"{source} holds no arrays. Unpack it, or save the gains in it as a numeric array.")
    listing = ", ".join(f"{quoted(name)} ({dimensions(v.shape)})" for name, v in list(variables.items())[:20])
    raise InputError(f"{source} {fault}. Name one with {option('variable', 'NAME')}: {listing}.")


def _stack_axes(shape: tuple[int, ...], square: bool) -> list[str]:
    """The places of the stack's axis that would leave matrices of the wanted kind."""
    if len(shape) not in (2, 3, 4) or min(shape) < 1:
        return []
    return [end for end, (a, b) in (("first", shape[-2:]), ("last", shape[:2])) if a == b or not square]


def _stack_is_last(variable: Variable, form: GainFormat, source: str, square: bool) -> bool:
    shape, possible = variable.shape, _stack_axes(variable.shape, square)
    if not possible:
        raise InputError(
            f"{source} has shape {shape}, which is not a {'square ' * square}matrix or a stack of them. "
            "Save it as [rx, tx], [instance, rx, tx] or [drop, slot, rx, tx]."
        )
    if len(shape) == 2:
        return False
    if form.stack not in (None, *possible):
        raise InputError(
            f"{source} has shape {shape}, so its instances are not on the {form.stack} axis. "
            f"Leave out {option('stack')}."
        )
    if form.stack is None and len(possible) == 2 and variable.by_columns and shape[0] > 1:
        raise InputError(
            f"{source} is {dimensions(shape)}, so either end may count the instances. Give "
            f"{option('stack', 'last')} for G(rx, tx, instance), or first for G(instance, rx, tx)."
        )
    return (form.stack or possible[0]) == "last"
