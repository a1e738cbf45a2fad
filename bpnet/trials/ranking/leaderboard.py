"""All the runs of one case, and how they compare."""

from dataclasses import dataclass, field

from bpnet.model.arrays import Floats
from bpnet.protocols.reference import REFERENCE_ALGORITHMS
from bpnet.results.statistics import means
from bpnet.results.statistics.means import Estimate
from bpnet.trials.ranking.cases import Case
from bpnet.trials.ranking.playing import SchemeResult

REFERENCE_NAMES = tuple(rival.name for rival in REFERENCE_ALGORITHMS)


@dataclass
class Leaderboard:
    case: Case
    reference: Floats
    """[drops, users] rates, or [drops, 1] sum rates or loads, whose quality is 1."""
    runs: dict[str, list[SchemeResult]] = field(default_factory=dict)
    """For each protocol, by rising rounds."""
    refusals: dict[str, str] = field(default_factory=dict)
    accord: SchemeResult | None = None
    """On the ideal medium, with its defaults. Its bytes are the budget of the others."""

    def at(self, name: str, rounds: int) -> SchemeResult | None:
        return next((run for run in self.runs.get(name, ()) if run.scheme.rounds == rounds), None)

    def ratio(self, above: Floats, below: Floats) -> Estimate | None:
        """Of two sets of rates, on the drops that both played."""
        drops = min(len(above), len(below))
        return means.share(above[:drops], below[:drops], self.case.measure)

    def quality(self, run: SchemeResult) -> Estimate:
        return self.ratio(run.rates, self.reference) or Estimate(0.0, None)

    def best(self, runs: list[SchemeResult]) -> SchemeResult | None:
        """The first of those with the highest quality."""
        return max(runs, key=lambda run: round(self.quality(run).value, 9), default=None)

    def in_order(self, runs: list[SchemeResult]) -> list[SchemeResult]:
        """The best first. Each is held against the best of those with most drops, so easy drops lift none."""
        most = max((len(run.rates) for run in runs), default=0)
        anchor = self.best([run for run in runs if len(run.rates) == most])

        def share(run: SchemeResult) -> float:
            ratio = anchor and self.ratio(run.rates, anchor.rates)
            return round(ratio.value, 9) if ratio else 0.0

        return sorted(runs, key=share, reverse=True)
