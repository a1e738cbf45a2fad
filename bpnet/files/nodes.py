"""Names of nodes and links: which transmitter goes with which receiver."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

from bpnet.errors import InputError
from bpnet.files.gain_format import GainFormat, first_links, option
from bpnet.files.numbers import is_number
from bpnet.files.text import quoted

Pair = tuple[str, str]

_WHOLE = re.compile(r"\+?0*([0-9]+?)(?:[.,]0*)?")
_SCIENTIFIC = re.compile(r"[0-9][.,][0-9]+[eE]\+?0?[0-9]")
TX_WORDS = "tx|transmitters?|src|sources?|senders?|from"
RX_WORDS = "rx|receivers?|dst|dest|destinations?|targets?|to"
STATION_WORDS, USER_WORDS = "bs|station|cell|site|sector|ap|[ge]nb", "ue|user"
_USUAL_NAMES = (f"({TX_WORDS})(id|node)?", f"({RX_WORDS})(id|node)?", "gain(db|linear)?|(path)?lossdb")
_CELLULAR_NAMES = (f"({STATION_WORDS})(id)?", f"({USER_WORDS})(id)?", _USUAL_NAMES[2])
_ROLE = re.compile(rf"(?:({TX_WORDS})|{RX_WORDS})(?:id|node)?(?![a-z])[ _-]*(.*)", re.I | re.S)
_CELLULAR_ROLE = re.compile(rf"(?:({STATION_WORDS})|{USER_WORDS})s?(?![a-z])(.*)", re.I | re.S)
_SUMMARY = re.compile(
    r"((grand|sub|row|col|column)[ _]?)?(totals?|sums?|means?|averages?|avg|median|min|max|std|count|all"
    r"|summe|gesamt|totale|somme|suma|\u03c3|\u2211|\u5408\u8ba1|\u603b\u8ba1|\u5408\u8a08)"
    r"([ _]*\(.*\)|[ _]dbm?)?[:.]?"
)


def node_name(cell: str) -> str:
    """One spelling for each node: 7, 07, 7.0 and 7.000e+00 (from `numpy.savetxt`) are the same."""
    if _SCIENTIFIC.fullmatch(cell) and (value := float(cell.replace(",", "."))).is_integer():
        return str(int(value))
    whole = _WHOLE.fullmatch(cell) if len(cell) < 100 else None
    return whole[1] if whole else " ".join(unicodedata.normalize("NFC", cell).split())


def name_key(name: str) -> str:
    """Give a column's name without case and punctuation: `SINR (dB)` and `sinr_db` are the same."""
    return re.sub(r"[\W_]+", "", name.casefold())


def is_name(cell: str) -> bool:
    """Whether the cell can name a node: a word or a whole number."""
    return bool(cell) and (node_name(cell).isdigit() or not is_number(cell))


def role(label: str, cellular: bool = False) -> str | None:
    """Whether a label such as `TX 3` or `src` says tx or rx. In cells, stations send and users receive."""
    match = _ROLE.fullmatch(label) or (_CELLULAR_ROLE.fullmatch(label) if cellular else None)
    return None if match is None else "tx" if match[1] else "rx"


def list_columns(header: list[str]) -> list[list[int]]:
    """Find the columns whose headings say tx, those that say rx, and those that say gain."""
    keys = list(map(name_key, header[:100]))
    usual, cellular = (
        [[i for i, key in enumerate(keys) if re.fullmatch(name, key)] for name in known]
        for known in (_USUAL_NAMES, _CELLULAR_NAMES)
    )
    return cellular if all(cellular) and not all(usual) else usual


def corner_role(corner: str) -> str:
    """The part of a corner cell that speaks of the rows: all of `tx/rx`, or `Src` of `idSrc`."""
    words = re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", re.sub(r"(?i)[tr]x[ _]*(power|pwr)", "", corner))
    roles = [word for word in words if role(word)]
    if words and role(words[0], cellular=True):
        return corner if role(corner, cellular=True) else words[0]
    return roles[0] if len(roles) == 1 else ""


def is_summary(label: str) -> bool:
    """Whether the label heads totals or the like, as a pivot table adds them."""
    return bool(_SUMMARY.fullmatch(label.casefold()))


def same_family(labels: Iterable[str]) -> bool:
    """Whether the labels are one word with a number, like `bs1` and `bs12`."""
    stems = {(label.rstrip("0123456789"), label[-1:].isdigit()) for label in labels}
    return len(stems) == 1 and all(stems.pop())


def link_name(label: str) -> str:
    """The link that a label belongs to: `tx3`, `RX 3` and `3` all belong to link 3."""
    match = _ROLE.fullmatch(label)
    return node_name(match[2] if match and match[2] else label)


def natural_order(names: Iterable[str]) -> list[str]:
    """Sorted with numbers by value, so that `ap2` comes before `ap10`."""
    return sorted(names, key=lambda name: (re.sub("[0-9]+", lambda digits: digits[0].zfill(24), name), name))


def link_text(tx: str, rx: str) -> str:
    """A link as `--links` takes it: split at the middle colon, or at an equals sign where that would fail."""
    text = f"{tx}{':' if tx.count(':') == rx.count(':') else '='}{rx}"
    return f'"{text}"' if "," in text else text


def named_links(form: GainFormat) -> list[Pair]:
    return [(node_name(str(tx)), node_name(str(rx))) for tx, rx in form.links or ()]


def chosen_links(
    form: GainFormat, senders: Collection[str], hearers: Collection[str], source: str
) -> list[Pair]:
    """The links that the user named, checked against the file's nodes."""
    links = named_links(form)
    for (tx, rx), times in Counter(links).items():
        if times > 1:
            raise InputError(f"{option('links')} names the link {quoted(f'{tx}:{rx}')} {times} times.")
        for node, known, kind in ((tx, senders, "transmitter"), (rx, hearers, "receiver")):
            if node not in known:
                raise InputError(
                    f"{source} has no {kind} {quoted(node)}. "
                    f"In {option('links')}, choose from {quoted(natural_order(known))}."
                )
    return links[: first_links(len(links), form, source)]
