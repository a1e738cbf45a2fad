"""While a link sends a burst, bits leave its queue at the rate that the SINR of each instant allows."""

import math

import numpy as np

from bpnet.model.arrays import Floats

_ROUNDING = 1e-3
"""Of a nanosecond or a packet. A quotient that passes a whole number by less is not rounded up."""


class Flows:
    """The bits of a drop's links in the present slot. Rates hold from one `set_rates` to the next."""

    def __init__(self, links: int, packet_bits: float | None) -> None:
        """Without `packet_bits` there is no traffic, and no queue runs empty."""
        self._packet_bits = packet_bits
        self._bits, self._queued_bits, self._bits_per_ns = np.zeros((3, links))
        self._since_ns = np.zeros(links)
        """From when each rate counts. That is in the future during a burst's preamble."""

    def open_slot(self, queued_bits: Floats) -> None:
        self._bits, self._queued_bits = np.zeros_like(self._bits), queued_bits

    def delivered(self, link: int, now_ns: int) -> float:
        elapsed_ns = max(now_ns - self._since_ns.item(link), 0)
        bits = self._bits.item(link) + self._bits_per_ns.item(link) * elapsed_ns
        return min(bits, self._queued_bits.item(link))

    def backlog_packets(self, link: int, now_ns: int) -> float:
        if self._packet_bits is None:
            return math.inf
        left = (self._queued_bits.item(link) - self.delivered(link, now_ns)) / self._packet_bits
        return float(max(math.ceil(left - _ROUNDING), left > 0))

    def start(self, link: int, data_from_ns: int) -> None:
        self._since_ns[link] = data_from_ns

    def stop(self, link: int, now_ns: int, is_empty: bool) -> None:
        self._bits[link] = self._queued_bits[link] if is_empty else self.delivered(link, now_ns)
        self._bits_per_ns[link] = 0.0

    def advance(self, now_ns: int) -> Floats:
        """Give [links] the bits of this slot so far."""
        self._bits += self._bits_per_ns * np.maximum(now_ns - self._since_ns, 0)
        np.maximum(self._since_ns, now_ns, out=self._since_ns)
        return np.minimum(self._bits, self._queued_bits, out=self._bits)

    def set_rates(self, now_ns: int, bits_per_ns: Floats) -> None:
        self.advance(now_ns)
        self._bits_per_ns = bits_per_ns

    def empty_at_ns(self) -> Floats:
        """Give [links] when each queue runs empty at the present rates, or infinity."""
        left, rates = self._queued_bits - self._bits, self._bits_per_ns
        needed_ns = np.divide(left, rates, out=np.full(len(left), np.inf), where=rates > 0)
        return self._since_ns + np.ceil(needed_ns - _ROUNDING)
