"""Protocols whose RXs tell the TXs their weights. The TXs observe those, and most can decide at random."""

import numpy as np

import bpnet


def rule(observations):
    """On, unless the weights that were heard outweigh the link's own. A TX that was off is bolder."""
    own, heard, last_action = observations.T
    return own * (1 + (last_action == 0)) >= 0.6 * heard


def default_rule(observations):
    """A rule for the default observation."""
    return (2 ** observations[:, 0] - 1) * observations[:, 4] > 0.8 * observations[:, 5]


class ListeningTx(bpnet.BatchTx):
    def observe(self, inbox):
        weights = np.zeros(self.neighbours.shape)
        inbox.read("weight", weights)
        return np.column_stack([self.user_weights.max(axis=1), weights[:, 1:].sum(axis=1), self.last_action])


class DecidingTx(ListeningTx):
    def decide(self, inbox):
        return (self.random(1)[:, 0] * self.candidates.shape[1]).astype(int)


class TellingRx(bpnet.BatchRx):
    def step(self, inbox):
        self.broadcast("weight", self.user_weights.max(axis=1), where=self.random(1)[:, 0] < 0.8)


class PlainTx(bpnet.Tx):
    def observe(self, inbox):
        heard = sum(message.payload for message in inbox if message.sender != self.link)
        return [self.user_weights.max(), heard, self.last_action]

    def decide(self, inbox):
        return self.rng.integers(len(self.candidates))


class PlainRx(bpnet.Rx):
    def step(self, inbox):
        self.broadcast("weight", float(self.user_weights.max()))


BATCH = bpnet.Protocol(DecidingTx, TellingRx, name="talk", rounds=1, kinds=["weight"])
PLAIN = bpnet.Protocol(PlainTx, PlainRx, name="talk", rounds=1, kinds=["weight"])
UNDECIDED = BATCH.changed(name="talk", tx=ListeningTx)
