"""In coordinated spatial reuse, the TX that wins the channel shares its burst with neighbours that fit.

It is in the spirit of IEEE 802.11bn, but it is not that standard's procedure. One exchange has five steps.

1. The winner broadcasts an `invite`, which asks some RXs to report. If all reports are fresh, it skips to 3.
2. Each of those broadcasts a `report` of its gains and its mean rate. Every TX that decodes it keeps it.
3. The winner broadcasts a `trigger`, with the set of links that has the largest weighted sum rate.
4. Those links send their bursts together. From the trigger, all TXs update the mean rates that they know.
5. Their RXs acknowledge.

A link's weight is one over its mean rate, which makes the schedule proportionally fair. The needier a link
is, the shorter is its backoff.
"""

import math
from typing import Any

import numpy as np

from bpnet.node.events import EventRx, LinkEnd, Message
from bpnet.node.protocol import Option, Protocol
from bpnet.protocols.wifi.contention import SIFS_US, TXOP, Contender, unless_on_the_air
from bpnet.protocols.wifi.neighbourhood import REPORT_BYTES, Neighbourhood, rate_code, report_of


class _RateMeter(LinkEnd):
    """Both ends of a link follow its mean rate, from their feedback."""

    mean_rate = 0.0

    def on_slot(self) -> None:
        self.mean_rate += (1 - math.exp(-self.slot_ms / self.options.memory_ms)) * (
            self.last_rate - self.mean_rate
        )

    def own_code(self) -> int:
        return rate_code(self.mean_rate) if self.backlog_packets else 0

    def turn_us(self) -> float:
        """Give the time that one report takes."""
        return SIFS_US + self.frame_us("report", bytes(REPORT_BYTES))


class CoSrTx(_RateMeter, Contender):
    """Holds what it knows of its `neighbourhood`, and whether it `is_engaged` in an exchange."""

    def start(self) -> None:
        self.neighbourhood = Neighbourhood(self.neighbours, 1000 * self.options.memory_ms, self.rate_of)
        self.report_us, self.ack_us = self.turn_us(), self.frame_us("ack", to=self.partner)
        self.is_engaged = self.is_bursting = False
        self.bursts_from_us = math.inf
        self.try_again()

    def on_packet(self) -> None:
        if self.backoff is None and not self.is_engaged:
            self.try_again()

    def try_again(self) -> None:
        """Contend, with a backoff that grows with the number of needier neighbours."""
        self.is_engaged = False
        if not self.backlog_packets:
            return self.withdraw()
        known = self.up_to_date()
        needs = known.needs()
        needier = int((needs[1:] > needs[0]).sum()) if known.knows(self.link) else 0
        self.contend(needier * self.options.step + int(self.rng.integers(self.options.window)))

    def up_to_date(self) -> Neighbourhood:
        self.neighbourhood.age(self.now_us)
        self.neighbourhood.note_rate(self.link, self.own_code())
        return self.neighbourhood

    def win(self) -> None:
        self.is_engaged = True
        if not (asked := self.due_to_report()):
            return self.trigger()
        self.broadcast("invite", asked)
        self.set_timer("trigger", self.frame_us("invite", asked) + len(asked) * self.report_us + SIFS_US)

    def due_to_report(self) -> list[int]:
        """Give the links whose reports are overdue. An RX that is out of reach would waste its turn."""
        known, options = self.neighbourhood, self.options
        snr = np.array(list(self.gains.values())) * self.powers_w[self.loudest] / self.noise[0]
        age_us = np.where(snr >= 10 ** (options.reach_db / 10), self.now_us - known.heard_at_us, -np.inf)
        if not known.knows(self.link):
            age_us[0] = np.inf
        oldest = np.argsort(-age_us, kind="stable")[: options.reports]
        due = oldest[age_us[oldest] >= 1000 * options.report_ms]
        known.heard_at_us[due] = self.now_us
        return [self.neighbours[place] for place in due]

    def trigger(self) -> None:
        members = {link: rate_code(rate) for link, rate in self.up_to_date().best_set().items()}
        self.broadcast("trigger", trigger := (self.own_code(), members))
        self.follow(members, self.frame_us("trigger", trigger))

    def on_frame(self, message: Message) -> None:
        known, link = self.neighbourhood, message.sender[1]
        known.age(self.now_us)
        if message.kind == "report":
            known.note_report(link, message.payload)
        elif message.kind == "invite":
            self.keep_silent(len(message.payload) * self.report_us + SIFS_US + self.report_us)
        elif message.kind == "trigger":
            code, members = message.payload
            known.note_rate(link, code)
            self.follow(members, 0.0)

    def on_idle(self) -> None:
        """Bursts end early when their queues run empty. Then only their acknowledgements need the channel."""
        if self.now_us - self.sense_us > self.bursts_from_us:
            self.reserved_until_us = min(self.reserved_until_us, self.now_us + SIFS_US + self.ack_us)
            self.bursts_from_us = math.inf
        super().on_idle()

    def keep_silent(self, duration_us: float) -> None:
        self.reserve_until(max(self.reserved_until_us, self.now_us + duration_us))

    def follow(self, members: dict[int, int], wait_us: float) -> None:
        """Act on a trigger that ends in `wait_us`. It gives the code of each member's rate, by link."""
        self.bursts_from_us = self.now_us + wait_us + SIFS_US
        for link, code in members.items():
            self.neighbourhood.note_burst(link, code, self.options.txop_us)
        if self.link in members and self.backlog_packets:
            self.is_engaged = True
            self.withdraw()
            self.cancel_timer("trigger")
            self.cancel_timer("done")
            self.set_timer("burst", wait_us + SIFS_US)
        else:
            self.keep_silent(SIFS_US + self.options.txop_us + SIFS_US + self.ack_us)
            if not self.is_engaged:
                self.try_again()

    def on_timer(self, name: Any) -> None:
        super().on_timer(name)
        if name == "trigger":
            self.trigger()
        elif name == "burst":
            self.transmit(self.loudest, self.options.txop_us)
            self.is_bursting = True
        elif name == "done":
            self.idle_since_us = self.now_us
            self.try_again()

    def on_sent(self) -> None:
        super().on_sent()
        if self.is_bursting:
            self.is_bursting = False
            self.set_timer("done", SIFS_US + self.ack_us)


class CoSrRx(_RateMeter, EventRx):
    def on_frame(self, message: Message) -> None:
        if message.kind == "invite" and self.link in (asked := message.payload):
            self.set_timer("report", SIFS_US + asked.index(self.link) * self.turn_us())

    def on_data(self, bits: float) -> None:
        self.set_timer("ack", SIFS_US)

    def on_timer(self, name: Any) -> None:
        if name == "ack":
            self.send(self.partner, "ack")
        else:
            snr = np.array([each.max() for each in self.effects.values()]) / self.noise[0]
            self.broadcast("report", report_of(self.own_code(), self.neighbours, snr))


CO_SR = Protocol(
    CoSrTx,
    CoSrRx,
    name="co-sr",
    summary="The TX that wins the channel triggers the neighbours that can share its burst. For the air.",
    kinds=("ack", "invite", "report", "trigger"),
    options={
        "txop_us": TXOP,
        "reports": Option(3, "The most RXs that one invitation asks to report.", least=1, most=16),
        "report_ms": Option(1000.0, "An RX is asked only if its last report is so old.", least=0),
        "memory_ms": Option(100.0, "Rates are averaged over about this time.", least=1e-3, most=1e9),
        "step": Option(8, "The backoff slots for each neighbour that is needier.", least=0, most=1024),
        "window": Option(8, "The backoff also has a random part, below so many slots.", least=1, most=1024),
        "reach_db": Option(
            3.0, "An RX is asked only if the winner reaches it with this SNR.", least=-300, most=300
        ),
    },
    unfit=unless_on_the_air,
)
