"""Numbers and arrays as msgpack extension values. The type code is `8 * element + dimensions`.

A real number takes 64, 32, 16 or 8 bits. Below 64 bits an array starts with an exponent that its
numbers share, so that 1e-30 W^2 and a sensitivity of 1e40 both survive. No number that is not zero
arrives as zero, and none that is finite arrives as infinite.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnet.model.arrays import Floats

Bytes = NDArray[np.uint8]

_BITS = (64, 32, 16, 8)
_WHOLE = ("|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8")
_COMPLEX, _FIRST_WHOLE = 4, 8
_MOST_DIMENSIONS = 6
"""With 7, the last element type would take the code of a record."""
_LONGEST_AXIS = 2**16 - 1
"""A shape goes on the wire as 2 bytes an axis."""

SCALE_BYTES = {64: 0, 32: 1, 16: 1, 8: 2}

_LARGEST = {32: (2 - 2**-23) * 2.0**1023, 16: (2 - 2**-7) * 2.0**1023, 8: np.inf}
"""Anything larger would round up to infinity."""

_DEPTH = 1.5 * np.expm1(np.arange(126) / 28)
"""How many octaves below the array's largest number each 8-bit level lies: fine near it, coarse far off."""
_BOUNDS = (_DEPTH[1:] + _DEPTH[:-1]) / 2
_ZERO, _INFINITE = 126, 127
_LEVELS = np.concatenate([2.0**-_DEPTH, [0.0, np.inf]])


def as_bytes(values: NDArray[np.generic], dtype: str) -> Bytes:
    """[rows, n] as [rows, n * itemsize]."""
    return np.ascontiguousarray(values, dtype).view(np.uint8)


def from_bytes(data: Bytes, dtype: str) -> NDArray[np.generic]:
    return np.array(data, order="C").view(dtype)


def encode_floats(values: Floats, bits: int) -> Bytes:
    """One array in each row: [rows, n] as [rows, SCALE_BYTES[bits] + n * bits / 8]."""
    if bits == 64:
        return as_bytes(values, "<f8")
    size = np.abs(values)
    size = np.where(size < np.inf, np.minimum(size, _LARGEST[bits]), size)
    top = np.where(size < np.inf, size, 0.0).max(axis=1, keepdims=True, initial=0.0)
    if bits == 8:
        return _quantise(values, size, top)
    scale = np.maximum(-((120 - np.frexp(top)[1]) // 8), -128)
    scaled = np.where(size > 0, np.maximum(np.ldexp(size, -8 * scale), 2.0**-126), 0.0)
    codes: NDArray[np.integer[Any]] = np.copysign(scaled, values).astype(np.float32).view(np.uint32)
    if bits == 16:
        codes = (codes + 0x7FFF + ((codes >> 16) & 1)) >> 16  # bfloat16, to nearest, ties to even
    return np.hstack([as_bytes(scale, "i1"), as_bytes(codes, f"<u{bits // 8}")])


def decode_floats(data: Bytes, bits: int) -> Floats:
    if bits == 64:
        return from_bytes(data, "<f8").astype(np.float64, copy=False)
    if bits == 8:
        codes = data[:, 2:]
        top = np.exp2(from_bytes(data[:, :2], "<i2").astype(float) / 16)
        level = _LEVELS[codes & 127]
        size = np.maximum(top * level, np.where(level > 0, 5e-324, 0.0))
        return np.where(codes & 128, -size, size)
    words = from_bytes(data[:, 1:], f"<u{bits // 8}").astype(np.uint32) << np.uint32(32 - bits)
    scale = from_bytes(data[:, :1], "i1").astype(np.int32)
    return np.ldexp(words.view(np.float32).astype(np.float64), 8 * scale)


def _quantise(values: Floats, size: Floats, top: Floats) -> Bytes:
    scale = np.minimum(np.rint(16 * np.log2(np.where(top > 0, top, 1.0))), 16 * 1024 - 1)
    with np.errstate(divide="ignore"):
        codes = np.searchsorted(_BOUNDS, scale / 16 - np.log2(size))
    codes = np.where(size == 0, _ZERO, np.where(size == np.inf, _INFINITE, codes)) + 128 * (values < 0)
    return np.hstack([as_bytes(scale, "<i2"), as_bytes(codes, "u1")])


class PayloadError(TypeError):
    """A node tried to send something that has no form on the wire."""


def plain_array(value: Any, where: str) -> NDArray[Any]:
    """Give the value as an ndarray. Only numbers travel, so a subclass with a mask or a unit is refused."""
    if isinstance(value, np.ma.MaskedArray):
        if np.ma.is_masked(value):
            raise PayloadError(
                f"{where} is a masked array, and its mask would be lost. Send array.filled(value), "
                "and np.ma.getmaskarray(array) too if the listener needs it"
            )
        value = value.data
    if isinstance(value, np.ndarray) and type(value) not in (np.ndarray, np.memmap):
        raise PayloadError(
            f"{where} is a {type(value).__name__}, of which only the numbers would arrive. "
            "Send np.asarray(array), and the rest beside it"
        )
    return np.asarray(value)


class Form(NamedTuple):
    """An array's element type (0-3 real, 4-7 complex, 8-15 bool and integers) and shape."""

    element: int
    shape: tuple[int, ...]

    @staticmethod
    def of(rows: NDArray[Any], bits: int, where: str = "the payload") -> "Form":
        """The form of each of `rows[k]`, on a channel with floats of that many bits."""
        rows = rows if type(rows) is np.ndarray else plain_array(rows, where)
        kind, shape = rows.dtype.kind, rows.shape[1:]
        if len(shape) > _MOST_DIMENSIONS or (len(shape) > 1 and max(shape) > _LONGEST_AXIS):
            raise PayloadError(f"{where} has shape {shape}, which cannot be sent: flatten it")
        if kind in "fc":
            return Form(_BITS.index(bits) + _COMPLEX * (kind == "c"), shape)
        name = rows.dtype.newbyteorder("<").str
        if name not in _WHOLE:
            raise PayloadError(f"{where} has dtype {rows.dtype}, which cannot be sent: use floats, or int64")
        return Form(_FIRST_WHOLE + _WHOLE.index(name), shape)

    @staticmethod
    def read(code: int, data: bytes) -> "Form":
        element, dimensions = divmod(code, 8)
        if dimensions == 0:
            return Form(element, ())
        if dimensions > 1:
            return Form(element, tuple(np.frombuffer(data, "<u2", dimensions).tolist()))
        return _vector(element, len(data))

    @property
    def code(self) -> int:
        return 8 * self.element + len(self.shape)

    @property
    def prefix(self) -> bytes:
        """The shape, where the length of the data does not give it."""
        return np.array(self.shape, "<u2").tobytes() if len(self.shape) > 1 else b""

    @property
    def numbers(self) -> int:
        """A complex number counts as two."""
        return math.prod(self.shape) * (2 if _COMPLEX <= self.element < _FIRST_WHOLE else 1)

    @property
    def size(self) -> int:
        """Bytes of data after the prefix."""
        if self.element >= _FIRST_WHOLE:
            return self.numbers * int(_WHOLE[self.element - _FIRST_WHOLE][-1])
        bits = _BITS[self.element % _COMPLEX]
        return SCALE_BYTES[bits] + self.numbers * bits // 8

    def encode(self, rows: NDArray[Any], where: str = "the payload") -> Bytes:
        """[rows, size]."""
        flat = np.asarray(rows).reshape(len(rows), math.prod(self.shape))
        if self.element >= _FIRST_WHOLE:
            return as_bytes(flat, _WHOLE[self.element - _FIRST_WHOLE])
        if self.element >= _COMPLEX:
            flat = np.ascontiguousarray(flat, complex).view(float)
        if np.isnan(flat).any():
            raise PayloadError(f"{where} holds NaN")
        return encode_floats(flat.astype(float, copy=False), _BITS[self.element % _COMPLEX])

    def decode(self, data: Bytes) -> NDArray[Any]:
        """[rows, *shape]."""
        flat: NDArray[Any]
        if self.element >= _FIRST_WHOLE:
            flat = from_bytes(data, _WHOLE[self.element - _FIRST_WHOLE])
        else:
            flat = decode_floats(data, _BITS[self.element % _COMPLEX])
            if self.element >= _COMPLEX:
                flat = flat.view(complex)
        return flat.reshape(len(data), *self.shape)


@lru_cache(maxsize=4096)
def _vector(element: int, size: int) -> Form:
    none, one = Form(element, (0,)).size, Form(element, (1,)).size
    return Form(element, ((size - none) // (one - none),))
