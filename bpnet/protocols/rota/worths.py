"""Outside a small group, each RX says what each phase is worth to it, and each TX changes its own pattern.

A worth is the rate that an RX gains in one phase because its own TX is on, or loses because a rival is on.
In a cell, each user's rate counts as a share of that user's mean rate, times the cell's.
"""

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask, best
from bpnet.model.utilities import Shannon
from bpnet.protocols.rota.codes import Report

_LEAST_RATE = 1e-3
"""In bit/s/Hz. It keeps the weight of a user without any rate finite."""
_MOST_RATE = 100.0
_LEAST_SHARE = 1e-3
_LEAST_GAIN = 1e-3
"""A TX leaves its pattern alone for less than this relative gain in one RX's rate."""
_HEDGE = 0.2
"""In a phase in which its own TX is off, an RX still asks for this share of what silence would be worth.

That opens phases for it to move to. With a share of 0.6, muted cells keep each other silent.
"""
_MARGIN = 1.3
"""A TX departs from its pattern only if the gain is so many times the harm, or the harm so many the gain."""
_BALANCING_STEPS, _BALANCING_SHARE = 6, 0.25


def phase_worths(
    faded: Floats, on: Mask, asked: int, weights: Floats, rates: Floats, curve: Shannon
) -> tuple[Floats, Floats]:
    """Give [B, asked, K] the worths of the first TXs, and [B, U] the users' planned rates.

    `faded` [B, N, U, draws] is what each TX brings each user over the noise, the own TX first. `on`
    [B, N, K] are their patterns. The users have `weights` [B, U], and `rates` is a first guess.
    """
    level = np.ones((len(on), on.shape[2], *faded.shape[2:]))
    for tx in range(1, on.shape[1]):
        level += on[:, tx, :, None, None] * faded[:, tx, None]
    signal, sending = faded[:, :1], on[:, 0]
    if_on = curve.of(signal / level)
    rates = _fair_rates(if_on * sending[..., None, None], weights, rates)
    marginal = (weights / (rates + _LEAST_RATE))[:, None, :, None]

    def value(of_users: Floats) -> Floats:
        """[B, K] each draw goes to the user with the largest weighted rate."""
        return (of_users * marginal).max(axis=2).mean(axis=2)

    worths = [now := value(if_on)]
    for tx in range(1, asked):
        sign = np.where(on[:, tx], -1.0, 1.0)
        flipped = np.maximum(level + sign[..., None, None] * faded[:, tx, None], 1.0)
        loss = (now - value(curve.of(signal / flipped))) * sign
        worths.append(loss * np.where(sending, 1.0, _HEDGE))
    total = weights.sum(axis=1)
    scale = (rates.sum(axis=1) + _LEAST_RATE) / np.where(total > 0, total, 1.0)
    return np.stack(worths, axis=1) * scale[:, None, None], rates


def _fair_rates(offered: Floats, weights: Floats, rates: Floats) -> Floats:
    """Give [B, U] the mean rates that a fair scheduler makes of those `offered` [B, K, U, draws]."""
    rows, _, users, _ = offered.shape
    offered = offered.swapaxes(1, 2).reshape(rows, users, -1)
    if users == 1:
        return offered.mean(axis=2)
    rates = np.where(
        rates > 0, rates, offered.mean(axis=2) / np.maximum((weights > 0).sum(axis=1), 1)[:, None]
    )
    for _ in range(_BALANCING_STEPS):
        weighted = offered * (weights / (rates + _LEAST_RATE))[..., None]
        served = (offered * (weighted == weighted.max(axis=1, keepdims=True))).mean(axis=2)
        rates = rates + _BALANCING_SHARE * (served - rates)
    return rates * (weights > 0)


class Worths:
    """What each of B TXs last heard from its N RXs. A worth is negative here if the TX does harm."""

    def __init__(self, rows: int, neighbours: int, phases: int) -> None:
        self.weights, self.rates = np.zeros((rows, neighbours)), np.ones((rows, neighbours))
        self.worths = np.zeros((rows, neighbours, phases))
        self._reported_at = np.ones(self.worths.shape, bool)

    def note(self, heard: Mask, reports: Report, link: Ints, on: Mask) -> None:
        """Take the reports of the RXs `heard` [B, N], which answer these links' patterns `on` [B, K]."""
        row, neighbour = np.nonzero(heard)
        named = reports.rivals == link[row, None] % 2**16
        harm = (reports.worths[:, 1:] * named[..., None]).sum(axis=1)
        self.worths[heard] = np.where(neighbour[:, None] == 0, reports.worths[:, 0], -harm)
        self.weights[heard], self.rates[heard] = reports.weight, reports.rate + _LEAST_RATE
        self._reported_at[heard] = on[row]

    def improved(self, on: Mask, free: Mask, flips: int) -> Mask:
        """Give the patterns `on` [B, K] after up to so many flips among the `free` phases [B, K].

        The aim is the weighted sum of the logarithms of the RXs' rates. The best flip is tried even if it
        loses, and the best pattern on the way is kept. So a TX can move from one phase to another.
        """
        rows, shares = np.arange(len(on)), self.worths / (self.rates[..., None] * on.shape[1])
        kept, on, free = on.copy(), on.copy(), free.copy()
        total, record = np.zeros(len(on)), _LEAST_GAIN * self.weights.max(axis=1)
        for _ in range(flips):
            before = 1 + (shares * (on[:, None].astype(float) - self._reported_at)).sum(axis=2, keepdims=True)
            after = before + shares * np.where(on, -1.0, 1.0)[:, None]
            rises = np.log(np.maximum(after, _LEAST_SHARE) / np.maximum(before, _LEAST_SHARE))
            gains = np.where(free, (self.weights[..., None] * rises).cumsum(axis=1)[:, -1], -np.inf)
            phase = best(gains)
            on[rows, phase], free[rows, phase] = ~on[rows, phase], False
            total += gains[rows, phase]
            # Worths are rounded, and would hide that a link without any phase has no rate at all.
            better = (total > record) & (on.any(axis=1) | (self.weights[:, 0] == 0))
            kept[better], record[better] = on[better], total[better]
        return kept

    def departed(self, on: Mask, fades: Floats) -> Mask:
        """Give what to play in place of `on` [B, K], while the gains are `fades` [B, N] times their means."""
        # A gain and a loss both have the form log2(1 + x), where x is about proportional to the edge's gain.
        worths = np.log2(1 + (np.exp2(np.abs(self.worths).clip(0, _MOST_RATE)) - 1) * fades[..., None])
        values = (self.weights / self.rates)[..., None] * worths
        gain, harm = values[:, 0], values.cumsum(axis=1)[:, -1] - values[:, 0]
        return np.where(on, harm <= _MARGIN * gain, gain > _MARGIN * harm)
