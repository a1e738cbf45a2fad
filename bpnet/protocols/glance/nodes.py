"""Glance: one round of short broadcasts, whose words were learned, between nodes that remember.

Each TX speaks, each RX answers, and each TX decides, band by band. Further rounds pay only where
gains stand still; they are accord's, with that decision as one of the plans. `docs/glance.md` gives
the reasons.
"""

import numpy as np

from bpnet.model.arrays import Floats, Ints
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Option, Protocol, Size
from bpnet.protocols.accord import ACCORD, AccordRx, AccordTx
from bpnet.protocols.glance.end import GlanceNode, full_power
from bpnet.protocols.glance.network import row_size
from bpnet.protocols.reference.powers import nearest, unless_bands

_LEAN = 1e-6
"""A power this far down is nearer to off than to any level."""


class GlanceTx(GlanceNode, AccordTx):
    """Holds `glanced` [B], the candidate that the first round chose."""

    def start(self) -> None:
        self.look()
        if self.rounds > 1:
            super().start()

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
        return full_power(self.neighbour_candidates)

    def start(self) -> None:
        self.look()
        if self.rounds > 1:
            super().start()

    def step(self, inbox: Inbox) -> None:
        if self.round == 1:
            self.hear(inbox, "speak")
            self.say("answer")
        if self.rounds > 1:
            super().step(inbox)


def _work(size: Size) -> float:
    return max(ACCORD.work(size), size.z_entries * row_size(size.neighbours))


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
