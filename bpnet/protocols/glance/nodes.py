"""Glance: one round of short broadcasts, whose words were learned, between nodes that remember.

Each TX speaks, each RX answers, and each TX decides, band by band. Further rounds pay only where
gains stand still; they are accord's, with that decision as one of the plans. `docs/glance.md` gives
the reasons.
"""

from collections.abc import Mapping

import numpy as np

from bpnet.model.arrays import Floats, Ints, apply
from bpnet.node.batch import BatchNode, BatchTx
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Option, Protocol, Size
from bpnet.protocols.accord import ACCORD, AccordRx, AccordTx
from bpnet.protocols.common import marginal_weight, nearest, unless_bands
from bpnet.protocols.glance import frames, network
from bpnet.protocols.glance.features import features
from bpnet.protocols.glance.memory import Memory, RateCurve, level

_PATIENCE, _DESPAIR = 10.0, 300.0
"""Ratios of a starved link's present weight to its mean: it presses harder, and then it sends regardless."""

_LEAN = 1e-6
"""A power this far down is nearer to off than to any level."""


def _fullest(candidates: Floats) -> Ints:
    """Among [..., C, X], the one with the most power, spread the widest."""
    return np.sqrt(candidates).sum(axis=-1).argmax(axis=-1)


def _full_power(candidates: Floats) -> Floats:
    """[..., X] what counts as on in each band: the fullest candidate's power, where it has any."""
    power = np.take_along_axis(candidates, _fullest(candidates)[..., None, None], axis=-2)[..., 0, :]
    return np.where(power > 0, power, candidates.max(axis=-2))


def _layers(weights: Mapping[str, Floats], step: str) -> dict[str, network.Dense]:
    return {name: network.Dense(weights[f"{step}.{name}"]) for name in network.shapes(step)}


class GlanceNode(BatchNode):
    """What a TX and an RX of glance both do. It holds a `memory` and a rate `curve` for the whole drop."""

    memory: Memory

    def start(self) -> None:
        self.look()
        if self.rounds > 1:
            super().start()

    def learned(self) -> Mapping[str, Floats]:
        """The weights of the networks, as in a file that `python -m bpnet.training` writes."""
        return network.shipped_weights()

    def edge_powers(self) -> Floats:
        """[B, N or 1, X] the full power of each edge's TX."""
        return _full_power(self.candidates)[:, None]

    def look(self) -> None:
        """Take in the gains and the weight with which a coordination begins."""
        if not hasattr(self, "memory"):
            rows, neighbours = self.neighbours.shape
            self.memory = Memory(rows, len(self.noise), neighbours)
            self.curve, self.on_power = RateCurve(rows), self.edge_powers()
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
        layers = _layers(self.learned(), step)
        return network.think(np, network.relu, layers, seen, memory.words, memory.said)

    def say(self, step: str) -> None:
        """Broadcast that network's words, if another link may hear them."""
        memory = self.memory
        memory.said = np.tanh(self.think(step))
        frame = frames.pack(memory.weight, level(memory.expected[..., 0]), memory.said)
        self.broadcast(step, frame, memory.audible())


class GlanceTx(GlanceNode, AccordTx):
    """Holds `glanced` [B], the candidate that the first round chose."""

    def step(self, inbox: Inbox) -> None:
        if self.round == 1:
            self.say("speak")
        if self.round == 2:
            self.glanced = self.choose(inbox)
        if self.rounds > 1:
            super().step(inbox)

    def decide(self, inbox: Inbox) -> Ints:
        choice = super().decide(inbox) if self.rounds > 1 else self.choose(inbox)
        self.memory.chose(self.candidates[np.arange(len(choice)), choice] > 0)
        return choice

    def choose(self, inbox: Inbox) -> Ints:
        """[B] the candidate nearest to full power in the bands that the link wants, and none in the rest."""
        self.hear(inbox, "answer")
        wish = self.think("decide")[..., 0]
        on = (wish > 0) | self.desperate[:, None]
        on &= (self.memory.weight[:, None] > 0) & (self.memory.expected[..., 0] > 0)
        # A link that wants no band but may not be silent leans to the one that it minds least.
        return nearest(self, self.on_power[:, 0] * np.where(on, 1.0, _LEAN / (1 + np.abs(wish))))

    def openings(self, own: Floats, others: Floats) -> Floats:
        """Accord's, but that the last plan is the glanced one, with a lead of the link's worth alone."""
        scores = super().openings(own, others)
        scores[:, -1] = self.selfish.min(axis=-1) * (np.arange(scores.shape[-1]) != self.glanced[:, None])
        return scores


class GlanceRx(GlanceNode, AccordRx):
    def edge_powers(self) -> Floats:
        return _full_power(self.neighbour_candidates)

    def step(self, inbox: Inbox) -> None:
        if self.round == 1:
            self.hear(inbox, "speak")
            self.say("answer")
        if self.rounds > 1:
            super().step(inbox)


def _work(size: Size) -> float:
    return max(ACCORD.work(size), size.z_entries * network.row_size(size.neighbours))


GLANCE = Protocol(
    GlanceTx,
    GlanceRx,
    name="glance",
    summary="One round of short, learned broadcasts between nodes that remember. Made for the air.",
    rounds=1,
    kinds=("speak", "answer", *ACCORD.kinds),
    options={"plans": Option(5, "How many joint plans further rounds try side by side.", least=1, most=16)},
    claims=ACCORD.claims,
    work=_work,
    unfit=unless_bands,
)
