"""Summaries, tables, sweeps and reports all judge and compare schemes through `Measured`."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnet.model.arrays import Floats, Ints
from bpnet.model.graph import UNREACHED
from bpnet.model.utilities import RATE_FLOOR
from bpnet.radio.world import Absence, presence
from bpnet.results.statistics import means, resampling
from bpnet.results.statistics.delays import PERCENTILES, Delays, delays_of
from bpnet.results.statistics.means import Estimate
from bpnet.scenario.schema import Scenario

_MEANS = ("geomean_rate", "mean_sum_rate")
_OF_TRAFFIC = ("throughput_mbps", "mean_delay_ms", "mean_backlog_packets")
_REFERENCES = ("exhaustive", "reuse-1", "serving-only")


class Overhead(NamedTuple):
    air_share: Floats
    """[drops] the share of time in which no data moved. An estimate may exceed 1."""
    net_rates: Floats
    """What is left of the judged rates."""


def count_starved(rates: Floats) -> int:
    """Count the links or users, over all drops, that had no rate at all."""
    return int((rates <= RATE_FLOOR).sum())


def is_a_yardstick(rates: Floats, measure: str) -> bool:
    """A ratio to a geometric mean with over 1% of its rates at the floor would measure the floor."""
    rates = rates[~np.isnan(rates)]
    return bool(count_starved(rates) <= 0.01 * rates.size if measure == "geomean_rate" else rates.any())


class Measured:
    """One scheme's results, without the slots of the warm-up."""

    def __init__(self, name: str, scenario: Scenario, array: Callable[[str], NDArray[Any]]) -> None:
        """`array` reads one of the scheme's arrays."""
        self.name, self.scenario, self.array = name, scenario.of_scheme(name), array
        self.protocol = scenario.schemes[name].get("protocol")
        self.slots = scenario.slots - scenario.warmup_slots
        self.lead = "throughput_mbps" if scenario.traffic else scenario.measure
        """The measure that compares it. With traffic its rates are capacities, which say little."""
        self.comparable = (
            *((*_OF_TRAFFIC, *PERCENTILES) if scenario.traffic else ()),
            *_MEANS,
            *resampling.MEASURES,
        )

    def by_slot(self, name: str) -> NDArray[Any]:
        """Give one of the arrays [drops, slots, ...]."""
        return self.array(name)[:, self.scenario.warmup_slots :]

    @cached_property
    def rates(self) -> Floats:
        """[drops, links or users] the rates behind its measures.

        NaN is left out of them. It marks one that is never present, never reached, or never has data.
        """
        scenario, counted = self.scenario, self._presence > 0
        rates = self.array("user_rates" if scenario.has_cells else "mean_rates")
        if scenario.traffic and not scenario.traffic.idle_links_transmit:
            flows = (self.by_slot("delivered") + self.by_slot("backlog")).max(axis=1) > 0
            offered = np.zeros(rates.shape, bool) if scenario.traffic.routes else flows
            for flow, route in enumerate(scenario.traffic.routes or ()):
                offered[:, route] |= flows[:, flow, None]
            # Every drop needs some rates, even if they are all zero.
            counted = counted & (offered | ~(counted & offered).any(axis=1, keepdims=True))
        return np.where(counted, rates, np.nan)

    @cached_property
    def _presence(self) -> Floats:
        """[drops or 1, links or users] the share of the slots in which each is present, and reached."""
        scenario, shares = self.scenario, np.ones(self.array("mean_rates").shape[1])
        if scenario.network.absences:
            absences = tuple(Absence(tuple(each.links), *each.slots) for each in scenario.network.absences)
            shares = presence(absences, scenario.slots, len(shares))[scenario.warmup_slots :].mean(axis=0)
        if not scenario.has_cells:
            return shares[None]
        cells = self.array("user_cells")
        return (cells != UNREACHED) * shares[cells]

    def counted_in(self, measure: str, rates: Floats) -> Floats:
        """Give the rates as this measure takes them. In a sum, each counts only while it is present."""
        return rates * self._presence if measure == "mean_sum_rate" else rates

    @cached_property
    def delays(self) -> Delays | None:
        """There are none if nothing arrived."""
        scenario, counts = self.scenario, (self.array("arrived"), self.array("delivered"))
        assert scenario.traffic
        return delays_of(
            *counts, scenario.traffic.file_packets, scenario.warmup_slots, scenario.airtime.slot_ms
        )

    @cached_property
    def starved(self) -> int:
        """How many links or users had no rate at all, or how many flows waited in vain for half the run."""
        if not self.scenario.traffic:
            return count_starved(self.rates)
        waited = (self.by_slot("backlog") > 0).mean(axis=1) >= 0.5
        return int((waited & ~self.by_slot("delivered").any(axis=1)).sum())

    @property
    def messages(self) -> Ints:
        """[drops, Count]."""
        return self.array("messages") - (self.array("warmup_messages") if self.scenario.warmup_slots else 0)

    def mbps(self, name: str) -> Floats:
        """Give [drops, flows] the rate of the packets that "arrived", or that were "delivered"."""
        assert self.scenario.traffic
        bits = 8 * self.scenario.traffic.packet_bytes * self.by_slot(name).sum(axis=1)
        return bits / (1e3 * self.scenario.airtime.slot_ms * self.slots)

    def of_traffic(self, measure: str) -> Floats | None:
        """Give [drops] values whose mean is this measure. There is no delay if nothing was delivered."""
        if measure == "throughput_mbps":
            return self.mbps("delivered").sum(axis=1)
        if measure == "mean_backlog_packets":
            return self.by_slot("backlog").sum(axis=2).mean(axis=1)
        delay_ms = self.array("delay_slots").sum(axis=1) * self.scenario.airtime.slot_ms
        packets = self.by_slot("delivered").sum(axis=(1, 2))
        return means.linearised(delay_ms, packets) if packets.any() else None

    @property
    def overhead(self) -> Overhead:
        """What coordination cost in time. On the ideal medium this is an estimate, made after the run.

        In the estimate, senders that share a listener take turns, and half-rounds follow each other. So a
        link waits for every frame that its RX's neighbours send, and then for every one that its TX's send.
        """
        if self.scenario.channel.medium != "ideal":
            return Overhead(self.array("air_share"), self.rates)
        air, nearby = self.scenario.airtime, self.array("nearby")
        frames, sent_bytes = nearby[..., 0], nearby[..., 1]
        bits_a_slot = 8 * (sent_bytes + air.header_bytes * frames) / self.slots
        waited = share = bits_a_slot / (air.control_mbps * 1e3 * air.slot_ms)
        if self.scenario.has_cells:
            waited = np.take_along_axis(share, self.array("user_cells"), axis=1)
        return Overhead(share.mean(axis=1), self.rates * np.maximum(1 - waited, 0.0))

    def over(self, other: "Measured", measure: str) -> Estimate | None:
        """Give its measure over the other's, paired by drop. There is none if the other's is zero."""
        if measure in _OF_TRAFFIC:
            above, below = self.of_traffic(measure), other.of_traffic(measure)
            return None if above is None or below is None else means.ratio(above, below)
        if measure in PERCENTILES:
            if not (self.delays and other.delays):
                return None
            (value, resampled), (base, bases) = (
                each.percentile(PERCENTILES[measure]) for each in (self.delays, other.delays)
            )
            return resampling.with_interval(value / base, resampled / bases, len(self.rates))
        divide = means.share if measure in _MEANS else resampling.pooled_ratio
        return divide(self.counted_in(measure, self.rates), other.counted_in(measure, other.rates), measure)


def reference_of(schemes: Mapping[str, Measured]) -> Measured | None:
    """Choose what the others are held against: exhaustive search, or else a baseline, or else the first."""

    def usable(each: Measured) -> bool:
        if each.scenario.traffic:
            return bool(each.by_slot("delivered").any())
        return is_a_yardstick(each.rates, "mean_sum_rate" if each.protocol == "exhaustive" else each.lead)

    ranked = (each for name in _REFERENCES for each in schemes.values() if each.protocol == name)
    return next(filter(usable, chain(ranked, schemes.values())), None) if len(schemes) > 1 else None
