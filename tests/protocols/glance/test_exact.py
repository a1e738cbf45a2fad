from fractions import Fraction
from pathlib import Path

import numpy as np

from bpnet.protocols.glance import network
from bpnet.protocols.glance.network import OUTPUTS, shapes


def test_a_layer_gives_the_sum_that_fractions_give_in_any_batch():
    layer = network.Dense(network.shipped_weights()["decide.node"])
    matrix, bias, width = layer.matrix, layer.bias, len(layer.matrix)
    inputs = np.random.default_rng(0).normal(0, 30, (300, width))
    together = layer(inputs)
    np.testing.assert_array_equal(together, [layer(row) for row in inputs])
    rounded = [Fraction(round(each * 2**16), 2**16) for each in inputs[0]]
    for column, found in enumerate(together[0]):
        terms = (each * Fraction(weight) for each, weight in zip(rounded, matrix[:, column], strict=True))
        assert Fraction(found) == sum(terms) + Fraction(bias[column])


def test_the_shipped_weights_are_small_and_fit_the_networks():
    assert Path(network.__file__).with_name("weights.npz").stat().st_size < 200_000
    wanted = {f"{step}.{name}": (n + 1, m) for step in OUTPUTS for name, (n, m) in shapes(step).items()}
    assert {name: each.shape for name, each in network.shipped_weights().items()} == wanted
