"""Tells the labels of a table from its data.

Words are labels, and numbers are data. Whole numbers can be either: they are labels where a heading says
so, or where they look like ids and leave a matrix of the right shape. If they only look so, it is refused.
"""

import re
from collections.abc import Iterable, Sequence

from bpnet.errors import InputError
from bpnet.files.nodes import RX_WORDS, TX_WORDS, is_name, is_summary, name_key, node_name, same_family
from bpnet.files.numbers import is_blank, is_number, is_word
from bpnet.files.sheet import Row, Sheet
from bpnet.files.stations import is_quantity

_OF_LABELS = re.compile(
    f"({TX_WORDS}|{RX_WORDS}|ue|user|bs|station|cell|ap|node|link|row|labels?|names?|id|idx|index"
    "|no|nr|number|imsi|rnti|mac|addr|address){1,3}|unnamed[0-9]+|level[0-9]"
)
_NOT_GAINS = re.compile("(noise|(tx)?power|weight)(dbm?|m?w)?")
_UNIT = re.compile("|dbm?|[ck]?m|met(er|re)s?|m?s|sec|deg(rees)?|m?w|lin(ear)?")
_LEAST_LOSS_DB = 20


def heads_labels(heading: str) -> bool:
    return bool(_OF_LABELS.fullmatch(name_key(heading)) or re.search("([ _.-]id|Id|ID)$", heading))


def is_no_node(label: str) -> bool:
    return is_summary(label) or bool(_NOT_GAINS.fullmatch(name_key(label)))


def find_header(sheet: Sheet, titles: list[Row], body: list[Row], square: bool) -> Row | None:
    """The row that names the columns, with a cell for each. R and pandas may leave out the corner."""
    first, below, width = body[0], body[1:], max(len(row.cells) for row in body)
    titles = titles if square else _survey_titles(sheet, titles, width)
    margin = min(next(j for j, cell in enumerate(row.cells) if cell) for row in (first, *body[-2:]))
    down, size = [row.cell(margin) for row in body], width - margin
    rest = [cell for row in below for cell in row.cells[margin + 1 :]]
    whole = first._replace(cells=[""] * (first.span == width - 1) + first.cells)
    corner, *across = whole.cells[margin:]
    top, left = ([cell for cell in cells if not is_summary(cell)] for cells in (across, down[1:]))
    headed = same_family(down[:2]) or any(len(row.cells) == width for row in titles[-1:])
    if below and top and len(across) == size - 1 and all(map(is_name, top)):
        mirrored = sorted({*map(node_name, top)}) == sorted(map(node_name, left))
        # Equal losses both ways mirror the first row too, but then the diagonal is all one filler.
        has_filler = {row.cell(margin + i) for i, row in enumerate(body)} == {corner}
        mirrored = mirrored and not (corner and has_filler)
        may_head = is_blank(corner) or (is_word(corner) and len(body) == size and not headed)
        is_survey = not square and len(corner) > 1 and is_quantity(corner)
        if heads_labels(corner) or is_survey or (may_head and (mirrored or _like_ids(top, rest))):
            return whole
        if is_blank(corner):
            in_doubt = bool(_distinct_wholes(top) and _distinct_wholes(left)) and not has_filler
        else:
            both = _like_ids(top, rest) and _like_ids(left, rest) and not _is_toy(rest)
            in_doubt = is_number(corner) and (both or (mirrored and node_name(corner) == "0"))
        if in_doubt and len(top) > 1:
            raise _ambiguous(sheet, "row and column", "put id in the corner, and nan in any empty cell")
    for row in titles[-1:] or [c for c in sheet.comments[-1:] if _is_header(c, square)]:
        names = [name for name in row.cells[margin + 1 :] if not is_summary(name)]
        is_prose = sheet.separator == " " and (
            len({*map(is_word, names)}) > 1 or any(map(heads_labels, names))
        )
        if len(row.cells) == width - 1 < row.span and all(is_word(each.cell(width - 1)) for each in body):
            return row
        if len(row.cells) == width - 1 and all(map(is_name, down)):
            if (
                len(body) == size - 1
                or all(map(is_word, down))
                or (not square and (_counts_up(down) or same_family(row.cells[:2])))
            ):
                return row._replace(cells=["", *row.cells])
        elif width <= len(row.cells) <= first.span and all(map(is_name, names)) and not is_prose:
            return row
        if titles and len(names) > 1 and same_family(names):
            raise InputError(f"{sheet.source}: the labels on {row} do not fit the {size} columns below them.")
    if below and len(cells := first.cells[margin:]) == size and _like_ids(cells, down[1:] + rest, square):
        if len(below) == size if square else _counts_up(cells):
            return first
        if size > 2 and (len(body) == size or not square) and not _is_toy(rest):
            raise _ambiguous(sheet, "row", "write them like tx1, and nan in any empty cell")
    return None


def holds_labels(heading: str, cells: Sequence[str]) -> bool:
    if heads_labels(heading) and all(map(is_name, cells)):
        return True
    return not any(is_number(cell) and not is_blank(cell) for cell in cells) and any(map(is_word, cells))


def starts_with_ids(sheet: Sheet, heads: list[str], columns: list[list[str]], square: bool) -> bool:
    """Whether the first of these columns of numbers holds ids, though no word says so."""
    down, *others = columns
    rest = [cell for column in others for cell in column]
    stands_out = same_family(heads[1:]) and not same_family(heads) and _distinct_wholes(down)
    if not (stands_out or _like_ids(down, rest, square)):
        return False
    if len(down) == len(others) if square else _counts_up(down):
        return True
    in_doubt = (len(down) > 2 or (stands_out and _counts_up(down))) and not _is_toy(rest)
    if in_doubt and (len(down) == len(columns) or not square):
        raise _ambiguous(sheet, "column", "head it 'id', and write nan in any empty cell")
    return False


def _survey_titles(sheet: Sheet, titles: list[Row], width: int) -> list[Row]:
    """Drop units and remarks under the header, as they would hide the names of places and stations."""
    if len(titles) > 1 and len(titles[-2].cells) >= max(2, len(titles[-1].cells)):
        units = [bool(_UNIT.fullmatch(name_key(cell))) for cell in titles[-1].cells]
        titles = titles[:-1] if 2 * sum(units) > len(units) else titles
    if titles and len(titles[-1].cells) >= width - 1:
        return titles
    above = (*sheet.comments, *titles)
    return [row for row in above if len(row.cells) == width and _is_header(row, False)][-1:] or titles


def _is_header(comment: Row, square: bool) -> bool:
    """A comment may be prose, so it counts only with names like bs1, bs2, or like those of a survey."""
    quantities = 0 if square else sum(map(is_quantity, comment.cells))
    is_numbered = any(is_word(cell) and cell[-1].isdigit() for cell in comment.cells)
    return same_family(comment.cells[-2:]) or not comment.cell(0) or quantities + is_numbered > 1


def _distinct_wholes(cells: Sequence[str]) -> list[int]:
    """The cells' values in order, if they are different whole numbers."""
    numbers = {int(name) for name in map(node_name, cells) if re.fullmatch("[0-9]{1,30}", name)}
    return sorted(numbers) if len(numbers) == len(cells) else []


def _counts_up(cells: Sequence[str]) -> bool:
    return _distinct_wholes(cells) in (list(range(len(cells))), list(range(1, len(cells) + 1)))


def _like_ids(cells: Sequence[str], rest: Iterable[str], square: bool = True) -> bool:
    """Whether the cells are whole numbers in an unbroken run, or the only positive ones in the table.

    Where no shape is there to check the reading, it is enough that they rise.
    """
    if len(numbers := _distinct_wholes(cells)) < 2:
        return False
    is_run = _counts_up(cells) or numbers[-1] - numbers[0] == len(numbers) - 1 > 1
    rises = not square and list(map(str, numbers)) == list(map(node_name, cells))
    return is_run or rises or not any(node_name(cell).lstrip("0").isdigit() for cell in rest)


def _is_toy(cells: Sequence[str]) -> bool:
    """In an example made of small whole numbers, a run of them is no sign of ids."""
    small = all(re.fullmatch("[0-9]{1,3}", node_name(cell)) for cell in cells)
    return small and any(0 < int(node_name(cell)) < _LEAST_LOSS_DB for cell in cells)


def _ambiguous(sheet: Sheet, what: str, cure: str) -> InputError:
    return InputError(
        f"{sheet.source}: the whole numbers of the first {what} may be labels or gains. If they are labels, "
        f"{cure}. If they are gains, label the rows rx1, rx2... and the columns tx1, tx2..."
    )
