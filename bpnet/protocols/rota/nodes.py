"""The nodes of `rota`. RXs measure and decide when to talk, and TXs plan.

A node with few neighbours starts as a member of a small group (`group.py`). It leaves the group for good
when a frame shows that the network goes on beyond its neighbours, and then plans by worths (`worths.py`).
"""

import numpy as np

from bpnet.model.arrays import Ints, Mask, best
from bpnet.model.patterns import invented_fading
from bpnet.model.utilities import Shannon
from bpnet.node.batch import BatchNode, BatchRx, BatchTx
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Option, Protocol, Size
from bpnet.protocols.rota.codes import Report
from bpnet.protocols.rota.group import LARGEST_GROUP, GainTable
from bpnet.protocols.rota.watch import RunningMean, Watch
from bpnet.protocols.rota.worths import Worths, phase_worths

_DRAWS = 16
_FIRST_SHARE = 0.2
"""Outside a group, a pair starts with this share of the phases. From full reuse, weak links get stuck."""


class _Member(BatchNode):
    """`grouped` [B] says which nodes plan in a small group, and `table` is what they know of it."""

    def __init__(self) -> None:
        rows, neighbours = self.neighbours.shape
        self.is_cell = self.last_rate.ndim == 2
        small = neighbours <= self.options.group and not self.is_cell
        self.grouped = np.full(rows, small)
        self.table = GainTable(self.neighbours) if small else None
        self.curve = Shannon(10 ** (self.options.gap_db / 10))

    def _read_table(self, inbox: Inbox, outside_kind: str) -> Mask:
        """Give [B] who leaves its group now."""
        if not self.table:
            return np.zeros_like(self.grouped)
        leaving = self.grouped & (self.table.read(inbox) | inbox.read(outside_kind).any(axis=1))
        self.grouped = self.grouped & ~leaving
        return leaving

    def _has_data(self) -> Mask:
        """[B, U]."""
        return self.backlog_packets.reshape(len(self.link), -1) > 0


class RotaTx(_Member, BatchTx):
    """Holds its pattern `on` [B, K], and the `worths` that its RXs last reported."""

    def __init__(self) -> None:
        super().__init__()
        (rows, neighbours), phases = self.neighbours.shape, self.options.phases
        self.on, self.worths = np.ones((rows, phases), bool), Worths(rows, neighbours, phases)
        if not (self.table or self.is_cell):
            self.on = self.random(phases).argsort(axis=1) < _FIRST_SHARE * phases
        self.mean_gains = RunningMean((rows, neighbours), self.options.memory)
        self.heard_own, self.table_changed, self.active = np.zeros((3, rows), bool)
        self.answer_in = np.full(rows, np.inf)
        """[B] the coordinations until it sends its pattern. It waits until some RX will make use of it."""
        self._played = self.on.copy(), self._candidates_of(self.on)

    def start(self) -> None:
        active = self._has_data().max(axis=1)
        self.answer_in = np.where(active != self.active, 0, self.answer_in - 1)
        self.active = active
        self.worths.weights *= self.gains > 0
        # A link without data radiates nothing, so it may as well be ready to send at once.
        self.on[~active & ~self.grouped] = True

    def step(self, inbox: Inbox) -> None:
        self.answer_in[self.listen(inbox)] = 0
        if self.table:
            self.table.send_news(self, self.grouped)
        if (speaking := (self.answer_in <= 0) & ~self.grouped).any():
            self.broadcast("pattern", np.packbits(self.on & self.active[:, None], axis=1), speaking)
        self.answer_in[self.answer_in <= 0] = np.inf

    def decide(self, inbox: Inbox) -> Ints:
        self.listen(inbox)
        if self.table:
            if (rows := self.table_changed & self.grouped).any():
                self.on[rows] = self.table.own_pattern(rows, self.gains > 0, self.curve, self.options.phases)
            self.table.news[:], self.table_changed[:] = False, False
        # A TX that has not heard its own RX knows only the harm that it does.
        self.on[~self.grouped & ~self.heard_own] = True
        on = self.with_fading() if self.options.follow_fading and not self.is_cell else self.on
        if (on != self._played[0]).any():
            self._played = on.copy(), self._candidates_of(on)
        return self._played[1]

    def listen(self, inbox: Inbox) -> Mask:
        """Read the RXs' frames, and improve the pattern by their worths. Give [B] who heard any worths."""
        leaving = self._read_table(inbox, "worths")
        # A pattern tells the nodes that still flood a table that they are in no group.
        self.answer_in[leaving | (inbox.read("table").any(axis=1) & ~self.grouped)] = 0
        if self.table:
            self.table_changed |= self.table.news.any(axis=1)
        rivals, phases = self.options.rivals, self.options.phases
        # It draws in any case, or a row's later numbers would depend on what the other rows have heard.
        free = self.random(phases) < self.options.share
        if (heard := inbox.read("worths")).any():
            frames = np.zeros((*heard.shape, Report.length(rivals, phases)), np.int64)
            inbox.read("worths", frames)
            reports = Report.unpacked(frames[heard], rivals, phases)
            self.worths.note(heard, reports, self.link, self.on)
            np.minimum.at(self.answer_in, np.nonzero(heard)[0], reports.pause)
            self.heard_own |= heard[:, 0]
            free &= (heard.any(axis=1) & self.heard_own & self.active)[:, None]
            self.on = self.worths.improved(self.on, free, self.options.flips)
        return heard.max(axis=1)

    def with_fading(self) -> Mask:
        """Give [B, K] the pattern, changed where the TX's fresh gains clearly speak against it."""
        self.mean_gains.add(self.gains)
        fades = self.gains / np.where(self.gains > 0, self.mean_gains.means, 1.0)
        return np.where(
            (self.heard_own & self.active)[:, None], self.worths.departed(self.on, fades), self.on
        )

    def _candidates_of(self, on: Mask) -> Ints:
        """Give [B, K] the loudest candidates that use the right bands. Each band starts at another phase."""
        phases, bands = on.shape[1], self.candidates.shape[2]
        wanted = on[:, (np.arange(phases)[:, None] + np.arange(bands) * phases // bands) % phases]
        wrong = (wanted[:, :, None] != (self.candidates > 0)[:, None]).sum(axis=3)
        amplitudes = np.sqrt(self.candidates).sum(axis=2)
        loudness = amplitudes / np.maximum(2 * amplitudes.max(axis=1, keepdims=True), np.finfo(float).tiny)
        return best(loudness[:, None] * np.where(wanted.any(axis=2, keepdims=True), 1, -1) - wrong)


class RotaRx(_Member, BatchRx):
    """Holds its `watch`, the last `patterns` [B, N, K] of its TXs, and its users' `weights` [B, U]."""

    def __init__(self) -> None:
        super().__init__()
        shape = (*self.neighbours.shape, self.user_weights.shape[1])
        self.watch = Watch(shape, self.options)
        self.patterns = np.ones((*shape[:2], self.options.phases), bool)
        # Later weights follow the rates, so only the first ones tell which users count for more.
        self.priorities = np.where(np.isinf(self.backlog_packets).reshape(shape[::2]), self.user_weights, 1.0)
        self.weights, self.planned_rates = np.zeros((2, *shape[::2]))
        self.unsettled, self.reviewing = np.ones(shape[0], bool), np.zeros(shape[0], bool)
        self.fading = invented_fading(self.random(*shape[1:], _DRAWS))

    def start(self) -> None:
        rows, neighbours, candidates, _ = self.effects.shape
        by_band = (self.effects / self.noise).reshape(rows, neighbours, candidates, self.weights.shape[1], -1)
        self.watch.measure(by_band.mean(axis=4).max(axis=2))
        weights = self.priorities * self._has_data() * (self.watch.snr[:, 0] > 0)
        self.watch.wake((weights != self.weights).any(axis=1))
        self.weights = weights

    def step(self, inbox: Inbox) -> None:
        self.watch.wake(self._read_table(inbox, "pattern"))
        self.read_patterns(inbox)
        if self.round == 1:
            in_doubt = self.table.is_in_doubt() if self.table else False
            self.reviewing = self.watch.review(np.where(self.grouped, in_doubt, self.unsettled))
        talking = self.watch.is_busy() | self.reviewing
        if self.table:
            if self.round == 1 and (writing := talking & self.grouped).any():
                self.table.write_own(writing, self.weights[:, 0], self.watch.snr[..., 0])
            self.table.send_news(self, self.grouped)
        if (reporting := talking & ~self.grouped).any():
            self.report(reporting)
        if talking.any():
            self.watch.told(talking)

    def read_patterns(self, inbox: Inbox) -> None:
        """A TX without data sends a pattern of zeros. One that starts or stops wakes the RX."""
        if not inbox.read("pattern").any():
            return
        packed, before = np.packbits(self.patterns, axis=2), self.patterns
        answered = inbox.read("pattern", packed)[:, 0]
        self.patterns = np.unpackbits(packed, axis=2, count=self.options.phases) > 0
        self.watch.wake((self.patterns.any(axis=2) != before.any(axis=2)).any(axis=1))
        self.unsettled = (self.unsettled & ~answered) | (self.patterns != before).any(axis=(1, 2))

    def report(self, rows: Mask) -> None:
        """These RXs [B] broadcast their weight, and the worths of their own TX and of their worst rivals."""
        rivals, snr, weights = self.options.rivals, self.watch.snr[rows], self.weights[rows]
        on = self.patterns[rows]
        harm = (snr / (1 + snr.cumsum(axis=1)[:, -1:]) * weights[:, None]).sum(axis=2) * on.any(axis=2)
        harm[:, 0] = np.inf
        order = np.argsort(-harm, axis=1, kind="stable")
        ranked, asked = (np.arange(len(snr))[:, None], order), min(1 + rivals, order.shape[1])
        faded = (snr[..., None] * self.fading[rows])[ranked]
        worths, self.planned_rates[rows] = phase_worths(
            faded, on[ranked], asked, weights, self.planned_rates[rows], self.curve
        )
        room = (0, 1 + rivals - asked)
        links = np.pad(self.neighbours[rows][ranked][:, 1:asked], ((0, 0), room))
        report = Report(
            weights.sum(axis=1),
            self.planned_rates[rows].sum(axis=1),
            self.watch.pause()[rows],
            links,
            np.pad(worths, ((0, 0), room, (0, 0))),
        )
        frames = np.zeros((len(rows), Report.length(rivals, on.shape[2])), np.uint8)
        frames[rows] = report.packed()
        self.broadcast("worths", frames, rows)
        self.unsettled |= rows


def _unless_powers(size: Size) -> str | None:
    if size.signed or size.z_entries != size.x_entries * (size.users or 1):
        return "it switches bands on and off, so it cannot choose beams. Use 'benefit' or 'accord'."
    return None


ROTA = Protocol(
    RotaTx,
    RotaRx,
    name="rota",
    summary="Plans a fair slot pattern from mean gains, and falls silent until gains or traffic change.",
    rounds=3,
    kinds=("table", "pattern", "worths"),
    options={
        "phases": Option(20, "The length of the pattern, in slots.", least=2, most=256),
        "group": Option(
            LARGEST_GROUP,
            "Up to so many pairs flood their gains and plan for all.",
            least=0,
            most=LARGEST_GROUP,
        ),
        "rivals": Option(8, "Outside a group, an RX reports on so many interferers.", least=1, most=64),
        "share": Option(0.5, "The share of its phases that a TX may flip in a round.", above=0, most=1),
        "follow_fading": Option(False, "Outside a group, a pair acts on fresh gains too. For slow fading."),
        "flips": Option(3, "The most phases that a TX flips in a round.", least=1, most=256),
        "busy": Option(1, "An RX that wakes talks in so many coordinations in a row.", least=1),
        "first_gap": Option(2, "The coordinations from then to its first review.", least=1),
        "growth": Option(2.0, "Each gap between reviews is so many times the last.", least=1, most=1000),
        "longest_gap": Option(32, "The most coordinations between two reviews.", least=1),
        "drift_db": Option(3.0, "A mean gain that has moved so far is a reason to talk.", least=0),
        "memory": Option(64, "Gains are averaged over about so many coordinations.", least=1),
        "gap_db": Option(0.0, "It plans with Shannon's rate, less this gap.", least=0, most=100),
    },
    work=lambda size: (
        size.neighbours * size.z_entries * max(size.candidates, int(size.options.get("phases", 1)))
    ),
    unfit=_unless_powers,
)
