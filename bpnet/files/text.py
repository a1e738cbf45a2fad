"""Reads the bytes and the text of a user's file, and holds the wording that all readers' messages share."""

import codecs
import gzip
import io
import logging
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from bpnet.errors import InputError, printable

TEXT_LIMIT_BYTES = 50_000_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, limit_bytes: int = TEXT_LIMIT_BYTES) -> str:
    """The text of a file, gunzipped and decoded, with `\\n` line ends."""
    return decode(read_bytes(path, limit_bytes), printable(str(path)))


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The content of a file, gunzipped. Nothing past the limit is read or unpacked."""
    over_limit = too_large(path, f"of {limit_bytes / 1e6:g} MB (unpacked)")
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if path.stat().st_size > limit_bytes:
            raise over_limit
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= limit_bytes:
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
                data = packed.read(limit_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy or pack it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > limit_bytes:
        raise over_limit
    return data


def decode(data: bytes, source: str) -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8, else by a guessed code page with a warning."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    try:
        text = data.decode(encoding or _unmarked_encoding(data))
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{source} is marked as {encoding} but is not, at byte {error.start}. Save it again as UTF-8."
            ) from None
        text = _decode_legacy(data, source)
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        raise _not_text(source)
    # Joined files carry byte-order marks in the middle, and a twice-converted line ends in \r\r\n.
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def quoted(words: str | Iterable[str], most: int = 12) -> str:
    """A user's word or words for a message: shortened, and with control characters escaped."""
    items = [words] if isinstance(words, str) else list(words)
    shown = ", ".join(repr(word if len(word) <= 40 else f"{word[:37]}...") for word in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def dimensions(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "1"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def leaving_out(parts: Sequence[str]) -> str:
    """Give the end of a note, which names what was not used."""
    more = f"; {len(parts) - 12} more" if len(parts) > 12 else ""
    return f". Left out: {'; '.join(parts[:12])}{more}" if parts else ""


def too_large(source: object, limit: str, cure: str = "Save only the part that you need.") -> InputError:
    return InputError(f"{source} is over the limit {limit}. {cure}")


def _unmarked_encoding(data: bytes) -> str:
    """In UTF-16, mostly-ASCII text has a zero in every other byte."""
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > 4 * even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > 4 * odd.count(0):
        return "utf-16-be"
    return "utf-8"


def _decode_legacy(data: bytes, source: str) -> str:
    from charset_normalizer import from_bytes

    if b"\0" in data:
        raise _not_text(source)
    # Only code pages that keep ASCII are tried, so a wrong guess can alter names but never digits.
    pages = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "big5", "mac_roman", "cp850"]
    matches = from_bytes(data, cp_isolation=pages)
    likely = {page for match in matches for page in match.could_be_from_charset}
    best = matches.best()
    # A few accents are too little to tell pages apart, so the commonest wins whenever it is plausible.
    page = "cp1252" if best is None or "cp1252" in likely else best.encoding
    try:
        text = data.decode(page)
    except UnicodeDecodeError:
        raise _not_text(source) from None
    logging.getLogger("bpnet").warning(
        "%s is not UTF-8 and was read as %s. If names look wrong, save it as UTF-8.", source, page
    )
    return text


def _not_text(source: str) -> InputError:
    return InputError(f"{source} is not a text file. Save it as plain text in UTF-8 (a table as CSV).")
