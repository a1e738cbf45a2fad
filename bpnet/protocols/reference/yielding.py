"""FlashLinQ and ITLinQ: in order of priority, a link joins unless it clashes with those that have.

Each end of a link tests what it can measure: the TX the harm that it would do, and the RX the harm
that it would suffer. All links test at once, against the links ahead of them that are on for now.
A link is settled one round after those ahead of it, so the rounds reach the sequential result.
Each band is a contest of its own.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from bpnet.model.arrays import Floats, Ints, Mask, apply
from bpnet.node.batch import BatchNode, BatchRx, BatchTx
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Option, Protocol
from bpnet.protocols.common import (
    BROADCAST_CLAIMS,
    RESEND,
    is_news,
    marginal_weight,
    nearest,
    serving_gain,
    unless_bands,
)

YIELDS, WILLING, ON = 0, 1, 2
"""What an end says: its own test fails; only its partner's does; or neither does."""


class YieldingNode(BatchNode, ABC):
    """Holds, for each neighbour and band [B, N, Z], its `priorities`, `signals` and `states`."""

    tells_signal = False

    @abstractmethod
    def cross_powers(self) -> Floats:
        """[B, N, Z] the power on each edge when its TX is on."""

    @abstractmethod
    def passes(self, rivals: Floats) -> Mask:
        """[B, Z] this end's test, given the `cross` powers of the links ahead that are on; else zeros."""

    def start(self) -> None:
        self.full = self.candidates.max(axis=1)
        self.own, self.cross = serving_gain(self) * self.full, self.cross_powers()
        snr = self.own / self.noise
        self.priority = marginal_weight(self, snr)[:, None] * np.log1p(snr)
        self.introductions = np.zeros((*self.neighbours.shape, 2 * len(self.noise)))
        self.priorities, self.signals = np.split(self.introductions, 2, axis=-1)
        self.states = np.full(self.cross.shape, ON, np.uint8)
        self.state = self.states[:, 0].copy()

    def step(self, inbox: Inbox) -> None:
        if self.round == 1 or self.options.resend:
            told = (self.priority, self.own) if self.tells_signal else (self.priority,)
            self.broadcast("priority", np.hstack(told))
        state = self.revised(inbox)
        self.broadcast("state", state, is_news(self, state, self.state))
        self.state = state

    def revised(self, inbox: Inbox) -> NDArray[np.uint8]:
        """[B, Z] this end's new state: 0 yields, 1 is willing, and 2 is on."""
        inbox.read("priority", self.introductions)
        inbox.read("state", self.states)
        # Both ends must put two links in the same order, so each goes by what it heard of its own.
        own = np.where(self.priorities[:, :1] > 0, self.priorities[:, :1], self.priority[:, None])
        lower = (self.neighbours < self.link[:, None])[..., None]
        ahead = (self.priorities > own) | ((self.priorities == own) & lower)
        self.rivals = np.where(ahead & (self.states == ON), self.cross, 0.0)
        willing = self.passes(self.rivals) & (self.priority > 0)
        return np.where(willing, np.where(self.states[:, 0] == YIELDS, WILLING, ON), YIELDS).astype(np.uint8)


class YieldingTx(YieldingNode, BatchTx):
    def cross_powers(self) -> Floats:
        return apply(self.mixing, self.full[:, None])

    def decide(self, inbox: Inbox) -> Ints:
        on = self.revised(inbox) == ON
        # A link that won no band but may not be silent leans to the one where it does the least harm.
        # The lean is so slight that it only breaks ties.
        lean = 1e-9 * self.own / (self.own + self.rivals.sum(axis=1) + self.noise)
        return nearest(self, self.full * np.where(on, 1.0, lean))


class YieldingRx(YieldingNode, BatchRx):
    def cross_powers(self) -> Floats:
        return apply(self.mixing, self.neighbour_candidates.max(axis=2))


class FlashlinqTx(YieldingTx):
    def passes(self, rivals: Floats) -> Mask:
        """[B, Z] whether each of the `rivals` [B, N, Z] keeps its SIR against this TX alone."""
        return np.asarray(
            ((rivals == 0) | (self.signals > _linear(self.options.sir_db) * rivals)).all(axis=1)
        )


class FlashlinqRx(YieldingRx):
    tells_signal = True

    def passes(self, rivals: Floats) -> Mask:
        """[B, Z] whether this RX keeps its SIR against all `rivals` [B, N, Z] together."""
        return self.own > _linear(self.options.sir_db) * rivals.sum(axis=1)


class Itlinq(YieldingNode):
    def passes(self, rivals: Floats) -> Mask:
        """[B, Z] whether no INR, to one of the `rivals` [B, N, Z] or from one, exceeds M SNR^eta."""
        limit = _linear(self.options.margin_db) * (self.own / self.noise) ** self.options.eta
        return rivals.max(axis=1) / self.noise <= limit


class ItlinqTx(Itlinq, YieldingTx): ...


class ItlinqRx(Itlinq, YieldingRx): ...


def _linear(db: float) -> float:
    return 10 ** (db / 10)


FLASHLINQ = Protocol(
    FlashlinqTx,
    FlashlinqRx,
    name="flashlinq",
    summary="In order of priority, a link joins if it and the links ahead of it keep their SIR.",
    rounds=8,
    kinds=("priority", "state"),
    options={
        "sir_db": Option(15.0, "The SIR that a link must keep.", least=-100, most=100),
        "resend": RESEND,
    },
    claims=BROADCAST_CLAIMS,
    unfit=unless_bands,
)
ITLINQ = Protocol(
    ItlinqTx,
    ItlinqRx,
    name="itlinq",
    summary="In order of priority, a link joins if its INRs are small beside its SNR.",
    rounds=8,
    kinds=("priority", "state"),
    options={
        "margin_db": Option(5.0, "M in the limit M SNR^eta on each INR.", least=-100, most=100),
        "eta": Option(0.7, "The exponent in that limit.", least=0, most=1),
        "resend": RESEND,
    },
    claims=BROADCAST_CLAIMS,
    unfit=unless_bands,
)
