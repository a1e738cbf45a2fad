"""Frames: the msgpack array [kind, sender, addressee (unicasts only), round, payload].

The frames of event-driven nodes have no round.

Frames of one kind and shape differ only in their addresses and numbers. So many of them are written
at once into copies of a template that msgpack made, and read at once after their other bytes have
been checked against it. The bytes are the same as those of frames packed one by one.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray

from bpnet.channel.addresses import address_of
from bpnet.channel.arrays import Bytes, Form, PayloadError, as_bytes
from bpnet.channel.messages import Message
from bpnet.channel.payloads import RECORD, Payloads
from bpnet.model.arrays import Ints

_ADDRESSES = ((2**7, b"", 1), (2**8, b"\xcc", 1), (2**16, b"\xcd", 2), (2**32, b"\xce", 4))
"""For networks of up to so many addresses: msgpack's marker, and the bytes of an address."""
_message = partial(tuple.__new__, Message)
"""It skips the constructor, which costs as much as unpacking a small frame does."""


class _Template(NamedTuple):
    blank: Bytes
    addresses: tuple[slice, ...]
    data: tuple[slice, ...]
    fixed: Bytes
    """255 on the bytes that all its frames share, and 0 on the others."""
    forms: tuple[Form, ...]

    def read(self, frames: Bytes) -> list[NDArray[Any]]:
        return [form.decode(frames[:, at]) for form, at in zip(self.forms, self.data, strict=True)]


class Decoded(NamedTuple):
    """Frames of one kind, round and shape."""

    frames: Ints
    kind: str
    round: int
    arrays: list[NDArray[Any]]


class Codec:
    """A kind goes on the wire as its index in `kinds`, or as text if it is not listed."""

    def __init__(self, kinds: Sequence[str], addresses: int, bits: int) -> None:
        self.kinds = tuple(kinds)
        self.payloads = Payloads(bits)
        self._marker, self._width = next(entry[1:] for entry in _ADDRESSES if addresses <= entry[0])

    def encode(
        self, kind: str, sender: int, to: int | None, round: int | None, payload: object
    ) -> tuple[bytes, int]:
        """One frame, and how many numbers its payload holds."""
        body, numbers = self.payloads.pack(payload)
        return _head(self._code(kind), self._marker, self._width, sender, to, round) + body, numbers

    def decode(self, frame: bytes) -> Message:
        code, sender, *to, round, payload = self.payloads.unpack(frame)
        return Message(self._name(code), sender, to[0] if to else None, round, payload)

    def decode_each(self, frames: bytes) -> Iterator[Message]:
        """Decode frames that lie end to end, as `decode` would."""
        for frame in self.payloads.unpack_each(frames):
            kind = frame[0] if isinstance(frame[0], str) else self.kinds[frame[0]]
            yield _message((kind, frame[1], frame[2] if len(frame) == 5 else None, frame[-2], frame[-1]))

    def decode_event(self, frame: bytes, links: int) -> Message:
        """Decode a frame that has no round, and whose numbers are those of addresses."""
        code, sender, *to, payload = self.payloads.unpack(frame)
        addressee = address_of(to[0], links) if to else None
        return Message(self._name(code), address_of(sender, links), addressee, 0, payload)

    def encode_many(
        self, kind: str, addresses: Sequence[Ints], round: int, arrays: Sequence[NDArray[Any]], bare: bool
    ) -> tuple[Bytes, int]:
        """[frames, length] for senders (and addressees), each with its row of every array.

        The payload is the one array if `bare`, and otherwise the tuple of them.
        """
        forms = tuple(Form.of(array, self.payloads.bits) for array in arrays)
        template = _template(self._code(kind), len(addresses), self._marker, self._width, round, forms, bare)
        frames = template.blank[None].repeat(len(addresses[0]), axis=0)
        for place, address in zip(template.addresses, addresses, strict=True):
            frames[:, place] = as_bytes(address[:, None], f">u{self._width}")
        for place, form, array in zip(template.data, forms, arrays, strict=True):
            frames[:, place] = form.encode(array)
        return frames, sum(form.numbers for form in forms)

    def decode_many(self, frames: Bytes) -> Iterator[Decoded]:
        """Sort frames [frames, length] into sets of one kind, round and shape, and decode each."""
        left = np.arange(len(frames))
        while len(left):
            first = frames[0].tobytes()
            code, *addresses, round, payload = msgpack.unpackb(first, strict_map_key=False)
            bare = not isinstance(payload, list)
            parts = [payload] if bare else payload
            if all(isinstance(part, msgpack.ExtType) and part.code != RECORD for part in parts):
                forms = tuple(Form.read(*part) for part in parts)
                template = _template(code, len(addresses), self._marker, self._width, round, forms, bare)
                skeletons = frames & template.fixed
                if skeletons.tobytes() == template.blank.tobytes() * len(frames):
                    yield Decoded(left, self._name(code), round, template.read(frames))
                    return
                same = (skeletons == template.blank).all(axis=1)
                same[0] = True
                arrays = template.read(frames[same])
            else:
                same = np.arange(len(left)) == 0
                payload = self.decode(first).payload
                arrays = [np.asarray(part)[None] for part in ([payload] if bare else payload)]
            yield Decoded(left[same], self._name(code), round, arrays)
            left, frames = left[~same], frames[~same]

    def _code(self, kind: str) -> int | str:
        if not isinstance(kind, str):
            raise PayloadError(f"the kind of a message is a name such as 'rts', not a {type(kind).__name__}")
        return self.kinds.index(kind) if kind in self.kinds else kind

    def _name(self, code: int | str) -> str:
        return code if isinstance(code, str) else self.kinds[code]


@lru_cache(maxsize=4096)
def _head(
    code: int | str, marker: bytes, width: int, sender: int, to: int | None, round: int | None
) -> bytes:
    """All of a frame but its payload."""
    packer, addresses = msgpack.Packer(), (sender,) if to is None else (sender, to)
    tail = b"" if round is None else packer.pack(round)
    head = packer.pack_array_header(2 + len(addresses) + bool(tail)) + packer.pack(code)
    return head + b"".join(marker + each.to_bytes(width, "big") for each in addresses) + tail


@lru_cache(maxsize=4096)
def _template(
    code: int | str,
    addresses: int,
    marker: bytes,
    width: int,
    round: int,
    forms: tuple[Form, ...],
    bare: bool,
) -> _Template:
    packer = msgpack.Packer()
    frame, places = packer.pack_array_header(3 + addresses) + packer.pack(code), []
    for _ in range(addresses):
        frame += marker + bytes(width)
        places.append(slice(len(frame) - width, len(frame)))
    frame += packer.pack(round) + (b"" if bare else packer.pack_array_header(len(forms)))
    for form in forms:
        frame += packer.pack(msgpack.ExtType(form.code, form.prefix + bytes(form.size)))
        places.append(slice(len(frame) - form.size, len(frame)))
    fixed = np.full(len(frame), 255, np.uint8)
    for place in places:
        fixed[place] = 0
    blank = np.frombuffer(frame, np.uint8)
    return _Template(blank, tuple(places[:addresses]), tuple(places[addresses:]), fixed, forms)
