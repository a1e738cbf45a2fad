"""The error bounds of docs/wire-format.md, and that receivers get the rounded values."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import bpnet
from bpnet.channel.arrays import decode_floats, encode_floats

NARROW = [32, 16, 8]


def rounded(values, bits):
    return decode_floats(encode_floats(np.atleast_2d(np.asarray(values, float)), bits), bits)


def spread(octaves):
    """Rows whose largest number, the first, is anywhere from 1e-200 to 1e200; and each one's depth."""
    rng = np.random.default_rng(5)
    depth = rng.uniform(0, octaves, (2000, 20))
    depth[:, 0] = 0
    return rng.choice([-1, 1], depth.shape) * 10 ** rng.uniform(-200, 200, (2000, 1)) * 2**-depth, depth


def test_64_bits_are_exact():
    values, _ = spread(300)
    assert (rounded(values, 64) == values).all()


@pytest.mark.parametrize(("bits", "bound"), [(32, 2**-24), (16, 2**-8)])
def test_floats_meet_their_bound_and_no_tighter_one(bits, bound):
    values, _ = spread(238)
    assert 0.9 * bound < np.abs(rounded(values, bits) / values - 1).max() <= bound


@pytest.mark.parametrize("octaves", [1, 128])
def test_the_quantiser_meets_its_bound_and_no_tighter_one(octaves):
    values, depth = spread(octaves)
    error = np.abs(np.log2(rounded(values, 8) / values))
    assert 0.9 < (error / ((depth + 1.75) / 55)).max() <= 1


def test_16_bits_round_ties_to_even():
    assert rounded([1 + 2**-8, 1 + 3 * 2**-8], 16).tolist() == [[1.0, 1 + 2**-6]]


@pytest.mark.parametrize("bits", NARROW)
@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=6))
def test_nothing_overflows_vanishes_or_changes_sign(bits, values):
    (found,) = rounded(values, bits)
    assert (np.sign(found) == np.sign(values)).all()
    assert (np.isinf(found) == np.isinf(values)).all()


@pytest.mark.parametrize("bits", NARROW)
def test_the_ends_of_the_range_survive(bits):
    most, least = np.finfo(float).max, 5e-324
    assert np.isfinite(rounded([most, -most], bits)).all()
    assert (rounded([[top, least] for top in 2.0 ** np.arange(-1074, 1024)], bits) > 0).all()


@pytest.mark.parametrize("bits", NARROW)
def test_rounding_keeps_order_and_rows_apart(bits):
    values = np.sort(spread(300)[0][:200], axis=1)
    found = rounded(values, bits)
    assert (np.diff(found, axis=1) >= 0).all()
    assert (found[7] == rounded(values[7], bits)).all()


@pytest.mark.parametrize(("bits", "length"), [(64, 80), (32, 41), (16, 21), (8, 12)])
def test_the_length_of_ten_numbers(bits, length):
    assert encode_floats(np.ones((1, 10)), bits).shape == (1, length)


class PlainRx(bpnet.Rx):
    def step(self, inbox):
        self.broadcast("offer", np.array([1.0, 1.0 + self.options.lead]))


class PlainTx(bpnet.Tx):
    def decide(self, inbox):
        return inbox[0].payload.argmax()


class BatchRx(bpnet.BatchRx):
    def step(self, inbox):
        self.broadcast("offer", np.tile([1.0, 1.0 + self.options.lead], (len(self.link), 1)))


class BatchTx(bpnet.BatchTx):
    def decide(self, inbox):
        offer = np.zeros((len(self.link), 2))
        inbox.read_partner("offer", offer)
        return offer.argmax(axis=1)


@pytest.mark.parametrize("nodes", [(PlainTx, PlainRx), (BatchTx, BatchRx)])
@pytest.mark.parametrize(("lead", "seen_from"), [(1e-10, 64), (1e-5, 32), (1e-2, 16), (0.1, 8)])
def test_receivers_act_on_rounded_values(nodes, lead, seen_from):
    """The TX takes the second offer only if its lead survives, though both nodes share a process."""
    protocol = bpnet.Protocol(*nodes, rounds=1, options={"lead": bpnet.Option(lead)})
    for bits in (64, *NARROW):
        solution = bpnet.solve([[1.0]], protocol=protocol, channel={"precision_bits": bits}, backend="local")
        assert solution.choices.item() == (bits >= seen_from)


@pytest.mark.parametrize("bits", NARROW)
@pytest.mark.parametrize("scale", [2.0**-120, 2.0**120])
def test_first_order_decides_alike_in_any_unit_of_power(bits, scale):
    """Variances go with the square of the unit and sensitivities with its inverse: 108 decades in all."""
    gains = 10 ** np.random.default_rng(2).uniform(-1, 1, (20, 4, 4)) * (1 + 5 * np.eye(4))
    usual, scaled = (
        bpnet.solve(
            gains,
            noise=unit,
            power=unit,
            protocol="first-order",
            channel={"precision_bits": bits},
            backend="local",
        ).choices
        for unit in (1.0, scale)
    )
    assert 0.2 < usual.mean() < 0.9
    assert (usual == scaled).mean() >= (0.9 if bits == 8 else 1.0)
