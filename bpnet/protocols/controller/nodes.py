"""The nodes of `controller`. Each RX reports its gains and weights, and each TX plays what it is told.

With `phases = 0`, RXs report every `every_slots` slots, and the controller searches for one candidate each.
Otherwise they report their mean gains, at ever longer intervals, and the controller plans a slot pattern.
"""

from typing import Any

import numpy as np

from bpnet.model.arrays import Floats
from bpnet.node.events import Controller, EventRx, EventTx, Message
from bpnet.node.protocol import Option, Protocol, Size
from bpnet.protocols.bp.asynchronous import unless_in_slots
from bpnet.protocols.controller.network_model import Introduction, Measurement, NetworkModel

_REINTRODUCE_AFTER = 16
"""A link introduces itself again after so many reports, in case that frame was lost."""
_GROWTH, _LONGEST_INTERVAL_SLOTS = 4, 256
"""Of the intervals between reports of mean gains."""


class ReportingRx(EventRx):
    """For a pattern, it averages its gains over the whole drop so far."""

    def start(self) -> None:
        self.reports, self.due_slot, self.interval_slots = 0, self.slot, self.options.every_slots
        self.first = self.measured()
        self.total, self.slots_measured = np.zeros_like(self.first), 0
        # Later weights follow the rates, so only the first ones tell which users count for more.
        self.priorities = np.where(np.isinf(self.backlog_packets), self.user_weights, 1.0)
        self.on_slot()

    def measured(self) -> Floats:
        """Give the row of the mixing matrix, without the zeros between bands if it has those."""
        mixing = np.array(list(self.mixing.values()))
        entries, bands = mixing.shape[1:]
        own_band = np.arange(entries)[:, None] % bands == np.arange(bands)
        is_banded = entries == bands * len(self.user_weights) and not mixing[:, ~own_band].any()
        return mixing.sum(axis=2) if is_banded else mixing

    def on_slot(self) -> None:
        if self.options.phases:
            self.total, self.slots_measured = self.total + self.measured(), self.slots_measured + 1
        if self.slot < self.due_slot:
            return
        if self.reports % _REINTRODUCE_AFTER == 0 or self.options.phases:
            self.send("controller", "hello", tuple(self.introduction()))
        self.reports += 1
        if self.options.phases:
            self.report_means()
            self.interval_slots = min(_GROWTH * self.interval_slots, _LONGEST_INTERVAL_SLOTS)
        else:
            self.send("controller", "report", (self.slot, self.user_weights, self.measured()))
        self.due_slot = self.slot + self.interval_slots - self.slot % self.interval_slots

    def report_means(self) -> None:
        mean, fades = self.total / self.slots_measured, bool((self.measured() != self.first).any())
        has_signal = mean[0].reshape(len(self.priorities), -1).max(axis=1) > 0
        self.send("controller", "report", (self.slot, self.priorities * has_signal, mean, fades))

    def introduction(self) -> Introduction:
        # Its own utility has the price of power in it, and the common form has not.
        loudest, silence = self.powers_w.argmax(), np.zeros(len(self.noise))
        common = self.utility_of_users(
            self.signal[loudest], silence, self.user_weights, self.candidates[loudest], self.link
        )
        cost = max(float(common - self.utility()[loudest]), 0.0)
        price_per_w = cost / float(self.powers_w[loudest]) if cost > 1e-9 * abs(common) else 0.0
        return Introduction(
            self.neighbours, self.candidates, self.powers_w, price_per_w, np.ndim(self.last_rate) > 0
        )


class CentralController(Controller):
    """It searches `gather_us` after a report has come. Older reports stand in for missing ones."""

    def start(self) -> None:
        self.introductions: dict[int, Introduction] = {}
        self.measured: dict[int, Measurement] = {}
        self.measured_in: dict[int, int] = {}
        self.model: NetworkModel | None = None
        self.is_gathering, self.fades, self.searches = False, False, 0

    def on_frame(self, message: Message) -> None:
        link = message.sender[1]
        if message.kind == "hello":
            self.introductions[link] = Introduction(*message.payload)
        elif message.payload[0] > self.measured_in.get(link, -1):  # Jitter may let a newer report come first.
            self.measured_in[link], weights, mixing, *fades = message.payload
            self.measured[link], self.fades = Measurement(weights, mixing), self.fades or any(fades)
        if not self.is_gathering:
            self.is_gathering = True
            self.set_timer("search", self.options.gather_us)

    def on_timer(self, name: Any) -> None:
        self.is_gathering = False
        known = {link: each for link, each in self.introductions.items() if link in self.measured}
        if not known:
            return
        if not self.model or len(self.model.members) < len(known):
            self.model = NetworkModel(self, known)
        if self.options.phases:
            orders = self.model.patterns(self.measured, self.fades, self.options.phases)
        else:
            orders = self.model.decisions(self.measured)
        self.searches += 1
        for link, order in zip(self.model.members, orders.tolist(), strict=True):
            self.send(("tx", link), "order", (self.searches, order))


class ObedientTx(EventTx):
    def start(self) -> None:
        self.newest = 0

    def on_frame(self, message: Message) -> None:
        search, order = message.payload
        if search > self.newest:
            self.newest = search
            self.choose(order)


def _unless_searchable(size: Size) -> str | None:
    if size.options.get("phases") and (size.signed or size.z_entries != size.x_entries * (size.users or 1)):
        return "a pattern is planned from mean gains, which do not describe beams. Set phases = 0."
    return unless_in_slots(size)


CONTROLLER = Protocol(
    ObedientTx,
    ReportingRx,
    controller=CentralController,
    name="controller",
    summary="Links report to a central controller, which sends back decisions or patterns. For a backhaul.",
    kinds=("hello", "report", "order"),
    options={
        "phases": Option(
            0, "The length of a slot pattern. With 0 it decides slot by slot.", least=0, most=256
        ),
        "every_slots": Option(
            1, "How often an RX reports. For a pattern, the intervals grow from this.", least=1
        ),
        "gather_us": Option(0.0, "How long the controller waits for further reports.", least=0, most=1e12),
    },
    unfit=_unless_searchable,
)
