"""What a TX and an RX of glance both do: look at the gains, hear frames, think, and say."""

from collections.abc import Mapping

import numpy as np

from bpnet.model.arrays import Floats, Ints, apply
from bpnet.node.batch import BatchNode, BatchTx
from bpnet.node.inbox import Inbox
from bpnet.protocols.glance import exact, frames
from bpnet.protocols.glance.curve import Curve
from bpnet.protocols.glance.features import features
from bpnet.protocols.glance.memory import Memory, level
from bpnet.protocols.glance.network import shapes, think
from bpnet.protocols.reference.powers import marginal_weight

_PATIENCE, _DESPAIR = 10.0, 300.0
"""Ratios of a starved link's present weight to its mean: it presses harder, and then it sends regardless."""


def _fullest(candidates: Floats) -> Ints:
    """Among [..., C, X], the one with the most power, spread the widest."""
    return np.sqrt(candidates).sum(axis=-1).argmax(axis=-1)


def full_power(candidates: Floats) -> Floats:
    """[..., X] what counts as on in each band: the fullest candidate's power, where it has any."""
    power = np.take_along_axis(candidates, _fullest(candidates)[..., None, None], axis=-2)[..., 0, :]
    return np.where(power > 0, power, candidates.max(axis=-2))


def _layers(weights: Mapping[str, Floats], step: str) -> dict[str, exact.Dense]:
    return {name: exact.Dense(weights[f"{step}.{name}"]) for name in shapes(step)}


class GlanceNode(BatchNode):
    """Holds a `memory` and a rate `curve` for the whole drop."""

    memory: Memory

    def learned(self) -> Mapping[str, Floats]:
        """The weights of the networks, as in a file that `python -m bpnet.training` writes."""
        return exact.shipped_weights()

    def edge_powers(self) -> Floats:
        """[B, N or 1, X] the full power of each edge's TX."""
        return full_power(self.candidates)[:, None]

    def look(self) -> None:
        """Take in the gains and the weight with which a coordination begins."""
        if not hasattr(self, "memory"):
            rows, neighbours = self.neighbours.shape
            self.memory = Memory(rows, len(self.noise), neighbours)
            self.curve, self.on_power = Curve(rows), self.edge_powers()
            self.starved, self.last_weight = np.ones(rows, bool), np.zeros(rows)
            self.fullest = _fullest(self.candidates)
            self.must_send = np.asarray(self.candidates.any(axis=-1).all(axis=-1), float)
        self.curve.probe(self, self.fullest)
        gains = np.ascontiguousarray((apply(self.mixing, self.on_power) / self.noise).swapaxes(1, 2))
        weight = frames.in_range(marginal_weight(self, gains[..., 0]))
        gains[..., 0] /= self.curve.gap[:, None]
        self.memory.observe(gains, weight, self.hold_slots)
        # A fair weight that has never fallen is a starved link's, and steadying it would keep the link so.
        self.starved &= weight >= self.last_weight
        self.last_weight, pressure = weight, self.starved * self.memory.pressure
        self.memory.weight = frames.in_range(self.memory.weight * np.maximum(pressure / _PATIENCE, 1.0))
        self.desperate = pressure > _DESPAIR

    def hear(self, inbox: Inbox, kind: str) -> None:
        """Put the frames of this kind into the memory."""
        bands = len(self.noise)
        got = np.zeros((*self.neighbours.shape, frames.size(bands)), np.uint8)
        heard = inbox.read(kind, got)
        self.memory.hear(heard, *frames.unpack(got, bands))

    def think(self, step: str) -> Floats:
        """[B, Z, outputs] of the network "speak", "answer" or "decide"."""
        memory = self.memory
        seen = features(memory, isinstance(self, BatchTx), self.neighbours, self.curve.cap, self.must_send)
        return think(np, exact.relu, _layers(self.learned(), step), seen, memory.words, memory.said)

    def say(self, step: str) -> None:
        """Broadcast that network's words, if another link may hear them."""
        memory = self.memory
        memory.said = np.tanh(self.think(step))
        frame = frames.pack(memory.weight, level(memory.expected[..., 0]), memory.said)
        self.broadcast(step, frame, memory.audible())
