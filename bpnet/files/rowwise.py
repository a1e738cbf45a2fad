"""Gains from rows of `tx, rx, gain`, which may repeat some pairs and lack others."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import cast

import numpy as np

from bpnet.errors import InputError, shown
from bpnet.files.gain_format import (
    GainFormat,
    Gains,
    check_heading_unit,
    check_size,
    count,
    first_links,
    leaving_out,
    option,
)
from bpnet.files.nodes import Pair, chosen_links, link_name, link_text, natural_order, node_name, role
from bpnet.files.sheet import Row
from bpnet.files.tables import Table, without_summaries
from bpnet.files.text import quoted
from bpnet.files.values import linear_gains

Heard = dict[Pair, list[Row]]


def rowwise_gains(table: Table, columns: list[int], form: GainFormat, square: bool) -> Gains:
    """Repeated rows are averaged as linear powers, and a pair with no row has gain 0.

    A column named `instance` makes a stack.
    """
    source, table = table.sheet.source, without_summaries(table, [0, *columns[:2]])
    # Stored scenarios spell out rows = "rx" for every file.
    form.refuse(source, "rows of tx, rx, gain", "stack", *(["rows"] if form.rows == "tx" else []))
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
    used = [
        (row, tx, rx) for (tx, rx), own in heard.items() if tx in senders and rx in hearers for row in own
    ]
    rows, served = [row for row, _, _ in used], set(links)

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
    gains, remarks = linear_gains(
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
    for i, link in np.argwhere(square & (repeats.reshape(shape)[order].diagonal(axis1=1, axis2=2) == 0))[:1]:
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
    return Gains(mean[order].astype(np.float64, copy=False), note + leaving_out(left_out) + remarks)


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
    for tx, rx in (link for link in links if link not in heard):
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
