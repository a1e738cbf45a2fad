"""Accord: a few joint plans, improved side by side on exact costs, of which the best is kept.

A TX broadcasts its candidate in each plan. An RX broadcasts its signal and interference in each,
and its weight. From those a TX works out exactly what each of its candidates would be worth to
every neighbour, and what each plan is worth in all. `docs/protocols.md` gives the reasons.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnet.model.arrays import TIE_TOLERANCE, Floats, Ints, Mask, best
from bpnet.node.batch import BatchNode, BatchRx, BatchTx
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Option, Protocol
from bpnet.protocols.common import BROADCAST_CLAIMS, LOWEST_UTILITY, levelled

REPORTS = {"idle": 1, "report": 2, "weighted-report": 3, "full-report": 5}
"""How many of (interference, signal, weight, x, price) each kind of report carries."""
_BY_USER = 3
"""So many of those have numbers for each user of a cell."""

STEPS = (0.15, 0.6)
"""A score moves towards its new table by a share drawn from this range, so rivals yield one at a time."""
_FEWEST_TRIALS = 4
"""Rounds before a plan is kept: one opens the plans, and they need three more to settle."""


def _last_trial(node: BatchNode) -> int:
    """The round whose reports say which plan to keep. The last third mend disagreements."""
    return min(node.rounds, max(_FEWEST_TRIALS, node.rounds - node.rounds // 3))


def _carries_all(node: BatchNode, sent_in: Ints | int) -> Mask:
    """Whether frames of a round carry every plan. In the others there is only one."""
    return np.logical_and(sent_in > 1, sent_in <= _last_trial(node))


def _users_first(node: BatchNode, values: Floats) -> Floats:
    """A view of [..., plans, users * n] as [..., users, plans, n], the order in which it is sent."""
    return values.reshape(*values.shape[:-1], node.user_weights.shape[1], -1).swapaxes(-3, -2)


def _read(node: BatchNode, inbox: Inbox, kind: str, *into: NDArray[Any], by_user: int = 0) -> Mask:
    """`inbox.read` for arrays [B, N, plans, ...]. A frame with one plan stands for all of them."""
    places = [_users_first(node, array) for array in into[:by_user]]
    places += [array.reshape(*array.shape[:2], -1) for array in into[by_user:]]
    heard = inbox.read(kind, *places, by_user=by_user)
    if heard.any() and (single := heard & ~_carries_all(node, inbox.sent_in(kind))).any():
        for array in into:
            array[single] = array[single][:, :1]
    return heard


def _usable(tables: Floats, otherwise: Floats | float = 0.0) -> Floats:
    """Finite tables with their largest entry at 0, or `otherwise` in place of undefined ones.

    Levelling comes before any sum, since a fair utility of a silent link dwarfs all else. A stale or
    rounded report can describe an impossible covariance, at which a user's utility is undefined.
    """
    tables = levelled(np.maximum(tables, LOWEST_UTILITY))
    undefined = np.isnan(tables)
    return np.where(undefined.any(axis=-1, keepdims=True), otherwise, tables) if undefined.any() else tables


class AccordTx(BatchTx):
    """Holds `scores` [B, plans, C], and each RX's last report as arrays [B, N, plans, ...]."""

    def start(self) -> None:
        self.selfish = _usable(self.alone())[:, None]
        self.scores = np.repeat(self.selfish, self.options.plans, axis=1)
        self.plans = best(self.scores)
        self.kept: Ints | None = None
        self.heard = np.zeros(self.neighbours.shape, bool)
        shape = (*self.neighbours.shape, self.options.plans)
        self.signals, self.interference = np.zeros((2, *shape, len(self.noise)))
        self.prices, self.weights = np.zeros(shape), np.ones((*shape[:2], 1, self.user_weights.shape[1]))
        self.xs = np.tile(self.candidates[:, None, :1], (1, *shape[1:], 1))
        # Until its own RX is heard, a TX takes itself to be alone.
        self.signals[:, 0] = np.take_along_axis(self.signal, self.plans[..., None], axis=1)
        self.weights[:, 0, 0] = self.user_weights

    def step(self, inbox: Inbox) -> None:
        if self.round > 1:
            self.revise(inbox, self.round - 1)
        plans = self.plans if _carries_all(self, self.round) else self.plans[:, :1]
        self.show("scores", self.scores[:, 0])
        self.broadcast("plans", plans.astype(np.min_scalar_type(self.candidates.shape[1] - 1)))

    def decide(self, inbox: Inbox) -> Ints:
        self.revise(inbox, self.rounds)
        self.show("scores", self.scores[:, 0])
        return self.plans[:, 0]

    def listen(self, inbox: Inbox) -> Mask:
        """Take in the reports, and give [B, N] who was heard."""
        parts = (self.interference, self.signals, self.weights, self.xs, self.prices)
        self.signals[inbox.read("idle")] = 0.0
        heard = [
            _read(self, inbox, kind, *parts[:n], by_user=min(n, _BY_USER)) for kind, n in REPORTS.items()
        ]
        return np.any(heard, axis=0)

    def revise(self, inbox: Inbox, after_round: int) -> None:
        """Move `scores` towards the new tables, and set `plans` [B, plans] to the best of each."""
        news = self.listen(inbox)
        first = news.any(axis=1) & ~self.heard.any(axis=1)
        self.heard |= news
        with np.errstate(invalid="ignore", divide="ignore"):
            own, others = self.tables()
            scores = self.scores + (own + others - self.scores) * self.steps()
            if first.any():
                scores[first] = self.openings(own, others)[first]
            if after_round == _last_trial(self):
                self.kept = best(self.worths())
                scores = np.take_along_axis(scores, self.kept[:, None, None], axis=1)
        self.scores = levelled(scores)
        self.plans = best(self.scores)

    def steps(self) -> Floats:
        """[B, plans, 1] the share by which each plan's scores move in this round."""
        return STEPS[0] + (STEPS[1] - STEPS[0]) * self.random(self.scores.shape[1], 1)

    def live(self, reported: Floats) -> Floats:
        """[B, N, plans, ...] cut down to the kept plan, once there is one."""
        return reported if self.kept is None else reported[np.arange(len(self.kept)), :, self.kept, None]

    def tables(self) -> tuple[Floats, Floats]:
        """[B, plans, C] each candidate's worth to the own link, and to all others, if nobody else moves."""
        signal, z, x = (self.live(each) for each in (self.signals, self.interference, self.xs))
        own = _usable(self.utility(z[:, 0]).swapaxes(1, 2), self.selfish)
        effects = self.effects[:, 1:]
        caused = np.take_along_axis(effects, self.plans[:, None, :, None], axis=2)
        rest = z[:, 1:] - caused
        rest = np.where(self.noise > 0, np.maximum(rest, 0.0), rest)
        # The axes are [B, other RXs, plans, C].
        others = self.utility_of_users(
            signal[:, 1:, :, None],
            rest[:, :, :, None] + effects[:, :, None],
            self.weights[:, 1:, None],
            x[:, 1:, :, None],
            self.neighbours[:, 1:, None, None],
        )
        return own, (_usable(others) * self.heard[:, 1:, None, None]).sum(axis=1)

    def openings(self, own: Floats, others: Floats) -> Floats:
        """[B, plans, C] the first scores. Each plan has a leader, which counts only itself.

        The best link leads plan 0, in which the rest count everyone. The k-th best leads plan k, in
        which the rest count only others, and so make way.
        """
        quiet = np.zeros_like(self.noise)
        alone = self.utility_of_users(
            self.signals[:, :, 0], quiet, self.weights[:, :, 0], self.xs[:, :, 0], self.neighbours
        )
        ahead = (alone > alone[:, :1]) | ((alone == alone[:, :1]) & (self.neighbours < self.link[:, None]))
        place = 1 + (ahead & self.heard).sum(axis=1)
        plan = np.arange(own.shape[1])
        leads = place[:, None] == np.maximum(plan, 1)
        return np.where(leads[..., None], own, others + own * (plan == 0)[:, None])

    def worths(self) -> Floats:
        """[B, plans] the sum of the reported utilities. TXs that hear the same reports agree on it."""
        each = self.utility_of_users(
            self.signals, self.interference, self.weights, self.xs, self.neighbours[..., None]
        )
        return (_usable(each - self.prices) * self.heard[..., None]).sum(axis=1)


class AccordRx(BatchRx):
    """Holds `plans` [B, N, plans]: the last from each TX. An unheard TX counts as at its loudest."""

    def start(self) -> None:
        loudest = np.abs(self.effects).sum(axis=-1).argmax(axis=-1)
        self.plans = np.repeat(loudest[..., None], self.options.plans, axis=2)
        self.full = self.needs_full_report()

    def needs_full_report(self) -> Mask:
        """[B] whether listeners would misjudge this link without its x and its price on power.

        Lacking those, a TX takes its own first candidate for x, and no price.
        """
        typical = self.effects[:, 1:].mean(axis=2).sum(axis=1)
        z = np.stack([np.zeros_like(typical), typical], axis=1)
        # The axes are [B, listeners, C, the two interferences].
        assumed = self.utility_of_users(
            self.signal[:, None, :, None],
            z[:, None, None],
            self.user_weights[:, None, None, None],
            self.neighbour_candidates[:, :, :1, None],
            self.link[:, None, None, None],
        )
        same = np.isclose(assumed, self.utility(z)[:, None], rtol=TIE_TOLERANCE, atol=0)
        return np.asarray(~same.all(axis=(1, 2, 3)))

    def step(self, inbox: Inbox) -> None:
        _read(self, inbox, "plans", self.plans)
        plans = self.plans if _carries_all(self, self.round) else self.plans[..., :1]
        received = np.take_along_axis(self.effects, plans[..., None], axis=2)
        signal, z, rows = received[:, 0], received[:, 1:].sum(axis=1), len(plans)
        weights = self.user_weights[:, None]
        parts = [_users_first(self, each).reshape(rows, -1) for each in (z, signal, weights)]
        if self.full.any():
            x = np.take_along_axis(self.candidates, plans[:, 0, :, None], axis=1)
            net = np.take_along_axis(self.utility(z), plans[:, :1], axis=1)[:, 0]
            price = self.utility_of_users(signal, z, weights, x, self.link[:, None]) - net
            parts += [x.reshape(rows, -1), price]
        idle = ~signal.any(axis=(1, 2)) & (self.round > 1)
        needed = np.select(
            [self.full, idle, (self.user_weights == 1).all(axis=1)],
            [REPORTS["full-report"], REPORTS["idle"], REPORTS["report"]],
            REPORTS["weighted-report"],
        )
        for kind, count in REPORTS.items():
            if (needed == count).any():
                self.broadcast(kind, tuple(parts[:count]), needed == count)


ACCORD = Protocol(
    AccordTx,
    AccordRx,
    name="accord",
    summary="A few joint plans, improved side by side on exact costs; the best is kept.",
    rounds=12,
    kinds=("plans", *REPORTS),
    options={"plans": Option(4, "How many joint plans are tried side by side.", least=1, most=16)},
    claims=BROADCAST_CLAIMS,
    # 4 stands for the default number of plans.
    work=lambda size: size.neighbours * size.candidates * size.z_entries * max(size.x_entries, 4),
)
