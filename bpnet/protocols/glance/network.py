"""The three small networks of a round: the TX speaks, the RX answers, and the TX decides.

Each passes its near edges through two layers, takes their sum and their maximum, and passes those
through three more. `think` serves numpy at run time and torch in training.

At run time the layers use arithmetic that does not round. BLAS adds in an order that depends on the
shape of the batch. Here weights and inputs are whole multiples of powers of two, so small that every
sum fits in 53 bits, and any order gives one result.
"""

from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from bpnet.model.arrays import Floats
from bpnet.protocols.glance.features import EDGE_INPUTS, NEAR, NODE_INPUTS, Features
from bpnet.protocols.glance.frames import WORDS

Layer = Callable[[Any], Any]

OUTPUTS = {"speak": WORDS, "answer": WORDS, "decide": 1}
_EDGE_UNITS, _NODE_UNITS = 40, 80
_FAR_INPUTS = 2

_WEIGHT_STEP, _INPUT_STEP = 2.0**-12, 2.0**-16
"""Sums are then exact below 2^25."""


def shapes(step: str) -> dict[str, tuple[int, int]]:
    """The inputs and outputs of each layer. Every layer also has a bias."""
    node = NODE_INPUTS + _FAR_INPUTS + 2 * WORDS
    return {
        "edge": (EDGE_INPUTS + WORDS, _EDGE_UNITS),
        "context": (node, _EDGE_UNITS),
        "message": (_EDGE_UNITS, _EDGE_UNITS),
        "node": (node + 2 * _EDGE_UNITS, _NODE_UNITS),
        "hidden": (_NODE_UNITS, _NODE_UNITS),
        "out": (_NODE_UNITS, OUTPUTS[step]),
    }


def row_size(neighbours: int) -> int:
    """How many numbers the largest array holds for one band of one node."""
    return max(min(neighbours, NEAR) * _EDGE_UNITS, neighbours * WORDS)


def think(xp: Any, relu: Layer, layers: Mapping[str, Layer], seen: Features, words: Any, said: Any) -> Any:
    """[B, Z, outputs] from the `words` [B, Z, N, ...] of the neighbours and the node's own last ones."""
    # Two words scale the far edges: one like a chance of sending, and one like a price, over 52 dB.
    load = (seen.far * (1 + words[..., 0])).sum(axis=-1)
    price = (seen.far_weighted * xp.exp(6 * words[..., 1] - 6)).sum(axis=-1)
    far = xp.log1p(xp.stack([load, price], axis=-1)) / 4
    node = xp.concatenate([seen.node, far, words[:, :, 0], said], axis=-1)
    edges = xp.concatenate([seen.edges, words.reshape(-1, words.shape[-1])[seen.near]], axis=-1)
    edges = relu(layers["edge"](edges) + layers["context"](node)[:, :, None])
    edges = relu(layers["message"](edges)) * seen.presence
    total = edges.sum(axis=2) / 2
    largest = xp.amax(edges, axis=2) if edges.shape[2] else total
    hidden = relu(layers["node"](xp.concatenate([node, total, largest], axis=-1)))
    return layers["out"](hidden + relu(layers["hidden"](hidden)))


def _rounded(values: Floats, step: float) -> Floats:
    """To a multiple of `step`, which is the last bit of a double as large as `shift`."""
    shift = 1.5 * 2.0**52 * step
    rounded = values + shift
    rounded -= shift
    return rounded


def relu(values: Floats) -> Floats:
    return np.maximum(values, 0.0, out=values)


class Dense:
    """From [inputs + 1, outputs]: the matrix, and the bias as its last row."""

    def __init__(self, weights: Floats) -> None:
        weights = _rounded(np.asarray(weights, float), _WEIGHT_STEP)
        self.matrix, self.bias = weights[:-1], weights[-1]

    def __call__(self, inputs: Floats) -> Floats:
        outputs = _rounded(inputs.reshape(-1, len(self.matrix)), _INPUT_STEP) @ self.matrix
        outputs += self.bias
        return outputs.reshape(*inputs.shape[:-1], len(self.bias))


@cache
def shipped_weights() -> Mapping[str, Floats]:
    with files(__package__).joinpath("weights.npz").open("rb") as file:
        return {name: each.astype(float) for name, each in np.load(file).items()}
