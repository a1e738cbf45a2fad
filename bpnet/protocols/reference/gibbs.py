"""Annealed Gibbs sampling.

At its turn, a TX draws candidate c with probability proportional to exp(u F(c)), where F is the sum
of the utilities that it affects, with all other TXs as they are. u rises geometrically over the
rounds, and the last turn takes the best candidate.

A report is the vector [z, signal, weight, x], cut short after the last part that is news. A cell's has
one such block for each user.
"""

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask, best
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Option, Protocol
from bpnet.protocols.bp.beliefs import softmax
from bpnet.protocols.common import BROADCAST_CLAIMS, LOWEST_UTILITY, is_news, levelled
from bpnet.protocols.reference.random_revision import TurnRx, TurnTx, by_user, turn_options

_TO_SIGNAL, _TO_WEIGHT, _TO_X = 2, 3, 4
"""The parts of a report that ends with each."""


class GibbsTx(TurnTx):
    """Holds each RX's last report: `z` and `signals` [B, N, Z], `weights` [B, N, 1] and `xs` [B, N, X]."""

    def start(self) -> None:
        super().start()
        self.turns, users = 0, self.user_weights.shape[1]
        bands = len(self.noise) // users
        self.reports = np.zeros((*self.neighbours.shape, users, 2 * bands + 1 + self.candidates.shape[2]))
        self.z, self.signals, self.weights, self.xs = np.split(
            self.reports, [bands, 2 * bands, 2 * bands + 1], axis=-1
        )
        self.xs[:] = self.candidates[:, None, :1]

    def take_turn(self, inbox: Inbox) -> None:
        self.turns += 1
        # Every row draws, whoever has a turn, so that a row's stream does not depend on its batch.
        self.draw = self.random()
        super().take_turn(inbox)

    def listen(self, inbox: Inbox) -> Mask:
        return inbox.read("report", self.reports, by_user=1)

    def revised(self, turn: Mask) -> Ints:
        worth = self.worth(turn)
        if self.turns == self.rounds:
            return best(worth)
        first, last = self.options.first_u, self.options.last_u
        u = first * (last / first) ** ((self.turns - 1) / (self.rounds - 1))
        below = softmax(worth, u).cumsum(axis=1)[:, :-1] < self.draw[turn, None]
        return below.sum(axis=1)

    def worth(self, turn: Mask) -> Floats:
        """[turns, C] F, up to a constant. An RX whose weight has not been heard counts for nothing."""
        z, signals = (each.reshape(*self.neighbours.shape, -1) for each in (self.z, self.signals))
        effects = self.effects[turn, 1:]
        held = np.take_along_axis(effects, self.choice[turn, None, None, None], axis=2)
        rest = z[turn, 1:, None] - held
        rest = np.where(self.noise > 0, np.maximum(rest, 0.0), rest)
        weights, xs = self.weights[turn, 1:, None, :, 0], self.xs[turn, 1:, :1]
        with np.errstate(invalid="ignore", divide="ignore"):
            others = self.utility_of_users(
                signals[turn, 1:, None], rest + effects, weights, xs, self.neighbours[turn, 1:, None]
            )
            own = self.utility(z[:, 0])[turn]
            return _defined(own) + _defined(others).sum(axis=1)


def _defined(tables: Floats) -> Floats:
    """Levelled, as a silent link's fair utility dwarfs all else; zero if a stale report made it undefined."""
    return np.nan_to_num(levelled(tables), nan=0.0, neginf=LOWEST_UTILITY)


class GibbsRx(TurnRx):
    def start(self) -> None:
        super().start()
        self.told_choice: Ints | None = None
        self.reads_x = self.utility_reads_x()

    def utility_reads_x(self) -> Mask:
        """[B] whether listeners, who put their own first candidate for x, would misjudge this link."""
        # At the mean interference. The axes are [B, listeners, C].
        z = self.effects[:, 1:].mean(axis=2).sum(axis=1)[:, None, None]
        signal, weight, link = (
            self.signal[:, None],
            self.user_weights[:, None, None],
            self.link[:, None, None],
        )
        true = self.utility_of_users(signal, z, weight, self.candidates[:, None], link)
        assumed = self.utility_of_users(signal, z, weight, self.neighbour_candidates[:, :, :1], link)
        return np.asarray((true != assumed).any(axis=(1, 2)))

    def step(self, inbox: Inbox) -> None:
        signal, z = self.reception(inbox)
        choice = self.choices[:, 0].copy()
        moved = is_news(self, choice, self.told_choice)
        x = np.tile(self.candidates[np.arange(len(z)), choice], self.user_weights.shape[1])
        parts = [z, signal, self.user_weights, x]
        usual = _TO_WEIGHT if self.round == 1 or self.options.resend else _TO_SIGNAL
        lengths = np.where(moved, np.where(self.reads_x, _TO_X, usual), is_news(self, z, self.told))
        for length in np.unique(lengths[lengths > 0]):
            self.broadcast("report", by_user(self, *parts[:length]), lengths == length)
        self.told, self.told_choice = z, choice


GIBBS = Protocol(
    GibbsTx,
    GibbsRx,
    name="gibbs",
    summary="Simulated annealing: at random turns, a TX draws its candidate from exp(u F), as u rises.",
    rounds=50,
    kinds=("choice", "report"),
    options={
        "first_u": Option(3.0, "u at the first turn, per unit of utility.", above=0, most=1e9),
        "last_u": Option(50.0, "The value that u rises to.", above=0, most=1e9),
        **turn_options(share=0.7),
    },
    claims=BROADCAST_CLAIMS,
)
