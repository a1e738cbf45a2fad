"""Belief propagation in which an RX knows its interference only by its mean s and variance v."""

import numpy as np

from bpnet.model.arrays import Floats, Mask, apply, sums_without_each
from bpnet.node.batch import BatchNode
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Claims, Option, Protocol, Size
from bpnet.protocols.bp.beliefs import (
    DAMPING,
    BeliefRx,
    BeliefTx,
    Quadrature,
    damped,
    moments_of,
    rule,
    soft_maximum,
    softmax,
    split_moments,
)
from bpnet.protocols.common import levelled


def quadrature_of(node: BatchNode) -> Quadrature:
    return Quadrature(node.noise, node.options.interference == "lognormal", node.user_weights.shape[1] > 1)


def serving_table(node: BatchNode, s: Floats, v: Floats) -> Floats:
    """[B, C] (1/u) log sum_q w_q exp(u f(c, z_q))."""
    quadrature, u = quadrature_of(node), node.options.u
    return soft_maximum(node.utility(quadrature.points(s, v)) + quadrature.log_weights() / u, u, 2)


class GaussianTx(BeliefTx):
    def listen(self, inbox: Inbox) -> None:
        super().listen(inbox)
        if self.options.serving == "cqi":
            self._hear_cqi(inbox)

    def speak(self, scores: Floats) -> None:
        self.send_cavities(np.ones(self.neighbours.shape, bool))

    def send_cavities(self, where: Mask) -> None:
        """To its own RX the cavity; to the victims in `where` [B, N], the moments of x under theirs."""
        cavities = self.cavities()
        self.to_partner("cavity", cavities[:, 0])
        victims = where & (np.arange(where.shape[1]) > 0)
        if victims.any():
            moments = moments_of(softmax(cavities, self.options.u), self.candidates[:, None])
            self.unicast("moments", moments, victims)

    def _hear_cqi(self, inbox: Inbox) -> None:
        """Work out, and damp, the table that the own RX would have sent."""
        s, v = np.zeros((2, len(self.link), len(self.noise)))
        heard = inbox.read_partner("cqi", s, v)
        table = levelled(serving_table(self, s, v))
        table = np.where(self.has_table[:, :1], damped(self.tables[:, 0], table, self.options.damping), table)
        self.tables[heard, 0] = table[heard]
        self.has_table[:, 0] |= heard


class GaussianRx(BeliefRx):
    """Holds its own TX's `cavity` [B, C], and `moments` [B, N, X + X (X + 1) / 2] of each TX's x."""

    def start(self) -> None:
        super().start()
        self.cavity = np.zeros(self.candidates.shape[:2])
        if self.slot == 0:
            self.uniform_moments = moments_of(softmax(self.uniform_tables(), 1.0), self.neighbour_candidates)
        self.moments = self.uniform_moments.copy()

    def step(self, inbox: Inbox) -> None:
        inbox.read_partner("cavity", self.cavity)
        inbox.read("moments", self.moments)
        means, variances = self.interference(*split_moments(self.moments, self.candidates.shape[2]))
        self.answer(means, variances, np.ones(self.neighbours.shape, bool))

    def interference(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """[B, N, Z] each neighbour's share of s and v: A mean, and the diagonal of A V A'.

        The `mean` of each neighbour's x is [B, N, X], and its `covariance` V is [B, N, X, X].
        """
        mixing = self.mixing
        means = apply(mixing, mean)
        variances = np.maximum((apply(covariance[:, :, None], mixing) * mixing).sum(axis=-1), 0.0)
        means[:, 0] = variances[:, 0] = 0.0
        return means, variances

    def answer(self, means: Floats, variances: Floats, where: Mask) -> None:
        """From those shares, send a table to the own TX, and one to each interferer in `where` [B, N]."""
        s, v = sums_without_each(means), sums_without_each(variances)
        tables: Floats = np.zeros(self.effects.shape[:3])
        where = where.copy()
        where[:, 0] = False
        if where.shape[1] > 1 and where[:, 1:].all():
            tables[:, 1:] = self.interferer_tables(s[:, 1:], v[:, 1:], self.effects[:, 1:])
        elif where.any():
            # Only as many interferers are worked out as the row with the most of them has.
            chosen = np.argsort(~where, axis=1, kind="stable")[:, : where.sum(axis=1).max()]
            edges = np.arange(len(chosen))[:, None], chosen
            tables[edges] = self.interferer_tables(s[edges], v[edges], self.effects[edges])
            tables[~where] = 0.0
        if self.options.serving == "cqi":
            self.to_partner("cqi", (s[:, 0], v[:, 0]))
        else:
            own = serving_table(self, s[:, 0], v[:, 0])
            tables[:, 0] = own.take(np.arange(tables.shape[2]), axis=1, mode="clip")
            where[:, 0] = True
        self.send_tables(tables, where)

    def interferer_tables(self, s: Floats, v: Floats, effects: Floats) -> Floats:
        """[B, K, C] (1/u) log sum_c' p(c') sum_q w_q exp(u f(c', z_q + A x(c))), for K interferers.

        `s` and `v` [B, K, Z] leave that interferer out, and its `effects` are [B, K, C, Z].
        """
        quadrature, u = quadrature_of(self), self.options.u
        rows, interferers, count, _ = effects.shape
        values = self.utility(quadrature.points(s, v)[:, :, :, None].repeat(count, axis=3) + effects[:, None])
        values = values + (self.cavity[:, :, None] + quadrature.log_weights() / u)[..., None, None]
        return soft_maximum(values.reshape(rows, -1, interferers, count), u, 1)


def _work(size: Size) -> float:
    users = size.users or 1
    points = users * len(rule(size.z_entries, users > 1)[1])
    tables = max(size.neighbours - 1, 1) * size.candidates**2 * points
    return max(tables, size.neighbours * size.x_entries * max(size.x_entries, size.candidates))


GAUSSIAN = Protocol(
    GaussianTx,
    GaussianRx,
    name="gaussian",
    summary="Belief propagation with interference reduced to its mean and variance.",
    kinds=("cavity", "table", "moments", "cqi"),
    options={
        "u": Option(1.0, "Inverse temperature.", least=1e-6, most=1e12),
        "damping": DAMPING,
        "interference": Option(
            "lognormal", "The law fitted to its moments.", choices=("lognormal", "normal")
        ),
        "serving": Option("table", "What an RX tells its own TX.", choices=("table", "cqi")),
    },
    claims=Claims(tx_communication="N", rx_communication="C N", tx_computation="C N", rx_computation="N"),
    work=_work,
)
