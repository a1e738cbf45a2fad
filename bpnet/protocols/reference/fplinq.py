"""FPLinQ (Shen and Yu): fractional programming on continuous powers, rounded at the end.

In each band, with S the signal, T all received power with noise, and w the marginal weight:

    RX i:  y_i^2 = w_i (1 + sinr_i) S_i / T_i^2
    TX i:  p_i = min(P, y_i^2 w_i (1 + sinr_i) G_ii / (sum_j y_j^2 G_ji)^2)

One round is one iteration. With one antenna, the iteration is also that of WMMSE.
"""

import numpy as np

from bpnet.model.arrays import Floats, Ints, apply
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


class FplinqTx(BatchTx):
    """Holds its continuous `power` [B, Z], and `y2` [B, N, Z]: the last from each RX."""

    def start(self) -> None:
        self.full = self.candidates.max(axis=1)
        self.budget = self.candidates.sum(axis=-1).max(axis=1, keepdims=True)
        self.power, self.told = self.within_budget(self.full), self.full
        self.y2 = np.zeros((*self.neighbours.shape, len(self.noise)))
        self.marginal = self.weight.copy()
        self.answered = np.zeros(len(self.link), bool)
        self.price = self.price_of_power()

    def step(self, inbox: Inbox) -> None:
        if self.round > 1:
            self.iterate(inbox)
        self.broadcast("power", self.power, is_news(self, self.power, self.told))
        self.told = self.power

    def decide(self, inbox: Inbox) -> Ints:
        self.iterate(inbox)
        return nearest(self, self.power)

    def iterate(self, inbox: Inbox) -> None:
        """Read the RXs' y^2, and set `power` [B, Z]."""
        self.answered |= inbox.read("y2", self.y2)[:, 0]
        inbox.read_partner("weight", self.marginal)
        gain, own, weight = serving_gain(self) / _gap(self), self.y2[:, 0], self.marginal[:, None]
        # y^2 S / w = sinr^2 / (1 + sinr), so the RX need not send its SINR as well: it is a quadratic's root.
        ratio = _quotient(own * gain * self.power, weight)
        sinr = (ratio + np.sqrt(ratio) * np.sqrt(ratio + 4)) / 2
        cost = own * gain + apply(self.mixing[:, 1:].swapaxes(2, 3), self.y2[:, 1:]).sum(axis=1) + self.price
        wanted = _quotient(own * gain, cost) * _quotient(weight * (1 + sinr), cost)
        power = self.within_budget(np.minimum(wanted, self.full))
        self.power = np.where(self.answered[:, None], power, self.power)

    def within_budget(self, power: Floats) -> Floats:
        """[B, Z] from `power` [B, Z]. Bands that share a budget are scaled down together."""
        total = power.sum(axis=1, keepdims=True)
        return np.where(total > self.budget, power * _quotient(self.budget, total), power)

    def price_of_power(self) -> Floats:
        """[B, 1] what a watt costs, in the units of y^2 G: nats, summed over the bands."""
        weight, link = self.weight[:, None], self.link[:, None]
        paid = self.utility_of(self.signal, 0 * self.noise, weight, self.candidates, link) - self.alone()
        loudest = self.powers_w.argmax(axis=1)[:, None]
        per_w = _quotient(np.take_along_axis(paid, loudest, axis=1), self.budget)
        return per_w * np.log(2) * len(self.noise)


class FplinqRx(BatchRx):
    """Holds `powers` [B, N, Z]. An unheard TX is at full power, which is where all begin."""

    def start(self) -> None:
        self.powers = self.neighbour_candidates.max(axis=2)
        self.y2: Floats | None = None
        self.marginal = self.weight

    def step(self, inbox: Inbox) -> None:
        inbox.read("power", self.powers)
        received = apply(self.mixing, self.powers)
        signal, rest = received[:, 0], received[:, 1:].sum(axis=1) + self.noise
        marginal = marginal_weight(self, signal / rest)
        signal = signal / _gap(self)
        y2 = marginal[:, None] * (signal / rest) / (signal + rest)
        self.broadcast("y2", y2, is_news(self, y2, self.y2))
        known = (marginal == self.weight) & (self.marginal == self.weight)
        self.to_partner("weight", marginal, is_news(self, marginal, self.marginal) & ~known)
        self.y2, self.marginal = y2, marginal


def _gap(node: BatchNode) -> float:
    return 10 ** (node.options.gap_db / 10)


def _quotient(above: Floats, below: Floats) -> Floats:
    """Zero where `below` is, as for a link without weight or gain. Powers that die away reach that too."""
    return above / np.where(below > 1e-150, below, np.inf)  # Past that, a product of two overflows.


FPLINQ = Protocol(
    FplinqTx,
    FplinqRx,
    name="fplinq",
    summary="Fractional programming on continuous powers, then rounding. With many levels, WMMSE.",
    rounds=100,
    kinds=("power", "y2", "weight"),
    options={
        "gap_db": Option(
            0.0, "The gap to capacity that it plans for. As published, none.", least=0, most=100
        ),
        "resend": RESEND,
    },
    claims=BROADCAST_CLAIMS,
    unfit=unless_bands,
)
