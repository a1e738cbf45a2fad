"""The distributed coordination function of IEEE 802.11: carrier sensing with exponential backoff.

A TX that wins the channel sends one burst, which its RX acknowledges. With `rts`, the two first exchange
an RTS and a CTS. Each says for how long the channel is reserved, and whoever decodes it keeps silent.
"""

import math
from typing import Any

from bpnet.node.events import EventRx, Message
from bpnet.node.protocol import Option, Protocol
from bpnet.protocols.wifi.contention import SIFS_US, SLOT_US, TXOP, Contender, unless_on_the_air

_FIRST_WINDOW, _LAST_WINDOW = 16, 1024


class DcfTx(Contender):
    """Holds its contention `window`, and the kind of frame that it is `awaiting`."""

    def start(self) -> None:
        self.window = _FIRST_WINDOW
        self.awaiting: str | None = None
        self.ack_us = self.frame_us("ack", to=self.partner)
        self.exchange_us = math.ceil(SIFS_US + self.options.txop_us + SIFS_US + self.ack_us)
        self.cts_us = self.frame_us("cts", self.exchange_us)
        self.confirmed_until_us = 0.0
        """An RTS may come to nothing, so only a CTS or a busy channel confirms its reservation."""
        self.try_again()

    def on_packet(self) -> None:
        if self.backoff is None and not self.awaiting:
            self.try_again()

    def try_again(self) -> None:
        self.awaiting = None
        self.cancel_timer("no answer")
        if self.backlog_packets:
            self.contend(int(self.rng.integers(self.window)))

    def win(self) -> None:
        if self.options.rts:
            self.awaiting = "cts"
            self.broadcast("rts", math.ceil(SIFS_US + self.cts_us + self.exchange_us))
        else:
            self.send_burst()

    def send_burst(self) -> None:
        self.awaiting = "ack"
        self.transmit(self.loudest, self.options.txop_us)

    def on_sent(self) -> None:
        super().on_sent()
        self.set_timer(
            "no answer", SIFS_US + (self.cts_us if self.awaiting == "cts" else self.ack_us) + SLOT_US
        )

    def on_frame(self, message: Message) -> None:
        if message.sender != self.partner:
            self.overhear(message)
        elif message.kind == self.awaiting == "cts":
            self.cancel_timer("no answer")
            self.set_timer("burst", SIFS_US)
        elif message.kind == self.awaiting == "ack":
            self.window, self.idle_since_us = _FIRST_WINDOW, self.now_us
            self.try_again()

    def overhear(self, message: Message) -> None:
        until_us = self.now_us + message.payload
        self.reserve_until(max(self.reserved_until_us, until_us))
        if message.kind == "cts":
            self.confirmed_until_us = max(self.confirmed_until_us, until_us)
        else:
            self.set_timer("confirm", 2 * SIFS_US + self.cts_us + 2 * SLOT_US + self.sense_us)

    def on_timer(self, name: Any) -> None:
        super().on_timer(name)
        if name == "burst":
            self.send_burst()
        elif name == "no answer":
            self.window = min(2 * self.window, _LAST_WINDOW)
            self.try_again()
        elif name == "confirm" and self.busy:
            self.confirmed_until_us = self.reserved_until_us
        elif name == "confirm":
            self.reserve_until(max(self.confirmed_until_us, self.now_us))


class DcfRx(EventRx):
    """It gives no CTS while the CTS of another link has reserved the channel."""

    def start(self) -> None:
        self.reserved_until_us = 0.0

    def on_frame(self, message: Message) -> None:
        if message.kind == "cts":
            self.reserved_until_us = max(self.reserved_until_us, self.now_us + message.payload)
        elif message.sender == self.partner and self.now_us >= self.reserved_until_us:
            self.left_us = math.ceil(message.payload - SIFS_US - self.frame_us("cts", message.payload))
            self.set_timer("cts", SIFS_US)

    def on_data(self, bits: float) -> None:
        self.set_timer("ack", SIFS_US)

    def on_timer(self, name: Any) -> None:
        if name == "cts":
            self.broadcast("cts", self.left_us)
        else:
            self.send(self.partner, "ack")


DCF = Protocol(
    DcfTx,
    DcfRx,
    name="dcf",
    summary="Wi-Fi's carrier sensing with exponential backoff. For the air.",
    kinds=("ack", "rts", "cts"),
    options={"txop_us": TXOP, "rts": Option(False, "Reserve the channel with an RTS and a CTS first.")},
    unfit=unless_on_the_air,
)
