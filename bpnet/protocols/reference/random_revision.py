"""What pricing and Gibbs sampling share: TXs that hold a candidate each, and revise it at random turns."""

from abc import abstractmethod

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask, best
from bpnet.node.batch import BatchNode, BatchRx, BatchTx
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Option
from bpnet.protocols.common import RESEND, is_news


def turn_options(share: float) -> dict[str, Option]:
    return {
        "share": Option(share, "The chance that a TX revises its choice in a round.", above=0, most=1),
        "start": Option(
            "selfish",
            "Begin with the best candidate for the link alone, or with the weakest.",
            choices=("selfish", "quiet"),
        ),
        "resend": RESEND,
    }


def presumed(node: BatchNode, candidates: Floats) -> Ints:
    """Which of `candidates` [..., C, X] a TX is taken to hold until it says otherwise."""
    size = np.abs(candidates).sum(axis=-1)
    return size.argmin(axis=-1) if node.options.start == "quiet" else size.argmax(axis=-1)


def by_user(node: BatchNode, *parts: Floats) -> Floats:
    """Arrays [B, users * n] as one vector for each row, in which each user's numbers lie together."""
    blocks = [part.reshape(*node.user_weights.shape, -1) for part in parts]
    return np.concatenate(blocks, axis=-1).reshape(len(node.link), -1)


class TurnTx(BatchTx):
    """Holds `choice` [B]: the candidate that it has in mind."""

    @abstractmethod
    def listen(self, inbox: Inbox) -> Mask:
        """Take in the RXs' frames, and give [B, N] who was heard."""

    @abstractmethod
    def revised(self, turn: Mask) -> Ints:
        """[turns] the new candidate of each row in `turn` [B]."""

    def start(self) -> None:
        self.told = presumed(self, self.candidates)
        self.selfish = best(self.alone())
        self.choice = self.told if self.options.start == "quiet" else self.selfish
        self.informed = np.zeros(len(self.link), bool)

    def step(self, inbox: Inbox) -> None:
        if self.round > 1:
            self.take_turn(inbox)
        index = self.choice.astype(np.min_scalar_type(self.candidates.shape[1] - 1))
        self.broadcast("choice", index, is_news(self, self.choice, self.told))
        self.told = self.choice

    def decide(self, inbox: Inbox) -> Ints:
        self.take_turn(inbox)
        return np.where(self.informed, self.choice, self.selfish)

    def take_turn(self, inbox: Inbox) -> None:
        """Listen, draw the rows whose turn it is, and revise their `choice`."""
        self.informed |= self.listen(inbox).any(axis=1)
        # A TX without neighbours has nobody to collide with.
        turn = (self.random() < self.options.share) | (self.neighbours.shape[1] == 1)
        self.choice = self.choice.copy()
        if turn.any():
            self.choice[turn] = self.revised(turn)


class TurnRx(BatchRx):
    """Holds `choices` [B, N]: the last from each TX."""

    def start(self) -> None:
        self.choices = presumed(self, self.neighbour_candidates)
        self.told: Floats | None = None

    def reception(self, inbox: Inbox) -> tuple[Floats, Floats]:
        """[B, Z] the signal and the interference that the TXs' latest choices cause."""
        inbox.read("choice", self.choices)
        received = np.take_along_axis(self.effects, self.choices[..., None, None], axis=2)[:, :, 0]
        return received[:, 0], received[:, 1:].sum(axis=1)
