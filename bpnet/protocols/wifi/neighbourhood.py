"""A TX of `co-sr` keeps what it has heard of its neighbours, and finds those that can share a burst.

Air time is dear, so gains and rates travel as single bytes.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from bpnet.model.arrays import Floats
from bpnet.protocols.rota.codes import from_bytes, to_bytes

RIVALS = 7
"""A report names so many of an RX's loudest interferers."""
_REPORT = np.dtype([("rate", "u1"), ("snr", "u1", 1 + RIVALS), ("rivals", "<u2", RIVALS)])
REPORT_BYTES = _REPORT.itemsize
_MOST_GUESTS = 8
"""The winner tries every set among so many of the neediest neighbours."""
_LEAST_RATE = 0.01
"""In bit/s/Hz. It keeps the weight of a link without any rate finite."""
_RATES = from_bytes(np.arange(256)).tolist()


def rate_code(rate: float) -> int:
    """Give one byte for a rate in bit/s/Hz. It is never 0, which stands for a link without data."""
    return int(to_bytes(np.array(max(rate, _LEAST_RATE))))


def report_of(code: int, neighbours: Sequence[int], snr: Floats) -> bytes:
    """`snr` [N] is what each neighbour's TX brings the RX, over the noise. The own TX is the first."""
    report, loudest = np.zeros((), _REPORT), 1 + np.argsort(-snr[1:], kind="stable")[:RIVALS]
    report["rate"] = code
    report["snr"][: 1 + len(loudest)] = to_bytes(snr[[0, *loudest]])
    report["rivals"][: len(loudest)] = np.array(neighbours)[loudest] % 2**16
    return report.tobytes()


@cache
def _sets(guests: int) -> Floats:
    """Give [sets, 1 + guests] every choice of guests, as ones and zeros. The host is in all of them."""
    return (((2 * np.arange(2**guests) + 1)[:, None] >> np.arange(1 + guests)) & 1).astype(float)


class Neighbourhood:
    """Arrays go by a link's place among the TX's neighbours, and so the own link is at 0."""

    def __init__(self, links: Sequence[int], memory_us: float, rate_of: Callable[[Floats], Floats]) -> None:
        self.links, self._memory_us, self._rate_of = links, memory_us, rate_of
        self._place = {link % 2**16: place for place, link in enumerate(links)}
        self._rows: dict[int, tuple[bytes, Floats]] = {}
        """For each RX that has reported, the bytes of its gains, and [N] what each TX brings it."""
        self._alone_rates = np.zeros(len(links))
        self._mean_rates, self._now_us = np.zeros(len(links)), 0.0
        self.has_data = np.zeros(len(links), bool)
        self.heard_at_us = np.full(len(links), -np.inf)
        """When each RX last reported, or was asked to."""

    def knows(self, link: int) -> bool:
        return self._place[link % 2**16] in self._rows

    def age(self, now_us: float) -> None:
        """Let the mean rates fall, as they do for a link that sends nothing."""
        self._mean_rates *= math.exp((self._now_us - now_us) / self._memory_us)
        self._now_us = now_us

    def note_rate(self, link: int, code: int) -> None:
        place = self._place[link % 2**16]
        self.has_data[place], self._mean_rates[place] = code > 0, _RATES[code]

    def note_burst(self, link: int, code: int, duration_us: float) -> None:
        """A link is about to send at the rate of this code."""
        if (place := self._place.get(link % 2**16)) is not None:
            self._mean_rates[place] += _RATES[code] * duration_us / self._memory_us

    def note_report(self, link: int, report: bytes) -> None:
        place = self._place[link % 2**16]
        self.note_rate(link, report[0])
        self.heard_at_us[place] = self._now_us
        if place in self._rows and self._rows[place][0] == report[1:]:
            return
        fields, row = np.frombuffer(report, _REPORT)[0], np.zeros(len(self.links))
        for tx, code in zip([link % 2**16, *fields["rivals"].tolist()], fields["snr"].tolist(), strict=True):
            if code and tx in self._place:
                row[self._place[tx]] = _RATES[code]
        self._rows[place], self._alone_rates[place] = (
            (report[1:], row),
            self._rate_of(row[place : place + 1])[0],
        )

    def needs(self) -> Floats:
        """Give [N] each link's rate alone over its mean rate, by which a fair scheduler ranks it."""
        return self.has_data * self._alone_rates / (self._mean_rates + _LEAST_RATE)

    def best_set(self) -> dict[int, float]:
        """Give the links, the own among them, with the largest weighted sum rate, and each one's rate."""
        if 0 not in self._rows:
            return {self.links[0]: 0.0}
        needs = self.needs()
        guests = 1 + np.argsort(-needs[1:], kind="stable")[:_MOST_GUESTS]
        places = [0, *guests[needs[guests] > 0].tolist()]
        snr, sets = np.array([self._rows[place][1][places] for place in places]), _sets(len(places) - 1)
        signal = snr.diagonal()
        interference = np.einsum("st,rt->sr", sets, snr - np.diag(signal))
        rates = sets * self._rate_of(signal / (1 + interference))
        best = (rates / (self._mean_rates[places] + _LEAST_RATE)).sum(axis=1).argmax()
        return {self.links[places[k]]: float(rates[best, k]) for k in np.flatnonzero(sets[best])}
