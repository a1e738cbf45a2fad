"""Finds the matrix in a table, among its titles, labels and totals."""

import re
from statistics import median_low

from bpnet.errors import InputError
from bpnet.files.gain_format import GainFormat, check_heading_unit, check_size, option
from bpnet.files.margins import find_header, heads_labels, holds_labels, is_no_node, starts_with_ids
from bpnet.files.matrix import Matrix
from bpnet.files.nodes import RX_WORDS, TX_WORDS, corner_role, is_name, role, same_family
from bpnet.files.numbers import is_blank, is_number, is_word, parse_numbers
from bpnet.files.sheet import Row, Sheet
from bpnet.files.stations import is_quantity, station_columns
from bpnet.files.tables import without_footer
from bpnet.files.text import count, quoted

_ROWS_ARE = re.compile(rf"(?i)\b(?:(row)|column)s?\W+(?:(?:are|is|the|an?)\W+)*({TX_WORDS}|{RX_WORDS})\b")


def split_body(sheet: Sheet) -> tuple[list[Row], list[Row]]:
    """The headings and the rows of data, which start at the first row that is like the last."""
    rows = without_footer(sheet.rows)
    last = next((row for row in rows[::-1] if any(map(is_number, row.cells))), None)
    if last is None:
        raise InputError(
            f"{sheet.source} has no row of numbers: it starts with {rows[0]}. "
            "Write numbers like -3.5e-2, and separate them by commas, semicolons, tabs or blanks."
        )
    # The last row may lack a label or a remark that the rows above it have.
    alike = [row for row in rows[-9:] if row.span == last.span and any(map(is_number, row.cells))] or [last]
    words = [sum(map(is_word, row.cells)) for row in alike]
    most_words = max(1, words[-1], median_low(words))

    def is_data(row: Row) -> bool:
        return sum(map(is_word, row.cells)) <= most_words and any(map(is_number, row.cells))

    width = len(next(filter(is_data, sorted(rows, key=lambda row: -len(row.cells)))).cells)
    start = next(i for i, row in enumerate(rows) if len(row.cells) == width and is_data(row))
    # Rows above it that are damaged or end in empty cells are data too, but the size alone is a title.
    for i, row in reversed(list(enumerate(rows[:start]))):
        filled = list(filter(None, row.cells))
        numbers = sum(map(is_number, filled))
        under_header = i > 0 and len(rows[i - 1].cells) >= width <= row.span and is_data(row)
        is_kin = same_family([row.cells[0], rows[start].cells[0]]) and (numbers or not filled[1:])
        is_numeric = is_number(filled[0]) and 2 * numbers >= len(filled)
        if row.cells == [str(len(rows) - start)] or not (under_header or is_kin or is_numeric):
            break
        start = i
    return rows[:start], rows[start:]


def text_matrix(sheet: Sheet, form: GainFormat, square: bool) -> Matrix:
    source, (titles, body) = sheet.source, split_body(sheet)
    # pandas may put the name of the columns in the corner, and that of the rows on a line of its own.
    names = [row for row in titles[1:][-1:] + body[1:2] if not row.cells[1:] and heads_labels(row.cells[0])]
    titles, body = ([row for row in rows if row not in names] for rows in (titles, body))
    header = find_header(sheet, titles, body, square)
    body = every_row = [row for row in body if not header or row.line != header.line]
    width = max(len(row.cells) for row in [*body, header] if row)
    for row in body:
        # The last row of a matrix of nodes may stop short of its empty diagonal cell.
        if row.span < width - (row is body[-1] and bool(form.links) and sheet.separator != " "):
            raise InputError(
                f"{source}, line {row.line} has {count(row.span, 'cell')} of {width}. Complete it, with nan "
                "for an empty cell or, if it is a title, start it with #."
            )
    check_size((len(body) - 1, width - 1), source)
    heads = [header.cell(j) if header else "" for j in range(width)]
    filled = [j for j in range(width) if heads[j] or any(row.cell(j) for row in body)]
    named = [j for j in filled if holds_labels(heads[j], [row.cell(j) for row in body])]
    named += [j for j in filled[:1] if header and is_blank(heads[j]) and j not in named]
    body = [row for row in body if not any(is_no_node(row.cell(j)) for j in named or filled[:1])]
    numeric = [j for j in filled if j not in named and not is_no_node(heads[j])]
    columns = numeric if square else station_columns(source, heads, numeric, form)
    is_survey = len(columns) < len(numeric)
    if body and columns and not (named or is_survey or form.stations):
        grid = [[row.cell(j) for row in body] for j in columns]
        if starts_with_ids(sheet, [heads[j] for j in columns], grid, square):
            named.append(columns.pop(0))
    before = [j for j in named if j < min(columns, default=0)]
    # The times and places of a survey may repeat, and so may whatever follows the gains. They label no user.
    must_label = named if square else [j for j in before if not (is_quantity(heads[j]) or form.stations)]
    distinct = [j for j in named if j not in columns and len({row.cell(j) for row in body}) == len(body)]
    named = sorted({*must_label, *distinct})
    left = max({*named} & {*before}, default=min(named, default=None))
    by_rows = not square and (form.rows == "tx" or any(role(r.cell(left or 0), True) == "tx" for r in body))
    quantities = [row for row in body if by_rows and is_quantity(row.cell(left or 0))]
    body = [row for row in body if row not in quantities]
    corner, *down = [""] if left is None else [heads[left], *(row.cell(left) for row in body)]
    across = [heads[j] for j in columns] if header else []
    is_paired = form.links and down and across
    if not (body and columns) or (square and len(body) != len(columns) and not is_paired):
        raise _not_square(sheet, header, every_row, len(columns), len(filled))
    if len(set(down)) < len(down):
        cure = "" if square else f" If each row is a user of its own, set {option('stations')}."
        raise InputError(f"{source} uses a label twice among {quoted(down)}. {_if_rows(body[0])}{cure}")
    if corner in down or (sheet.separator == " " and same_family([corner, *across])):
        raise InputError(
            f"{source}: the labels do not fit the cells, as when blanks hide an empty cell. "
            "Write nan in the empty cells, and label every row and column."
        )
    used = {row.line for row in (*body, *names, header) if row}
    left_out = [str(row) for row in sheet.rows if row.line not in used]
    if len(body) == len(columns) == 1 and (left_out or (down and not across and sheet.separator == " ")):
        raise InputError(f"{source} is not a table of gains: it starts with {sheet.rows[0]}.")
    unused = sorted({*filled}.difference(columns, [left]))
    left_out += [f"column {j + 1} ({quoted(heads[j] or body[0].cell(j))})" for j in unused]

    hints = [(int(bool(names)), [corner_role(corner)]), *((0, row.cells) for row in names)]
    hints += [(0, [row.cell(j) for row in body if row.cell(j)]) for j in named]
    above = [row.cells[columns[0] :] for row in titles[-2:] if sheet.separator != " " and row != header]
    hints += [(1, [cell]) for cells in above for cell in cells if left is not None and heads_labels(cell)]
    for line in (" ".join(row.cells) for row in (*sheet.comments, *titles, header) if row):
        check_heading_unit(line, form, source)
        hints += [(int(not rows), [word]) for rows, word in _ROWS_ARE.findall(line)]

    def place(index: tuple[int, ...]) -> tuple[str, str]:
        row, column = body[index[1]], columns[index[2]]
        return f"{source}, line {row.line}, column {column + 1}", row.cell(column)

    # Named links leave the diagonal of a matrix of nodes unused, and people write anything there.
    cells = [
        "nan" if is_blank(cell) or (form.links and i == k and is_word(cell)) else cell
        for i, row in enumerate(body)
        for k, cell in enumerate(map(row.cell, columns))
    ]
    raw = parse_numbers(cells, lambda i: place((0, *divmod(i, len(columns))))[0], sheet.separator)
    raw, surveys = raw.reshape(1, len(body), -1), (bool(quantities), is_survey)
    layout = f"a {'labelled ' if down or across else ''}{len(body)} x {len(columns)} matrix"
    return Matrix(source, raw, place, layout, left_out, hints, (down, across), surveys)


def _if_rows(row: Row) -> str:
    """Suggests the last three columns that could be two nodes and a gain."""
    triples = enumerate(zip(row.cells, row.cells[1:], row.cells[2:], strict=False), 1)
    fits = [f"{j},{j + 1},{j + 2}" for j, (a, b, c) in triples if is_name(a) and is_name(b) and is_number(c)]
    return f"If each row is a pair of nodes, give {option('columns', fits[-1] if fits else 'TX,RX,GAIN')}."


def _not_square(sheet: Sheet, header: Row | None, body: list[Row], size: int, width: int) -> InputError:
    odd = (f" Line {r.line} has {quoted(c)}." for r in body for c in r.cells[1:] if not is_number(c))
    names = f" {quoted(header.cells)}" if header else ""
    return InputError(
        f"{sheet.source} is not a square matrix: from line {body[0].line} it has {count(len(body), 'row')} "
        f"of {count(size, 'value')}, in {count(width, 'column')}{names}."
        f"{next(odd, '')} Give one row and one column for each link, or label both and pair them with "
        f"{option('links', 'TX:RX,TX:RX')}. {_if_rows(body[0])}"
    )
