"""A decoder that follows docs/wire-format.md, and uses neither bpnet nor numpy."""

import math
import struct

import msgpack


def frame(data, kinds):
    kind, sender, *addressee, round, payload = _unpack(data)
    name = kinds[kind] if isinstance(kind, int) else kind
    return name, sender, addressee[0] if addressee else None, round, payload


def trace(path):
    with path.open("rb") as file:
        first, *values, last = msgpack.Unpacker(file)
    assert (first, last) == ({"type": "bpnet trace", "format": 4}, {"end": True})
    for value in values:
        if isinstance(value, dict):
            header = value
        elif not isinstance(value[0], str):
            drop, slot, role, data, deliveries = value
            yield header["scheme"], drop, slot, role, frame(data, header["kinds"]), deliveries


def _unpack(data):
    return msgpack.unpackb(data, ext_hook=_extension, strict_map_key=False)


def _extension(code, data):
    if code == 127:
        return _unpack(data[2:])
    element, dimensions = divmod(code, 8)
    shape = ()
    if dimensions >= 2:
        shape, data = struct.unpack_from(f"<{dimensions}H", data), data[2 * dimensions :]
    values = _each("?bBhHiIq"[element - 8], data) if element >= 8 else _reals(element % 4, data)
    if 4 <= element < 8:
        values = [complex(*pair) for pair in zip(values[::2], values[1::2], strict=True)]
    for length in shape[:0:-1]:
        values = [values[k : k + length] for k in range(0, len(values), length)]
    return values if dimensions else values[0]


def _reals(form, data):
    if form == 0:
        return _each("d", data)
    if form == 3:
        (scale,) = _each("h", data[:2])
        return [(-1 if byte & 128 else 1) * _level(byte & 127, scale) for byte in data[2:]]
    (scale,), body = _each("b", data[:1]), data[1:]
    if form == 2:
        body = b"".join(b"\0\0" + body[k : k + 2] for k in range(0, len(body), 2))
    return [math.ldexp(single, 8 * scale) for single in _each("f", body)]


def _level(k, scale):
    return {126: 0.0, 127: math.inf}.get(k, 2 ** (scale / 16 - 1.5 * (math.exp(k / 28) - 1)))


def _each(letter, data):
    return [value for (value,) in struct.iter_unpack(f"<{letter}", data)]
