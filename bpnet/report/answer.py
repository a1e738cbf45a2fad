"""The findings that open the report. A lead is claimed only where its paired interval excludes zero."""

from collections.abc import Callable
from typing import NamedTuple

from bpnet.report.measures import Measures, SchemeOutcome
from bpnet.report.tables import cells, number
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.measured import is_a_yardstick


class Finding(NamedTuple):
    question: str
    scheme: SchemeOutcome
    value: str
    unit: str
    detail: str


def findings(measures: Measures) -> list[Finding]:
    """The best of the schemes that run on the nodes; a central search only if the run has nothing else."""
    entrants = [each for each in measures.outcomes if not each.centralised] or measures.outcomes

    def best(
        question: str,
        key: str,
        unit: str,
        ratio: Callable[[SchemeOutcome, SchemeOutcome], Estimate | None],
        sign: int = 1,
    ) -> Finding:
        first, *others = sorted(entrants, key=lambda each: -sign * each.entry[key])
        scale = measures.mhz if key.endswith("rate") else 1.0
        detail = lead(ratio(first, others[0]), others[0].name) if others else ""
        return Finding(question, first, cells([first.estimate(key)], scale)[0].text, unit, detail)

    def rates(field: str) -> Callable[[SchemeOutcome, SchemeOutcome], Estimate | None]:
        def ratio(first: SchemeOutcome, second: SchemeOutcome) -> Estimate | None:
            above, below = getattr(first, field), getattr(second, field)
            return measures.ratio(above, below) if is_a_yardstick(below, measures.key) else None

        return ratio

    def of_traffic(question: str, key: str, unit: str, sign: int) -> Finding:
        return best(
            question, key, unit, lambda first, second: first.measured.over(second.measured, key), sign
        )

    if measures.scenario.traffic:
        delays = all(
            each.entry["mean_delay_ms"] is not None and not each.measured.starved for each in entrants
        )
        return [
            of_traffic("Highest throughput", "throughput_mbps", "Mbit/s", 1),
            *([of_traffic("Shortest mean delay", "mean_delay_ms", "ms", -1)] if delays else []),
            of_traffic("Shortest queues", "mean_backlog_packets", "packets waiting", -1),
        ]
    if measures.all_net:
        return [best(f"Highest delivered {measures.noun}", measures.key, "Mbit/s", rates("rates"))]
    return [
        best(f"Highest {measures.noun}", measures.key, "Mbit/s", rates("rates")),
        best("Highest net of air time", measures.net_key, "Mbit/s", rates("net_rates")),
    ]


def lead(ratio: Estimate | None, rival: str) -> str:
    """One sentence on a paired ratio to the runner-up."""
    if ratio is None:
        return f"Next is {rival}. Its results hold too many zeros for a ratio."
    if ratio.value == 1 and ratio.interval in (None, (1, 1)):
        return f"Level with {rival}."
    gap = f"{abs(ratio.value - 1):.1%} {'above' if ratio.value >= 1 else 'below'} {rival}"
    if ratio.interval is None:
        return f"{gap}, in this one drop."
    low, high = ratio.interval
    span = " to ".join(number(100 * (end - 1), 1) + "%" for end in (low, high))
    return f"{gap} (paired: {span})" + (": too close to call." if low <= 1 <= high else ".")


def worth(measures: Measures) -> tuple[SchemeOutcome, dict[str, list[SchemeOutcome]]] | None:
    """The best scheme that sends nothing, and the senders sorted by their net rate against its rate."""
    silent = [each for each in measures.outcomes if not (each.sends or each.centralised)]
    senders = [each for each in measures.outcomes if each.sends]
    if not (silent and senders) or measures.scenario.traffic:
        return None
    baseline = max(silent, key=lambda each: each.entry[measures.key])
    verdicts: dict[str, list[SchemeOutcome]] = {"Yes": [], "Too close to call": [], "No": []}
    for each in senders:
        ratio = measures.ratio(each.net_rates, baseline.rates)
        if ratio is None:
            verdict = "Yes" if (each.net_rates > 0).any() else "No"
        else:
            low, high = ratio.interval or (ratio.value, ratio.value)
            verdict = "Yes" if low > 1 else "No" if high <= 1 else "Too close to call"
        verdicts[verdict].append(each)
    return baseline, {verdict: schemes for verdict, schemes in verdicts.items() if schemes}
