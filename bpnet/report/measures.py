"""The numbers of a report: what `summary.json` holds, and the paired comparisons that it does not."""

from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from bpnet.errors import InputError
from bpnet.model.arrays import Floats, Ints
from bpnet.model.utilities import named_utility
from bpnet.report.style import lines
from bpnet.results.reading.run import Results, judged_rates
from bpnet.results.statistics import means
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.rates import overhead_of, starved
from bpnet.scenario import schema

_BASELINES = ("exhaustive", "reuse-1", "serving-only")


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
    rates: Floats
    """[drops, links or users], like `net_rates`. NaN is a user that no station reaches."""
    net_rates: Floats
    utility: Floats
    """[drops] the system utility."""
    delivered: Ints | None
    """[drops] packets, if the scenario has traffic."""

    @property
    def centralised(self) -> bool:
        return "rounds" not in self.settings

    @property
    def exhaustive(self) -> bool:
        return self.settings.get("protocol") == "exhaustive"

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
    def starved(self) -> int:
        """How many links, over all drops, had no rate."""
        return starved(self.rates)

    @property
    def crowded_out(self) -> int:
        """How many more had none left after air time."""
        return starved(self.net_rates) - self.starved

    def estimate(self, key: str) -> Estimate | None:
        value, interval = self.entry[key], self.entry["intervals"][key]
        return None if value is None else Estimate(value, interval and tuple(interval))


class Measures:
    """Schemes are compared with `reference`: the optimum, or else a baseline, or else the first scheme.

    With traffic they are compared by throughput, because rates count service to empty queues.
    """

    def __init__(self, results: Results) -> None:
        self.results = results
        try:
            self.scenario = schema.Scenario.model_validate(results.scenario)
        except ValueError:
            raise InputError(
                f"{results.folder / 'scenario.toml'} is damaged. Restore it, or run the scenario again."
            ) from None
        self.key: str = results.summary["measure"]
        self.fair = self.key == "geomean_rate"
        self.net_key = "net_geomean_rate" if self.fair else "net_sum_rate"
        self.noun = "geometric-mean rate" if self.fair else "sum rate"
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
        usable = [each for each in self.outcomes if self._can_be_reference(each)]
        ranked = (each for name in _BASELINES for each in usable if each.settings.get("protocol") == name)
        self.reference = next(chain(ranked, usable), None) if len(self.outcomes) > 1 else None

    def is_a_yardstick(self, rates: Floats) -> bool:
        """A ratio to a geometric mean with over 1% of its rates at the floor would measure the floor."""
        rates = rates[~np.isnan(rates)]
        return bool(starved(rates) <= 0.01 * rates.size if self.fair else rates.any())

    def ratio(self, rates: Floats, others: Floats) -> Estimate | None:
        """The run's measure of the first rates over that of the others, paired by drop."""
        return means.share(rates, others, self.key)

    @property
    def has_optimum(self) -> bool:
        """Exhaustive search is the reference. With traffic it is no optimum: it looks one slot ahead."""
        return bool(self.reference and self.reference.exhaustive and not self.scenario.traffic)

    def share(self, outcome: SchemeOutcome, net: bool = False) -> Estimate | None:
        """Of the reference, paired by drop."""
        if self.reference is None:
            return None
        if outcome.delivered is not None and self.reference.delivered is not None:
            return means.ratio(outcome.delivered.astype(float), self.reference.delivered.astype(float))
        return self.ratio(outcome.net_rates if net else outcome.rates, self.reference.rates)

    def _can_be_reference(self, outcome: SchemeOutcome) -> bool:
        if outcome.delivered is not None:
            return bool(outcome.delivered.any())
        return self.is_a_yardstick(outcome.rates) or (outcome.exhaustive and bool(outcome.counted.any()))

    def _outcome(self, name: str, look: dict[str, Any]) -> SchemeOutcome:
        results, rates = self.results, judged_rates(self.results, name)
        net_rates = overhead_of(partial(results.array, name), self.scenario.of_scheme(name)).net_rates
        settings, entry = self.scenario.schemes[name], results.summary["schemes"][name]
        utility = self._system_utility(name, rates)
        delivered = results.array(name, "delivered").sum(axis=(1, 2)) if self.scenario.traffic else None
        return SchemeOutcome(
            name, settings, self.scenario.of_scheme(name), entry, look, rates, net_rates, utility, delivered
        )

    def _system_utility(self, name: str, rates: Floats) -> Floats:
        """With fixed weights, the mean of what each slot maximised. Otherwise sum_l w_l U(mean rate of l).

        Weights that follow the past differ from scheme to scheme, so the slots' own sums do not compare.
        """
        given = self.scenario.utility
        if given.over_time == "fixed":
            return self.results.array(name, "utility").mean(axis=1)
        utility = named_utility(given.kind, given.alpha, given.beta)
        return np.nansum(np.asarray(given.weights) * utility(rates), axis=1)
