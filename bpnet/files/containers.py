"""Lists the arrays in a file, each format by its own rules.

A binary file's shapes come from its headers, so the size limit applies before any array is unpacked.
"""

import io
import json
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bpnet.errors import InputError
from bpnet.files.formats import ARRAY_LIMIT_BYTES, Content
from bpnet.files.gain_format import check_size
from bpnet.files.text import too_large

SPARSE = "is sparse. Save full(G) instead"
_NUMERIC_CLASS = re.compile(r"double|single|u?int\d+|(global )?(float |u?int\d+ )?(complex )?(matrix|scalar)")
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CLASSES = {1: "cell", 2: "struct", 4: "char", 5: "sparse", **dict.fromkeys(range(6, 16), "double")}
_OPAQUE = 17
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800

Pieces = tuple[bytes | memoryview, ...]


@dataclass(frozen=True)
class Variable:
    """An array that is not loaded yet. A sparse one loads as a masked array."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], NDArray[Any]]
    obstacle: str = ""
    """Why the array cannot be loaded, and what to do about it."""
    dtype: np.dtype[Any] = np.dtype(float)  # noqa: RUF009
    by_columns: bool = False
    """Whether it comes from MATLAB or its like, where the last axis usually counts the instances."""
    axes: tuple[str, ...] = ()


def _npy(opener: Callable[[], IO[bytes]], name: str) -> Variable:
    with opener() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        # A header declares its own length, which may be false.
        shape, _, dtype = read_header(io.BytesIO(file.read(65536)))
    return Variable(name, shape, lambda: np.lib.format.read_array(opener(), allow_pickle=False), dtype=dtype)


def _npz(content: Content) -> Iterator[Variable]:
    archive = zipfile.ZipFile(io.BytesIO(content.data))
    members = {m.filename.removesuffix(".npy"): m for m in archive.infolist() if m.filename.endswith(".npy")}
    # zipfile unpacks other methods without a bound.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members.values()):
        raise InputError(f"{content.source} is not packed as NumPy packs. Save it with numpy.savez.")
    if {"format", "shape", "data"} <= members.keys():
        raise InputError(f"{content.source} is a sparse matrix of SciPy's. Save it with scipy.io.mmwrite.")
    return (_npy(partial(archive.open, member), name) for name, member in members.items())


def _hdf5(content: Content) -> Iterator[Variable]:
    import h5py

    def load(item: Any, reverse: bool) -> NDArray[Any]:
        check_size(item.chunks or (), content.source)
        return np.asarray(item[()]).T if reverse else np.asarray(item[()])

    file, names = h5py.File(io.BytesIO(content.data), "r"), list[str]()
    file.visit(names.append)
    for name in names:
        item, kind = file[name], ""
        if "pandas_type" in item.attrs:
            raise InputError(f"{content.source} is a pandas store. Save the table with to_csv.")
        if "MATLAB_sparse" in item.attrs:
            yield Variable(name, (2, 2), partial(np.empty, 0), SPARSE)
        if name.startswith("#") or not isinstance(item, h5py.Dataset) or item.shape is None:
            continue  # names with # are MATLAB's own bookkeeping
        if "MATLAB_class" in item.attrs:
            kind = np.asarray(item.attrs["MATLAB_class"]).astype(str).item()
        elif "OCTAVE_NEW_FORMAT" in item.parent.attrs:
            if not name.endswith("/value"):
                continue
            name, kind = name.replace("/value", ""), item.parent["type"][()].decode()
        # MATLAB, Octave and Julia write column by column, so HDF5 sees their axes reversed.
        reverse = bool(kind) or content.data.startswith((b"MATLAB", b"Julia data", b"HDF5-based Julia"))
        obstacle = _class_obstacle(kind or "double")
        if item.external or item.is_virtual:
            obstacle = "keeps its values in other files. Copy them into this one"
        if {"scale_factor", "add_offset"} & set(item.attrs):
            obstacle = "is packed with a scale factor. Save the values themselves"
        axes = tuple(axis.label or (axis[0].name.split("/")[-1] if len(axis) else "") for axis in item.dims)
        step = -1 if reverse else 1
        loader = partial(load, item, reverse)
        yield Variable(name, item.shape[::step], loader, obstacle, item.dtype, reverse, axes[::step])


def _mat(content: Content) -> Iterator[Variable]:
    from scipy.io import loadmat, whosmat

    def load(name: str, pieces: Pieces) -> NDArray[Any]:
        return loadmat(io.BytesIO(b"".join(pieces)), variable_names=[name])[name]

    found = _mat5_variables(content)
    if b"\0" in content.data[:4]:  # version 4
        found = (
            (name, shape, kind, (content.data,)) for name, shape, kind in whosmat(io.BytesIO(content.data))
        )
    for name, shape, kind, pieces in found:
        if name:  # the nameless one holds the insides of objects
            yield Variable(name, shape, partial(load, name, pieces), _class_obstacle(kind), by_columns=True)


def _octave_text(content: Content) -> Iterator[Variable]:
    def load(block: str, shape: tuple[int, ...], order: Any) -> NDArray[Any]:
        words = re.sub(r"(?m)^[#%].*", "", block).replace("NA", "nan").split()
        numbers = np.array([part for word in words for part in word.strip("()").split(",")], float)
        return (numbers.view(complex) if "(" in words[0] else numbers).reshape(shape, order=order)

    for block in re.split(r"(?m)^[#%] name: ", content.text)[1:]:
        name, kind, rest = (*block.split("\n", 2), "")[:3]
        size = re.match(r". rows: (\d+)\n. columns: (\d+)\n|. ndims: \d+\n([ \d]+)\n|", rest)
        assert size
        shape = tuple(map(int, size[3].split() if size[3] else filter(None, size.groups())))
        # A matrix is written row by row, and an array of more axes column by column.
        loader = partial(load, rest[size.end() :], shape, "F" if size[3] else "C")
        yield Variable(name, shape, loader, _class_obstacle(kind.partition(": ")[2]), by_columns=True)


def _matrix_market(content: Content) -> Iterator[Variable]:
    from scipy.io import mminfo, mmread

    def load() -> NDArray[Any]:
        stored = mmread(io.BytesIO(data))
        if layout == "array":
            return stored
        values = np.ma.masked_array(np.zeros(stored.shape, stored.dtype), True)
        values[stored.row, stored.col] = stored.data
        if values.count() < stored.nnz:
            raise ValueError("an entry is given twice")
        return values

    data = f"{content.text.strip()}\n".encode()
    rows, columns, entries, layout, field, _ = mminfo(io.BytesIO(data))
    check_size((entries,), content.source)
    yield Variable("", (rows, columns), load, "is a pattern with no gains" if field == "pattern" else "")


def _json(content: Content) -> Iterator[Variable]:
    given = json.loads(content.text)
    for name, value in given.items() if isinstance(given, dict) else [("", given)]:
        cells = np.array(value, object)
        kinds = {*map(type, cells.ravel())}
        is_complex = str in kinds and any(str(cell).endswith(("j", "j)")) for cell in cells.ravel())
        plain = is_complex or kinds <= {int, float, type(None)}
        obstacle = "" if plain else "is not an array of numbers whose rows have one length"
        yield Variable(name, cells.shape, partial(cells.astype, complex if is_complex else float), obstacle)


def _class_obstacle(kind: str) -> str:
    if _NUMERIC_CLASS.fullmatch(kind):
        return ""
    if re.search("sparse|diagonal", kind):
        return SPARSE
    return f"is of the class {kind[:40]!r}. Save the gains as a real, numeric variable of their own"


def _mat5_variables(content: Content) -> Iterator[tuple[str, tuple[int, ...], str, Pieces]]:
    """Give each variable's name, shape and class, and the pieces of a MAT v5 file that holds it alone.

    This checks the framing, which SciPy trusts: a variable can declare a small shape and still unpack to
    gigabytes. SciPy's reader crashes the interpreter on numbers of an unknown type, and its listing fails
    on a string, a table or a date.
    """
    header, room = content.data[:_HEADER_BYTES], ARRAY_LIMIT_BYTES
    order = {b"IM": "<", b"MI": ">"}[header[-2:]]
    for kind, body in _elements(memoryview(content.data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            if (room := room - len(unpacked)) < 0:
                limit = f"of {ARRAY_LIMIT_BYTES / 1e6:g} MB (unpacked)"
                raise too_large(content.source, limit, "Save the gains in a file of their own.")
            kind, body = next(_elements(memoryview(unpacked), order))
        (flags,) = struct.unpack_from(f"{order}I", body, 8)
        kinds, parts = zip(*_elements(body[16:], order), strict=True)
        # An array is its shape, name, real part and perhaps imaginary part. An opaque object has no shape.
        sizes, name = (b"", parts[0]) if flags & 0xFF == _OPAQUE else parts[:2]
        what = "logical" if flags & _LOGICAL_FLAG else _CLASSES.get(flags & 0xFF, "object")
        whole = len(kinds) == 3 + bool(flags & _COMPLEX_FLAG) and _PLAIN_TYPES.issuperset(kinds)
        if kind != _MATRIX or (what == "double" and not whole):
            raise ValueError("a variable has missing or unknown parts")
        shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
        yield str(name, "latin-1"), shape, what, (header, struct.pack(f"{order}II", kind, len(body)), body)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each data element."""
    offset = 0
    while offset + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, offset)
        offset += 8
        if kind >> 16:  # up to four bytes are kept in the tag itself
            yield kind & 0xFFFF, data[offset - 4 : offset][: kind >> 16]
            continue
        if offset + length > len(data):
            raise ValueError("the file ends inside a variable")
        yield kind, data[offset : offset + length]
        offset += length if kind == _COMPRESSED else -(-length // 8) * 8


LISTERS: dict[str, Callable[[Content], Iterator[Variable]]] = {
    "NPY": lambda content: iter([_npy(partial(io.BytesIO, content.data), "")]),
    "ZIP": _npz,
    "HDF5": _hdf5,
    "MAT": _mat,
    "Octave text": _octave_text,
    "Matrix Market": _matrix_market,
    "JSON": _json,
}
