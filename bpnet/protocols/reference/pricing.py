"""Interference pricing (Huang, Berry and Honig), on candidates.

RX i announces its price, pi_i = -d f_i / d z_i. At its turn, TX j takes the candidate c with the
largest f_j(c, z_j) - sum over its other RXs i of pi_i . A_ij x(c).
"""

import numpy as np

from bpnet.model.arrays import Ints, Mask, best
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Protocol
from bpnet.protocols.common import BROADCAST_CLAIMS, is_news
from bpnet.protocols.reference.random_revision import TurnRx, TurnTx, by_user, turn_options


class PricingTx(TurnTx):
    """Holds each RX's last `prices` and `interference`, both [B, N, Z]."""

    def start(self) -> None:
        super().start()
        users = self.user_weights.shape[1]
        self.reports = np.zeros((*self.neighbours.shape, users, 2 * len(self.noise) // users))

    def listen(self, inbox: Inbox) -> Mask:
        return inbox.read("price", self.reports, by_user=1)

    def revised(self, turn: Mask) -> Ints:
        prices, z = (each.reshape(*self.neighbours.shape, -1) for each in np.split(self.reports, 2, axis=-1))
        payment = (self.effects[turn, 1:] * prices[turn, 1:, None]).sum(axis=-1).sum(axis=1)
        return best(self.utility(z[:, 0])[turn] - payment)


class PricingRx(TurnRx):
    def step(self, inbox: Inbox) -> None:
        _, z = self.reception(inbox)
        price = -self.slope(z)[np.arange(len(z)), self.choices[:, 0]]
        # Its own TX needs z. One frame for both is shorter than a broadcast and a unicast.
        report = by_user(self, price, z)
        self.broadcast("price", report, is_news(self, report, self.told))
        self.told = report


PRICING = Protocol(
    PricingTx,
    PricingRx,
    name="pricing",
    summary="Each RX prices interference at its slope; each TX maximises its utility less what it pays.",
    rounds=20,
    kinds=("choice", "price"),
    options=turn_options(share=0.5),
    claims=BROADCAST_CLAIMS,
)
