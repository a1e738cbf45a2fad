"""A TX waits for the channel as in IEEE 802.11: for DIFS of silence, and then for some idle backoff slots."""

import math
from abc import ABC, abstractmethod
from typing import Any

from bpnet.node.events import EventTx
from bpnet.node.protocol import Option, Size

SLOT_US, SIFS_US, DIFS_US = 9, 16, 34
TXOP = Option(5000.0, "The length of a burst, in microseconds.", least=1, most=1e9)
_ROUNDING = 1e-6
"""Of a backoff slot. Times in microseconds are floats."""


def unless_on_the_air(size: Size) -> str | None:
    if size.medium == "air":
        return None
    return 'it senses the carrier and sends bursts. Set channel.medium = "air".'


class Contender(EventTx, ABC):
    """It counts `backoff` slots down while the channel is idle and not reserved, and then calls `win`.

    `backoff` is None while the TX does not contend. `reserved_until_us` is 802.11's NAV.
    """

    def __init__(self) -> None:
        self.loudest = int(self.powers_w.argmax())
        self.backoff: int | None = None
        self.idle_since_us = self.reserved_until_us = 0.0
        self._counting_from_us: float | None = None

    @abstractmethod
    def win(self) -> None:
        """The backoff has run out, and the channel is this TX's."""

    def contend(self, backoff: int) -> None:
        self._freeze()
        self.backoff = backoff
        self._count_down()

    def withdraw(self) -> None:
        self._freeze()
        self.backoff = None

    def reserve_until(self, time_us: float) -> None:
        self._freeze()
        self.reserved_until_us = time_us
        self._count_down()

    def on_busy(self) -> None:
        self._freeze()

    def on_idle(self) -> None:
        self.idle_since_us = self.now_us - self.sense_us
        self._count_down()

    def on_sent(self) -> None:
        self.idle_since_us = self.now_us

    def on_timer(self, name: Any) -> None:
        if name == "backoff":
            self.backoff = self._counting_from_us = None
            self.win()

    def _count_down(self) -> None:
        if self.backoff is not None and not self.busy:
            # Slots begin DIFS after the channel fell idle, so all who heard that count in step.
            first_us = max(self.idle_since_us, self.reserved_until_us) + DIFS_US
            missed = max(math.ceil((self.now_us - first_us) / SLOT_US - _ROUNDING), 0)
            self._counting_from_us = first_us + missed * SLOT_US
            self.set_timer("backoff", self._counting_from_us + self.backoff * SLOT_US - self.now_us)

    def _freeze(self) -> None:
        if self.backoff is not None and self._counting_from_us is not None:
            counted = math.floor((self.now_us - self._counting_from_us) / SLOT_US + _ROUNDING)
            self.backoff, self._counting_from_us = self.backoff - max(counted, 0), None
            self.cancel_timer("backoff")
