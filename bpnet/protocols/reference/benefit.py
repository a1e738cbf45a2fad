"""Coordinated muting, after the benefit metric that LTE's stations exchange for inter-station CoMP.

Each round, an RX tells each neighbour what that TX's candidates would be worth to it, given the others'
last choices. A TX moves a running score towards the sum of those tables, and keeps it from slot to slot.
So one round a coordination is enough: the search goes on while the network runs.
"""

import numpy as np

from bpnet.model.arrays import Floats, Ints, best, sums_without_each
from bpnet.node.batch import BatchRx, BatchTx
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Claims, Option, Protocol
from bpnet.protocols.baselines import fullest
from bpnet.protocols.common import LOWEST_UTILITY, levelled


class BenefitTx(BatchTx):
    """Holds `tables` [B, N, C], the last from each RX, and the running `scores` [B, C]."""

    def __init__(self) -> None:
        self.tables = np.zeros((*self.neighbours.shape, self.candidates.shape[1]))
        self.heard_own = np.zeros(len(self.link), bool)
        self.scores = np.zeros(self.candidates.shape[:2])
        self.choice = fullest(self)

    def step(self, inbox: Inbox) -> None:
        if self.round > 1:
            self.decide(inbox)
        self.broadcast("choice", self.choice.astype(np.min_scalar_type(self.candidates.shape[1] - 1)))

    def decide(self, inbox: Inbox) -> Ints:
        self.heard_own |= inbox.read("benefit", self.tables)[:, 0]
        if not self.heard_own.all():
            # Without a table for its own link, a TX would see only the harm that it does.
            self.tables[~self.heard_own, 0] = _finite(self.alone())[~self.heard_own]
        # Steps differ from TX to TX, so that two rivals do not both give way and then both come back.
        least, most = self.options.least_step, self.options.most_step
        self.scores += (least + (most - least) * self.random(1)) * (self.tables.sum(axis=1) - self.scores)
        self.show("scores", levelled(self.scores))
        self.choice = best(self.scores)
        return self.choice


class BenefitRx(BatchRx):
    """Holds `choices` [B, N], the last from each TX. One that was never heard counts as at its loudest."""

    def __init__(self) -> None:
        self.choices = np.abs(self.neighbour_candidates).sum(axis=-1).argmax(axis=-1)

    def step(self, inbox: Inbox) -> None:
        inbox.read("choice", self.choices)
        rows, effects = np.arange(len(self.link)), self.effects
        received = effects[rows[:, None], np.arange(effects.shape[1]), self.choices]
        received[:, 0] = 0.0
        rest = sums_without_each(received)
        tables = np.empty(effects.shape[:3])
        tables[:, 0] = self.utility(rest[:, 0]).take(np.arange(effects.shape[2]), axis=1, mode="clip")
        if effects.shape[1] > 1:
            tables[:, 1:] = self.worth(rest[:, 1:, None] + effects[:, 1:])
        tables = _finite(tables)
        for count in np.flatnonzero(np.bincount(self.neighbour_counts.ravel())):
            self.unicast("benefit", tables[..., :count], self.neighbour_counts == count)

    def worth(self, z: Floats) -> Floats:
        """[B, K, C] the utility at each z [B, K, C, Z], with the own TX at its last choice.

        A muted cell then gains nothing from any neighbour's silence, and so never asks for it. With
        `hedge`, that share of the worth is the mean over all the own candidates.
        """
        held, hedge = (np.arange(len(z)), self.choices[:, 0]), self.options.hedge
        if hedge:
            each = self.utility(z)
            return (1 - hedge) * each[held] + hedge * each.mean(axis=1)
        own = (self.signal[held], self.user_weights, self.candidates[held], self.link)
        signal, weights, x, link = (part[:, None, None] for part in own)
        return self.utility_of_users(signal, z, weights, x, link)


def _finite(tables: Floats) -> Floats:
    return levelled(np.fmax(tables, LOWEST_UTILITY))


BENEFIT = Protocol(
    BenefitTx,
    BenefitRx,
    name="benefit",
    summary="Each RX tells each TX what its candidates are worth; a TX follows a running sum over the slots.",
    rounds=1,
    kinds=("choice", "benefit"),
    options={
        "least_step": Option(
            0.4, "A score moves by a random share between this and most_step.", above=0, most=1
        ),
        "most_step": Option(0.9, "The other end of that range.", above=0, most=1),
        "hedge": Option(0.0, "How far an RX doubts that its own TX keeps its choice.", least=0, most=1),
    },
    claims=Claims(tx_communication="1", rx_communication="C N", tx_computation="C N", rx_computation="N"),
    work=lambda size: (
        size.neighbours * size.candidates * size.z_entries * max(size.x_entries, size.candidates)
    ),
)
