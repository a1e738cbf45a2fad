"""A user's plug-in, written against the second release. It reads a data file that it declares nowhere."""

from pathlib import Path

import numpy as np

import bpnet


class MutingTx(bpnet.BatchTx):
    def step(self, inbox):
        self.broadcast("weight", self.weight)

    def decide(self, inbox):
        shares = np.loadtxt(Path(__file__).parent / "shares.txt")
        loudest = np.zeros(self.neighbours.shape)
        inbox.read("loudest", loudest)
        yields = (loudest.max(axis=1) > self.weight) & (self.random(1)[:, 0] < shares[self.link])
        return np.where(yields, 0, 1)


class MutingRx(bpnet.BatchRx):
    def step(self, inbox):
        weights = np.zeros(self.neighbours.shape)
        inbox.read("weight", weights)
        self.broadcast("loudest", weights.max(axis=1))


MUTING = bpnet.Protocol(MutingTx, MutingRx, name="muting", rounds=1, kinds=["weight", "loudest"])
