"""Tells a file's format from its content, and refuses by name what is not read."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from bpnet.errors import InputError, printable
from bpnet.files.text import TEXT_LIMIT_BYTES, decode, read_bytes

ARRAY_LIMIT_BYTES = 250_000_000
_ARRAY_SUFFIXES = {".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf"}
_NEVER_A_TABLE = {*_ARRAY_SUFFIXES, ".xlsx", ".mtx", ".json", ".pkl", ".pickle", ".parquet"}
_HEAD = 8192


class _Cured(NamedTuple):
    """This names a format that is refused with a cure of its own."""

    name: str
    cure: str


_BINARY: dict[str | _Cured, bytes] = {
    "NPY": rb"\x93NUMPY",
    # HDF5 allows a block of other content before its signature, and MAT v7.3 puts its own header there.
    "HDF5": rb"(|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n",
    "MAT": rb"MATLAB \d\.\d MAT-file|.{124}(\x00\x01IM|\x01\x00MI)",
    "an OpenDocument file": rb"PK\x03\x04.{26}mimetype",
    "ZIP": rb"PK\x03\x04|PK\x05\x06",
    "a pickle, which can run code and is never loaded": rb"\x80[\x02-\x05]",
    "an old or encrypted Excel workbook": rb"\xd0\xcf\x11\xe0",
    _Cured("in Octave's binary format", "use save -v7"): rb"Octave-1-[LB]",
    "a Parquet or Arrow file": rb"PAR1|ARROW1|FEA1",
    "a classic netCDF file": rb"CDF[\x01\x02\x05]",
    "an R data file": rb"RD[XA][23]\n|X\n\0\0|A\n[23]\n\d{6}\n",
    "an SQLite database": rb"SQLite format",
    "an archive, which must be unpacked": rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar",
    "a document or a picture": rb"%PDF-|%!PS|\{\\rtf|\x89PNG|\xff\xd8\xff|GIF8|P[25]\s+(#|\d+\s+\d+\s+255\n)",
    _Cured("a macOS placeholder", "download the file itself"): (
        rb"bplist0|\0\x05\x16\x07|book\0{4}mark|XSym\n"
    ),
}
_TEXT: dict[str | _Cured, str] = {
    "Matrix Market": r"(?i)%%?MatrixMarket",
    "Octave text": r"([#%].*\n+)*[#%] name: .*\n[#%] type: ",
    # A K7 trace has one line of JSON above its table.
    "JSON": r'\[\s*[\[{]|\[[-+\d\s.,eE]*\]\s*$|\{(?!.*\}\s*\n[^\s{}\]])\s*"',
    _Cured("a Git LFS pointer", "fetch the data with `git lfs pull`"): r"version https://\S*(git-lfs|hawser)",
    _Cured("a git-annex pointer", "fetch the data with `git annex get`"): r"\S*/annex/objects/",
    _Cured("a DVC pointer", "fetch the data with `dvc pull`"): r"(md5: .*\n)?outs:\n",
    _Cured("a shortcut", "download the file itself"): r"\[InternetShortcut\]|https?://\S+\s*$",
    _Cured("a web page or XML", "get the raw file"): (
        r"(?i)<(!doctype|!--|\?xml|html|head|body|table|div|meta|pre)"
    ),
    _Cured("a server's reply", "download the file again"): (
        r"(?i)HTTP/\d|(error\W*(code\W*)?)?[45]\d\d:? [a-z ]+\s*$"
    ),
    "a Touchstone file of S-parameters": r"(?i)(!.*\n+)*(# *[kmg]?hz +[syzgh] +(ma|db|ri)|\[version\])",
    "a graph in Pajek, DOT, GML, DL or DIMACS format": (
        r"(?i)(%.*\n)*\*(vertices|network)|(di)?graph\b.*\s*[{\[]\n|dl[\s,]+n *=|(c\b.*\n)*p [a-z]+ \d+ \d+\n"
    ),
    "an ARFF file": r"(?i)(%.*\n+)*@relation",
    "an ESRI grid": r"(?i)ncols +\d+\s+nrows",
    "YAML": r"%YAML",
    "in Armadillo's format": r"ARMA_(MAT|CUB)_",
    "a mesh in PLY or VTK format": r"ply\nformat|# vtk DataFile",
}
_READ = {"NPY", "HDF5", "MAT", "ZIP", "Matrix Market", "Octave text", "JSON", "text"}


@dataclass(frozen=True)
class Content:
    """A file of a kind that can be read. `text` is empty for a binary one."""

    source: str
    kind: str
    data: bytes
    text: str


def identify(path: Path) -> Content:
    source, suffix = printable(str(path)), Path(path.name.lower().removesuffix(".gz")).suffix
    data = read_bytes(path, ARRAY_LIMIT_BYTES if suffix in _ARRAY_SUFFIXES else TEXT_LIMIT_BYTES)
    kind, text = next((name for name, mark in _BINARY.items() if re.match(mark, data, re.S)), ""), ""
    if not kind and suffix == ".mat" and b"\0\0" in data[:4]:
        kind = "MAT"  # Version 4 has no signature, but starts with a small 32-bit number.
    if not kind:
        if len(data) > TEXT_LIMIT_BYTES:
            raise InputError(f"{source} is over the limit of {TEXT_LIMIT_BYTES / 1e6:g} MB for text.")
        text = decode(data, source)
        head = text.lstrip()[:_HEAD]
        kind = next((name for name, mark in _TEXT.items() if re.match(mark, head)), "text")
    if isinstance(kind, _Cured):
        raise InputError(f"{source} is {kind.name} ({kind.cure}).")
    if kind not in _READ:
        raise InputError(f"{source} is {kind}. Save the numbers as CSV, or gains as NPY.")
    if kind == "text" and suffix in _NEVER_A_TABLE:
        raise InputError(
            f"{source} is not what its name says: it holds plain text, which starts {text[:40]!r}. "
            "Fetch or save it again or, if that is the table, give it a name that ends in .txt."
        )
    return Content(source, "XLSX" if kind == "ZIP" and b"xl/workbook." in data else kind, data, text)


@contextmanager
def damage_reported(content: Content) -> Iterator[None]:
    """The libraries raise errors of almost any class on a damaged file, and only warn of some damage."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", message=".*corrupt")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{content.source} cannot be read as {content.kind}: {str(error)[:200]!r}. "
            "It may be damaged or cut short; save it again."
        ) from None
