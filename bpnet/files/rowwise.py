"""Reads gains from rows of `tx, rx, gain`, which may repeat some pairs and lack others."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import cast

import numpy as np

from bpnet.errors import InputError, shown
from bpnet.files.gain_format import (
    GainFormat,
    Gains,
    PeerFormat,
    check_heading_unit,
    check_size,
    first_links,
    option,
)
from bpnet.files.nodes import (
    Pair,
    chosen_links,
    is_name,
    link_name,
    link_text,
    list_columns,
    named_links,
    natural_order,
    node_name,
    role,
    same_family,
)
from bpnet.files.numbers import is_number
from bpnet.files.sheet import Row, Sheet
from bpnet.files.tables import Table, header_candidates, named_table, table_under, without_footer
from bpnet.files.text import count, leaving_out, quoted
from bpnet.files.text_matrix import split_body
from bpnet.files.values import linear_gains

Heard = dict[Pair, list[Row]]


def listed_pairs(sheet: Sheet, form: GainFormat, square: bool) -> tuple[Table, list[int]] | None:
    """Tell whether a table lists pairs of nodes, and find its tx, rx and gain columns.

    The option decides, or else a header, or else three bare columns of which two are names.
    """
    if form.columns:
        names = list(map(str, form.columns))
        by_position = all(re.fullmatch("[1-9][0-9]?", name) for name in names)
        table = _numbered_table(sheet, form, names[2]) if by_position else named_table(sheet, names)
        return table, [table.column(name) for name in names]
    last = without_footer(sheet.rows)[-1]
    for row in header_candidates(sheet):
        tx, rx, gain = list_columns(row.cells)
        # Split at blanks, a title such as "gain from tx to rx" has the names too, but not the data.
        may_be_prose = sheet.separator == " " or row.line < sheet.rows[0].line
        fits = len(row.cells) == len(last.cells) and all(is_name(last.cell(i)) for i in tx + rx)
        if tx and rx and (fits or not may_be_prose):
            if not len(tx) == len(rx) == len(gain) == 1:
                raise InputError(
                    f"{sheet.source} has the columns {quoted(row.cells)}. Name the three to use with "
                    f"{option('columns', 'TX,RX,GAIN')}. For measured data, also pair the nodes with "
                    f"{option('links', 'TX:RX,TX:RX')} and give {option('unit', 'db')} for dB or dBm."
                )
            return table_under(sheet, row), tx + rx + gain
    titles, body = split_body(sheet)
    if not all(len(row.cells) == 3 and is_name(row.cells[0]) and is_name(row.cells[1]) for row in body):
        return None
    name, down = node_name if form.links else link_name, {node_name(row.cells[0]) for row in body}
    pairs = {(name(row.cells[0]), name(row.cells[1])) for row in body}
    has_header = bool(titles) and len(titles[-1].cells) == 3
    if square:
        may_be_list = pairs.issuperset(named_links(form) or [(node, node) for pair in pairs for node in pair])
        may_be_list = may_be_list and len(pairs) == len(body)
        # As a matrix it would be 3 x 3, or 2 x 2 with labels, or 3 x 3 under a row that counts the columns.
        labelled = len(body) == len(down) == 2 and (not may_be_list or down in ({"0", "1"}, {"1", "2"}))
        fits = len(body) == 3 or labelled or (len(body) == 4 and "".join(body[0].cells) in ("012", "123"))
    else:
        names_stations = has_header and same_family(titles[-1].cells[1:])
        fits, may_be_list = True, len(down) < len(body) and not names_stations
    may_be_matrix = fits and all(is_number(row.cells[1]) for row in (body[::2] if form.links else body))
    if may_be_matrix and may_be_list:
        raise InputError(
            f"{sheet.source} may be a matrix or rows of tx, rx, gain. For rows, give "
            f"{option('columns', '1,2,3')}; for a matrix, put a label such as rx1 at the start of each row."
        )
    return None if may_be_matrix or has_header else (_numbered_table(sheet, form, "3"), [0, 1, 2])


def _numbered_table(sheet: Sheet, form: GainFormat, gain: str) -> Table:
    """The rows of data, with columns named 1, 2, 3..."""
    titles, body = split_body(sheet)
    # A damaged first row looks like a heading, except that it starts with a name from the rows below.
    names = {row.cell(i) for row in body for i in (0, 1)} - {""}
    for row in titles:
        if row.cells[0] in names and len(row.cells) > 1:
            raise InputError(
                f"{sheet.source}, line {row.line}: {quoted(row.cells)} lacks a number. Complete or delete it."
            )
        check_heading_unit(row.cell(int(gain) - 1), form, sheet.source)
    numbers = [str(i + 1) for i in range(max(len(row.cells) for row in body[:2]))]
    # pandas heads nameless columns with 0, 1, 2.
    gains = (row.cell(int(gain) - 1) for row in body[1:])
    if body[0].cells == ["0", *numbers[:-1]] and body[1:] and not any(map(str.isdigit, gains)):
        body = body[1:]
    if body[0].cells == [*natural_order(names)[-1:] * 2, str(len(body) - 1)] and any(
        row.cells[:2] == body[0].cells[:2] for row in body[1:]
    ):
        raise InputError(f"{sheet.source}, {body[0]} may give the size of a sparse matrix. If so, delete it.")
    rows = table_under(replace(sheet, rows=body), Row(0, [""] * len(numbers))).rows
    return Table(sheet, numbers, rows)


def rowwise_gains(table: Table, columns: list[int], form: GainFormat, square: bool) -> Gains:
    """Repeated rows are averaged as linear powers, and a pair with no row has gain 0.

    A column named `instance` makes a stack.
    """
    source, table = table.sheet.source, table.without_summaries([0, *columns[:2]])
    # Stored scenarios spell out rows = "rx" for every file.
    form.refuse(source, "rows of tx, rx, gain", "stack", "stations", *(["rows"] if form.rows == "tx" else []))
    name, heard = cache(link_name if square and not form.links else node_name), defaultdict(list)
    for row in _selected(table, form):
        heard[_name(table, row, columns[0], name), _name(table, row, columns[1], name)].append(row)
    links = _links(heard, columns, form, source) if square else []
    check_heading_unit(table.names[columns[2]], form, source)
    first = table.rows[0]
    if (role(first.cell(columns[0])), role(first.cell(columns[1]))) == ("rx", "tx") and not form.links:
        raise InputError(
            f"{table.place(first, columns[0])}: a transmitter is named {quoted(first.cell(columns[0]))}. "
            f"Put the columns in the order tx, rx, gain with {option('columns', '2,1,3')}."
        )
    txs, rxs = (
        [link[end] for link in links] or natural_order({pair[end] for pair in heard}) for end in (0, 1)
    )
    senders, hearers = ({node: i for i, node in enumerate(dict.fromkeys(nodes))} for nodes in (txs, rxs))
    has_serving = square and not isinstance(form, PeerFormat)
    used = [
        (row, tx, rx) for (tx, rx), own in heard.items() if tx in senders and rx in hearers for row in own
    ]
    if square and not has_serving and not (used := [each for each in used if each[1] != each[2]]):
        return Gains(np.zeros((1, len(links), len(links))), "no row")
    rows, served = [row for row, _, _ in used], set(links if has_serving else ())

    stacked = [table.column("instance")] if table.has("instance") else []
    every = (_name(table, row, j, name) for j in stacked for own in heard.values() for row in own)
    instances = {own: i for i, own in enumerate(natural_order(set(every)) or [""])}
    check_size((len(instances), len(rxs), len(txs)), source)
    shape = (len(instances), len(hearers), len(senders))
    at = [
        (instances[name(row.cell(*stacked))] if stacked else 0, hearers[rx], senders[tx])
        for row, tx, rx in used
    ]
    pair = np.ravel_multi_index(tuple(np.array(at).T), shape)
    gains, remarks, doubtful = linear_gains(
        table.numbers(rows, columns[2:], blanks=True)[:, 0],
        np.array([(tx, rx) in served for _, tx, rx in used]),
        form,
        lambda index: (table.place(rows[index[0]], columns[2]), rows[index[0]].cell(columns[2])),
        pair,
    )
    read = ~np.isnan(gains)
    repeats = np.bincount(pair[read], minlength=int(np.prod(shape)))
    mean = np.bincount(pair[read], (gains / repeats[pair])[read], repeats.size).reshape(shape)
    order = np.ix_(range(len(instances)), [hearers[rx] for rx in rxs], [senders[tx] for tx in txs])
    for i, link in np.argwhere(has_serving & (repeats.reshape(shape)[order].diagonal(axis1=1, axis2=2) == 0))[
        :1
    ]:
        raise InputError(
            f"{source}: instance {quoted(list(instances)[i])} has no row for the link "
            f"{quoted(':'.join(links[link]))} itself. Add one."
        )

    note = f"{count(len(rows), 'row')} of tx, rx, gain (columns {quoted(table.names[j] for j in columns)})"
    note += f" for links {quoted(f'{tx}:{rx}' if form.links else tx for tx, rx in links)}" if square else ""
    if repeats.max() > 1:
        # The user may want to select on a column that varies among one pair's rows.
        same = [rows[i] for i in np.flatnonzero(pair == repeats.argmax())]
        others = (j for j in range(len(table.names)) if j not in columns)
        varying = [table.names[j] for j in others if len({row.cell(j) for row in same}) > 1]
        note += ", averaging repeated rows as linear powers" + (
            f" (across {quoted(varying)})" if varying else ""
        )
    if missing := int((repeats == 0).sum()):
        note += f", with gain 0 for {count(missing, 'missing pair')} of {repeats.size:,}"
    left_out = table.left_out([*columns, *stacked, *_wanted(table, form)])
    if unused := len(table.rows) - len(rows):
        left_out.insert(0, f"{count(unused, 'row')} of other nodes{' or not selected' * bool(form.where)}")
    values = mean[order].astype(np.float64, copy=False)
    return Gains(values, note + leaving_out(left_out) + remarks, doubtful=doubtful)


def _name(table: Table, row: Row, column: int, name: Callable[[str], str]) -> str:
    if not (cell := row.cell(column)):
        raise InputError(f"{table.place(row, column)}: the cell is empty. Fill it in, or delete the row.")
    return name(cell)


def _wanted(table: Table, form: GainFormat) -> dict[int, set[str]]:
    wanted = defaultdict(set)
    for name, value in cast(tuple[Pair, ...], form.where or ()):
        wanted[table.column(name)].add(node_name(value))
    return wanted


def _selected(table: Table, form: GainFormat) -> list[Row]:
    rows, spelling = table.rows, cache(node_name)
    for column, values in _wanted(table, form).items():
        present = {spelling(row.cell(column)) for row in rows}
        if absent := values - present:
            raise InputError(
                f"{table.sheet.source} has no row whose {quoted(table.names[column])} is "
                f"{quoted(sorted(absent))}. In {option('where')}, choose from "
                f"{quoted(natural_order(present), 20)}."
            )
        rows = [row for row in rows if spelling(row.cell(column)) in values]
    return rows


def _links(heard: Heard, columns: list[int], form: GainFormat, source: str) -> list[Pair]:
    senders, hearers = {tx for tx, _ in heard}, {rx for _, rx in heard}
    if form.links:
        links = chosen_links(form, senders, hearers, source)
    else:
        names = natural_order(senders | hearers)
        links = [(name, name) for name in names[: first_links(len(names), form, source)]]
    for tx, rx in (link for link in links if link not in heard and not isinstance(form, PeerFormat)):
        if form.links:
            raise InputError(
                f"{source} has no row from {quoted(tx)} to {quoted(rx)}, so that link has no gain. "
                f"In {option('links')}, pair {quoted(tx)} with one of "
                f"{quoted(natural_order(b for a, b in heard if a == tx))}."
            )
        row = heard[max(heard, key=lambda pair: pair[0] != pair[1])][0]
        raise InputError(
            f"{source} has no row from tx {quoted(tx)} to rx {quoted(rx)}, the link's own gain. Add it. "
            f"If the file names nodes and not links, pair them with {option('links', 'TX:RX,TX:RX')}, "
            f"for example {shown(link_text(row.cell(columns[0]), row.cell(columns[1])), 200)}."
        )
    return links
