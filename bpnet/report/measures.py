"""The numbers of a report: what `summary.json` holds, and the paired comparisons that it does not."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bpnet.model.arrays import Floats
from bpnet.model.utilities import named_utility
from bpnet.report.style import lines
from bpnet.results.reading.run import Results, measured
from bpnet.results.statistics import means
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.measured import Measured, count_starved, reference_of
from bpnet.scenario import schema


@dataclass(frozen=True)
class SchemeOutcome:
    """How one scheme fared. Rates are in bit/s/Hz."""

    name: str
    settings: dict[str, Any]
    """Its table in `scenario.toml`."""
    scenario: schema.Scenario
    """With its own channel and air time."""
    entry: dict[str, Any]
    """Its entry in `summary.json`."""
    look: dict[str, Any]
    measured: Measured
    net_rates: Floats
    """[drops, links or users], like `rates`."""
    utility: Floats
    """[drops] the system utility."""

    @property
    def rates(self) -> Floats:
        return self.measured.rates

    @property
    def centralised(self) -> bool:
        return "rounds" not in self.settings

    @property
    def exhaustive(self) -> bool:
        return self.settings.get("protocol") == "exhaustive"

    @property
    def is_event_driven(self) -> bool:
        return bool(self.entry.get("event_driven"))

    @property
    def sends(self) -> bool:
        return self.entry["frames_per_slot"] > 0

    @property
    def is_net(self) -> bool:
        """Whether its rates are what was delivered, after coordination took its time."""
        return self.scenario.channel.medium != "ideal"

    @property
    def counted(self) -> Floats:
        """Its rates without those that are left out, in one row."""
        return self.rates[~np.isnan(self.rates)]

    @property
    def crowded_out(self) -> int:
        """How many links had a rate, but none left after air time."""
        return count_starved(self.net_rates) - count_starved(self.rates)

    def estimate(self, key: str) -> Estimate | None:
        value, interval = self.entry[key], self.entry["intervals"][key]
        return None if value is None else Estimate(value, interval and tuple(interval))


class Measures:
    """Schemes are compared with `reference`: exhaustive search, or else a baseline, or else the first scheme.

    With traffic they are compared by throughput, because their rates are only capacities.
    """

    def __init__(self, results: Results) -> None:
        self.results = results
        self.scenario = results._checked
        self.key: str = results.summary["measure"]
        self.fair = self.key == "geomean_rate"
        self.net_key = "net_geomean_rate" if self.fair else "net_sum_rate"
        self.rate = "capacity" if self.scenario.traffic else "rate"
        """With traffic, a rate is what the slots with data could have carried."""
        self.noun = f"{'geometric-mean' if self.fair else 'sum'} {self.rate}"
        self.holder = "user" if self.scenario.has_cells else "link"
        """Whose the rates are."""
        self.mhz = self.scenario.radio.bandwidth_mhz
        looks = lines(results.schemes)
        self.outcomes = [self._outcome(name, looks[name]) for name in results.schemes]
        self.media = {each.scenario.channel.medium for each in self.outcomes}
        self.all_net = all(each.is_net or not each.sends for each in self.outcomes) and self.media != {
            "ideal"
        }
        """No rate of the run leaves out a cost."""
        reference = reference_of({each.name: each.measured for each in self.outcomes})
        self.reference = next((each for each in self.outcomes if each.measured is reference), None)

    def ratio(self, rates: Floats, others: Floats) -> Estimate | None:
        """The run's measure of the first rates over that of the others, paired by drop."""
        counted = partial(self.outcomes[0].measured.counted_in, self.key)
        return means.share(counted(rates), counted(others), self.key)

    @property
    def searches(self) -> bool:
        """Whether exhaustive search is the reference."""
        return bool(self.reference and self.reference.exhaustive)

    def share(self, outcome: SchemeOutcome, net: bool = False) -> Estimate | None:
        """Give the scheme's share of the reference, paired by drop."""
        if self.reference is None:
            return None
        if net:
            return self.ratio(outcome.net_rates, self.reference.rates)
        return outcome.measured.over(self.reference.measured, outcome.measured.lead)

    def _outcome(self, name: str, look: dict[str, Any]) -> SchemeOutcome:
        own, entry = measured(self.results, name), self.results.summary["schemes"][name]
        settings, utility = self.scenario.schemes[name], self._system_utility(own)
        return SchemeOutcome(name, settings, own.scenario, entry, look, own, own.overhead.net_rates, utility)

    def _system_utility(self, scheme: Measured) -> Floats:
        """With fixed weights, the mean of what each slot maximised. Otherwise sum_l w_l U(mean rate of l).

        Weights that follow the past differ from scheme to scheme, so the slots' own sums do not compare.
        """
        given = self.scenario.utility
        if given.over_time == "fixed":
            return scheme.by_slot("utility").mean(axis=1)
        utility = named_utility(given.kind, given.alpha, given.beta)
        return np.nansum(np.asarray(given.weights) * utility(scheme.rates), axis=1)
