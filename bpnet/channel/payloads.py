"""One payload of any sendable kind, to msgpack and back."""

import dataclasses
import math
import pickle
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import msgpack
import numpy as np

from bpnet.channel.arrays import Form, PayloadError, plain_array

RECORD = 127
"""The extension type of a dataclass or named tuple: a 2-byte tag, then its fields as a msgpack array."""
MOST_DEPTH = 64
"""Levels of containers. Each record within a record is unpacked on some 40 kB of the C stack."""

_DOUBLE, _DOUBLES = struct.Struct("<d"), np.dtype("<f8")
_FLOATS = np.dtype(float)
_extension = msgpack.ExtType._make
"""Skips the constructor's checks, which cost more than packing a number does."""
_unpack = partial(msgpack.unpackb, use_list=False, strict_map_key=False)


class Payloads:
    """`records` maps tags to classes. Like a message format, it is agreed outside the frames."""

    def __init__(self, bits: int = 64) -> None:
        self.bits = bits
        self.records: dict[bytes, type] = {}
        self._pack = msgpack.Packer().pack
        self._shared, self._learnt = (0, b""), {b""}

    def shared_records(self) -> bytes:
        """Give `records` in a form that another host can `learn`."""
        if len(self.records) > self._shared[0]:
            import cloudpickle

            self._shared = (len(self.records), cloudpickle.dumps(self.records))
        return self._shared[1]

    def learn(self, shared: bytes) -> None:
        if shared not in self._learnt:
            self._learnt.add(shared)
            self.records.update(pickle.loads(shared))

    def pack(self, payload: object) -> tuple[bytes, int]:
        """The bytes, and how many numbers they hold."""
        self._numbers = 0
        return self._pack(self._plain(payload, "the payload", 0)), self._numbers

    def unpack(self, data: bytes) -> Any:
        """Lists arrive as tuples, and numpy scalars as Python numbers. An unknown record is a tuple."""
        return _unpack(data, ext_hook=self._unpack_extension)

    def unpack_each(self, data: bytes) -> Iterator[Any]:
        """Unpack values that lie end to end."""
        reader = msgpack.Unpacker(
            use_list=False, strict_map_key=False, ext_hook=self._unpack_extension, max_buffer_size=len(data)
        )
        reader.feed(data)
        return reader

    def _plain(self, value: Any, where: str, depth: int) -> Any:
        if isinstance(value, float) and self.bits == 64 and value == value:
            self._numbers += 1
            return _extension((0, _DOUBLE.pack(value)))
        if self.bits == 64 and type(value) is np.ndarray and value.dtype == _DOUBLES and value.ndim == 1:
            numbers = value.tolist()  # for a short vector, Python finds a NaN sooner than numpy
            if not math.isnan(sum(numbers)):
                self._numbers += len(numbers)
                return _extension((1, value.tobytes()))
        if isinstance(value, int | np.integer | np.bool_) and not isinstance(value, np.timedelta64):
            if not -(2**63) <= int(value) < 2**64:
                raise PayloadError(f"{where} is an integer of more than 64 bits")
            self._numbers += 1
            return value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, str | bytes):
            self._numbers += 0 if value is None else len(value)
            return value
        if isinstance(value, float | complex | np.ndarray | np.number):
            rows = plain_array(value, where)[None]
            form = Form.of(rows, self.bits, where)
            self._numbers += form.numbers
            return msgpack.ExtType(form.code, form.prefix + form.encode(rows, where).tobytes())
        if depth == MOST_DEPTH:
            raise PayloadError(f"the payload holds itself, or nests more than {MOST_DEPTH} deep: flatten it")
        depth += 1
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return self._record(value, [field.name for field in dataclasses.fields(value)], where, depth)
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return self._record(value, value._fields, where, depth)
        if isinstance(value, tuple | list):
            return [self._plain(item, f"{where}[{k}]", depth) for k, item in enumerate(value)]
        if isinstance(value, dict):
            if not all(isinstance(key, int | np.integer | str) for key in value):
                raise PayloadError(f"{where} is a dict whose keys are not all integers or text")
            return {self._key(k, where): self._plain(v, f"{where}[{k!r}]", depth) for k, v in value.items()}
        raise PayloadError(
            f"{where} is a {type(value).__name__}, which cannot be sent. Send numbers, numpy arrays, "
            "tuples, dicts or dataclasses of those"
        )

    def _key(self, key: Any, where: str) -> Any:
        """A key that is text only labels a field, so it costs bytes but is no number."""
        return key if isinstance(key, str) else self._plain(key, where, 0)

    def _record(self, value: object, names: list[str], where: str, depth: int) -> Any:
        kind = type(value)
        tag = zlib.crc32(kind.__qualname__.encode()).to_bytes(4, "little")[:2]
        if self.records.setdefault(tag, kind).__qualname__ != kind.__qualname__:
            raise PayloadError(f"{kind.__name__} shares a tag with {self.records[tag].__name__}: rename one")
        fields = [self._plain(getattr(value, name), f"{where}.{name}", depth) for name in names]
        return msgpack.ExtType(RECORD, tag + msgpack.packb(fields))

    def _unpack_extension(self, code: int, data: bytes, depth: int = 0) -> Any:
        if code == 0:
            return _DOUBLE.unpack(data)[0]
        if code == 1:
            return np.frombuffer(data, _DOUBLES).astype(_FLOATS)
        if code != RECORD:
            form = Form.read(code, data)
            array = form.decode(np.frombuffer(data, np.uint8, offset=len(form.prefix))[None])[0]
            return array if form.shape else array.item()
        if depth == MOST_DEPTH:
            raise PayloadError(f"the payload nests more than {MOST_DEPTH} records")
        fields = _unpack(data[2:], ext_hook=partial(self._unpack_extension, depth=depth + 1))
        kind = self.records.get(data[:2])
        if kind is None:
            return fields
        if not dataclasses.is_dataclass(kind):
            return kind(*fields)
        record = object.__new__(kind)
        for field, value in zip(dataclasses.fields(kind), fields, strict=True):
            object.__setattr__(record, field.name, value)
        return record
