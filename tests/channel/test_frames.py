"""The codec: bulk against one by one, and both against a decoder written from the documentation."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import bpnet
from bpnet.channel.frames import Codec
from bpnet.results.traces import read_trace
from tests.channel import decoder

KINDS = ("rts", "cts")
DTYPES = ("f8", "f4", "c16", "?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", ">i4")
shapes = st.lists(st.integers(1, 4), max_size=3).map(tuple)


def drawn(rng, dtype, shape):
    if np.dtype(dtype).kind not in "fc":
        return rng.integers(-(2**62), 2**62, shape).astype(dtype)
    values = rng.normal(size=shape) * 10 ** rng.uniform(-20, 20, shape)
    return (values * np.exp(1j * rng.normal(size=shape)) if dtype == "c16" else values).astype(dtype)


def assert_same(found, expected):
    if isinstance(expected, tuple):
        for part, wanted in zip(found, expected, strict=True):
            assert_same(part, wanted)
    elif np.asarray(expected).dtype.kind in "fc":
        np.testing.assert_allclose(found, expected, rtol=1e-12, strict=True)
    else:
        assert found == np.asarray(expected).tolist()


@st.composite
def sendings(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    links = draw(st.sampled_from([3, 128, 129, 256, 257, 65536, 65537]))
    forms = draw(st.lists(st.tuples(st.sampled_from(DTYPES), shapes), min_size=1, max_size=3))
    arrays = [drawn(rng, dtype, (3, *shape)) for dtype, shape in forms]
    addresses = [rng.permutation([0, links // 2, links - 1]) for _ in range(draw(st.integers(1, 2)))]
    codec = Codec(KINDS, links, draw(st.sampled_from([64, 32, 16, 8])))
    kind, round = draw(st.sampled_from([*KINDS, "unlisted"])), draw(st.sampled_from([1, 127, 128, 70000]))
    return codec, kind, addresses, round, arrays, len(arrays) == 1 and draw(st.booleans())


@given(sendings())
def test_bulk_frames_equal_frames_packed_one_by_one(sending):
    codec, kind, addresses, round, arrays, bare = sending
    frames, numbers = codec.encode_many(kind, addresses, round, arrays, bare)
    for k, frame in enumerate(frames):
        sender, to = [*(int(each[k]) for each in addresses), None][:2]
        rows = tuple(array[k, ...] for array in arrays)
        assert codec.encode(kind, sender, to, round, rows[0] if bare else rows) == (frame.tobytes(), numbers)


@given(sendings())
def test_three_decoders_agree(sending):
    codec, kind, addresses, round, arrays, bare = sending
    frames, _ = codec.encode_many(kind, addresses, round, arrays, bare)
    (bulk,) = codec.decode_many(frames)
    assert (bulk.kind, bulk.round) == (kind, round)
    for k, frame in enumerate(frames):
        *head, payload = decoder.frame(frame.tobytes(), KINDS)
        message = codec.decode(frame.tobytes())
        assert head == list(message[:4]) == [kind, *[*(each[k] for each in addresses), None][:2], round]
        assert_same(payload, message.payload)
        assert_same([payload] if bare else payload, tuple(array[k] for array in bulk.arrays))


def test_frames_of_one_length_are_sorted_by_kind_round_and_form():
    codec = Codec(KINDS, 4, 64)
    sent = [
        ("rts", 1, np.array([1.0, 2.0])),
        ("cts", 1, np.array([3.0, 4.0])),
        ("rts", 2, np.array([5.0, 6.0])),
        ("rts", 1, np.array([7, 8])),
        ("rts", 1, np.array([9.0, 10.0])),
    ]
    frames = np.array([list(codec.encode(kind, 0, None, round, x)[0]) for kind, round, x in sent], np.uint8)
    found = [(d.frames.tolist(), d.kind, d.round, d.arrays[0].tolist()) for d in codec.decode_many(frames)]
    assert found == [
        ([0, 4], "rts", 1, [[1, 2], [9, 10]]),
        ([1], "cts", 1, [[3, 4]]),
        ([2], "rts", 2, [[5, 6]]),
        ([3], "rts", 1, [[7, 8]]),
    ]


@pytest.mark.parametrize(("links", "width"), [(128, 1), (129, 2), (256, 2), (257, 3), (65536, 3), (65537, 5)])
def test_all_addresses_of_a_network_have_one_width(links, width):
    codec = Codec(KINDS, links, 64)
    assert {len(codec.encode("rts", link, None, 1, None)[0]) for link in (0, links - 1)} == {4 + width}


def test_the_documented_frame():
    page = (Path(__file__).parents[2] / "docs" / "wire-format.md").read_text()
    documented = bytes.fromhex(re.search(r"^94( \w\w)+$", page, re.MULTILINE)[0])
    assert Codec("abcde", 5, 64).encode("e", 2, None, 1, np.array([0.5, 0.25])) == (documented, 2)


@pytest.mark.parametrize("bits", [64, 32, 16, 8])
def test_the_independent_decoder_reads_a_real_trace(tmp_path, bits):
    bpnet.run(
        "femto-beams",
        set={"drops": 1, "channel.precision_bits": bits, "channel.loss": 0.2},
        schemes=["first-order", "accord"],
        out=tmp_path,
        trace=True,
        report=False,
        backend="local",
    )
    path = tmp_path / "trace.msgpack"
    ours = list(read_trace(path))
    assert {"rts", "cts", "table", "plans", "report"} <= {frame.message.kind for frame in ours}
    for (*where, (*head, payload), deliveries), frame in zip(decoder.trace(path), ours, strict=True):
        assert [*where, *head] == [*frame[:4], *frame.message[:4]]
        assert deliveries == [list(each[:3]) for each in frame.deliveries]
        assert_same(payload, frame.message.payload)
