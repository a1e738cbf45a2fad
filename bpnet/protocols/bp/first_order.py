"""Gaussian belief propagation on strong edges, and two broadcasts for all the weak ones.

The soft RTS is the mean and covariance of a TX's x. The soft CTS is an RX's sensitivity D1: the
slope of its log-partition function in the mean interference. With `curvature`, D2 follows it.
"""

import numpy as np

from bpnet.model.arrays import Floats, Mask, apply
from bpnet.node.batch import BatchNode
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Claims, Option, Size
from bpnet.protocols.bp.beliefs import damped, moments_of, softmax, split_moments, upper_triangle
from bpnet.protocols.bp.gaussian import GAUSSIAN, GaussianRx, GaussianTx, quadrature_of


def _gradient(node: BatchNode, cts: Floats, mean: Floats) -> Floats:
    """[B, N, X] g = A' D1, less A' D2 A mean where the CTS carries D2."""
    sensitivity = cts
    if node.options.curvature != "off":
        sensitivity, curvature = split_moments(cts, len(node.noise))
        sensitivity = sensitivity - apply(curvature, apply(node.mixing, mean))
    return apply(node.mixing.swapaxes(-1, -2), sensitivity)


class FirstOrderTx(GaussianTx):
    """Holds `cts` [B, N, Z or more]: the last from each RX, and `rts_mean` [B, X]: its own last mean."""

    def start(self) -> None:
        super().start()
        entries = len(self.noise)
        length = entries if self.options.curvature == "off" else entries * (entries + 3) // 2
        self.cts = np.zeros((*self.neighbours.shape, length))
        self.rts_mean = np.zeros_like(self.candidates[:, 0])

    def listen(self, inbox: Inbox) -> None:
        """An edge is weak until a table arrives on it."""
        super().listen(inbox)
        weak = inbox.read("cts", self.cts) & ~self.has_table
        weak[:, 0] = False
        if weak.any():
            self.tables[weak] = self.weak_tables()[weak]

    def weak_tables(self) -> Floats:
        """[B, N, C] g' x(c), plus x' A' D2 A x / 2 with full curvature."""
        tables = apply(self.candidates[:, None], _gradient(self, self.cts, self.rts_mean[:, None]))
        if self.options.curvature == "full":
            curvature = split_moments(self.cts, len(self.noise))[1]
            tables += (apply(curvature[:, :, None], self.effects) * self.effects).sum(axis=-1) / 2
        return tables

    def speak(self, scores: Floats) -> None:
        rts = moments_of(softmax(scores, self.options.u), self.candidates)
        self.rts_mean = rts[:, : self.candidates.shape[2]]
        self.broadcast("rts", rts)
        if self.round > 1:
            self.send_cavities(self.has_table)


class FirstOrderRx(GaussianRx):
    """Holds `strong` [B, N], each TX's last `rts` shaped like `moments`, and its own `sent_cts`."""

    def start(self) -> None:
        super().start()
        self.strong = np.ones(self.neighbours.shape, bool)
        self.strong[:, 1:] = self.strong_edges()
        self.show("strong", self.strong)
        self.rts = self.moments.copy()
        self.has_rts, self.has_moments = np.zeros((2, *self.neighbours.shape), bool)
        self.gradient = np.zeros(self.neighbour_candidates[:, :, 0].shape)
        self.sent_cts: Floats | None = None

    def strong_edges(self) -> Mask:
        """[B, N - 1] which interferers get a table of their own."""
        with np.errstate(over="ignore", invalid="ignore"):
            return ~(
                self.gains[:, 1:] < self.gains[:, :1] * np.float64(10) ** (-self.options.strong_below_db / 10)
            )

    def step(self, inbox: Inbox) -> None:
        inbox.read_partner("cavity", self.cavity)
        self.has_rts |= inbox.read("rts", self.rts)
        self.has_moments |= inbox.read("moments", self.moments)
        latest = np.where(self.has_moments[..., None], self.moments, self.rts)
        mean, covariance = split_moments(latest, self.candidates.shape[2])
        # An RTS already holds this RX's last CTS. On a weak edge, take it back out to first order.
        weak = (self.has_rts & ~self.strong)[..., None]
        cavity_mean = np.where(weak, mean - self.options.u * apply(covariance, self.gradient), mean)
        means, variances = self.interference(cavity_mean, covariance)
        means[:, 1:] = np.clip(means, self.effects.min(axis=2), self.effects.max(axis=2))[:, 1:]
        self.answer(means, variances, self.strong)
        cts = self.sensitivity(means.sum(axis=1), variances.sum(axis=1))
        self.sent_cts = damped(self.sent_cts, cts, self.options.damping)
        self.broadcast("cts", self.sent_cts)
        self.gradient = _gradient(self, self.sent_cts[:, None], mean)

    def sensitivity(self, s: Floats, v: Floats) -> Floats:
        """The CTS: derivatives in s of (1/u) log sum_c p(c) sum_q w_q exp(u f(c, z_q)).

        D1 [B, Z] is the mean slope under the weights of that sum. D2 is the mean second derivative
        plus u times the covariance of the slope; its upper triangle follows D1.
        """
        quadrature, u, rows = quadrature_of(self), self.options.u, len(s)
        z = quadrature.points(s, v)
        first, second = (each[:, None] for each in quadrature.derivatives(s, v, z))
        values = self.utility(z) + self.cavity[:, :, None] + quadrature.log_weights() / u
        weights = softmax(values.reshape(rows, -1), u).reshape(values.shape)

        def expected(terms: Floats) -> Floats:
            weighted = weights.reshape(rows, -1, 1) * terms.reshape(rows, weights[0].size, -1)
            return weighted.sum(axis=1).reshape(rows, *terms.shape[3:])

        slope = self.slope(z)
        d1 = expected(slope * first)
        if self.options.curvature == "off":
            return d1
        offset = slope * first - d1[:, None, None]
        bend = self.second_derivative(z) * first[..., None] * first[..., None, :]
        bend += (slope * second)[..., None] * np.eye(len(self.noise))
        d2 = expected(bend + u * offset[..., None] * offset[..., None, :])
        return np.concatenate([d1, upper_triangle(d2)], axis=-1)


def _unless_curved_cells(size: Size) -> str | None:
    if size.users and size.options.get("curvature", "off") != "off":
        return 'in a cell, D2 would have an entry for each two users. Set curvature = "off".'
    return None


FIRST_ORDER = GAUSSIAN.changed(
    tx=FirstOrderTx,
    rx=FirstOrderRx,
    name="first-order",
    summary="The soft RTS/CTS handshake: broadcasts on weak edges, tables on strong ones.",
    kinds=("rts", "cts"),
    options={
        "strong_below_db": Option(0.0, "An edge is strong down to this far below the serving gain."),
        "curvature": Option("off", "How D2 enters the weak tables.", choices=("off", "paper", "full")),
    },
    claims=Claims(tx_communication="1", rx_communication="1", tx_computation="N", rx_computation="N"),
    unfit=_unless_curved_cells,
)
