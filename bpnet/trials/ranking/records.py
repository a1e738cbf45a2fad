"""A leaderboard goes into `ranking.json` and `ranking.csv`. `docs/ranking.md` describes their keys."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpnet.results.statistics import means
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.measured import count_starved
from bpnet.trials.ranking import measures
from bpnet.trials.ranking.cases import BASELINE, DELAY, HEAVIEST_LOAD
from bpnet.trials.ranking.leaderboard import LADDER, PEERS, Leaderboard
from bpnet.trials.ranking.playing import SchemeResult, Settings, spelt

Record = dict[str, Any]
_ENDS = ("", "_low", "_high")
_FIGURES = ("quality", "bytes", "delivered_mbps", "over_best_other", "coordination_ms")
_LATER_FIGURES = ("over_baseline", "mean_over_baseline", "delay_95_ms")
COLUMNS = [
    *("case", "protocol", "rounds", "drops", *(name + end for name in _FIGURES for end in _ENDS), "settings"),
    *("free", "longest_gap_ms", *(name + end for name in _LATER_FIGURES for end in _ENDS)),
]
SLACK = 1.1
"""A peer may overspend accord's bytes by this factor, as rounds cannot match them exactly."""
_BP = ("exact", "gaussian", "first-order")


def record(leaderboard: Leaderboard) -> Record:
    """Where coordination is paid for, the best run comes first, and the free schemes come last."""
    case, runs = leaderboard.case, [run for runs in leaderboard.runs.values() for run in runs]
    competing = leaderboard.in_order(run for run in runs if run.scheme.protocol)
    if case.medium != "ideal":
        runs = [*competing, *(run for run in runs if not run.scheme.protocol)]
    against, compared_with = case.against, case.compared_with
    if competing and not leaderboard.ratio(competing[0], leaderboard.reference):
        leaderboard.reference = competing[0]  # A ratio to a reference that starves links would mean nothing.
        against = compared_with = competing[0].scheme.name
    return {
        "medium": case.medium,
        "measure": case.measure,
        "against": against,
        "compared_with": compared_with,
        "seed": case.world.seed,
        "drops": len(case.drops),
        "slots": case.world.slots,
        "runs": [_of_run(leaderboard, run, competing) for run in runs],
        "refusals": leaderboard.refusals,
        "rival": rival(leaderboard),
        "annealing": annealing(leaderboard) if case.medium == "ideal" else [],
    }


def rows(ranking: Record) -> Iterator[list[object]]:
    for name, case in ranking["cases"].items():
        for run in case["runs"]:
            cells = {**run, "case": name, "settings": spelt(run["settings"])}
            for key in (*_FIGURES, *_LATER_FIGURES):
                each = run[key] or {"value": "", "interval": None}
                ends = [each["value"], *(each["interval"] or ("", ""))]
                cells.update(zip((key + end for end in _ENDS), ends, strict=True))
            yield [cells[column] for column in COLUMNS]


def _of_run(leaderboard: Leaderboard, run: SchemeResult, competing: list[SchemeResult]) -> Record:
    case, name, baseline = leaderboard.case, run.scheme.name, leaderboard.at(BASELINE, 0)
    other = next((each for each in competing if each.scheme.name != name), None)
    own, has_rates = measures.value(case, run), not case.scenario.traffic
    plain_mean = (
        has_rates and baseline and means.share(run.rates, baseline.rates[: len(run.rates)], "mean_sum_rate")
    )
    mhz = 1.0 if case.measure == HEAVIEST_LOAD else case.scenario.radio.bandwidth_mhz
    return {
        **_describe(leaderboard, run),
        "ranked": run is leaderboard.best(leaderboard.runs[name]),
        "free": run.scheme.protocol is None,
        "starved": count_starved(run.rates) if case.measure == "geomean_rate" else None,
        "options": _finite(run.scheme.options),
        "settings": _finite(run.settings),
        "delivered_mbps": None if case.measure == DELAY else _figure(own, mhz),
        "delay_95_ms": _figure(own) if case.measure == DELAY else None,
        "over_best_other": _figure(leaderboard.ratio(run, other)),
        "over_baseline": _figure(leaderboard.ratio(run, baseline)),
        "mean_over_baseline": _figure(plain_mean or None),
        "longest_gap_ms": float(run.longest_gap_ms.max()),
        "coordination_ms": _figure(means.mean(run.coordination_ms)),
    }


def _finite(settings: Settings) -> Record:
    """JSON has no infinity."""
    return {key: str(value) if value in (math.inf, -math.inf) else value for key, value in settings.items()}


def _figure(estimate: Estimate | None, unit: float = 1.0) -> Record | None:
    if estimate is None:
        return None
    return {
        "value": estimate.value * unit,
        "interval": estimate.interval and np.multiply(estimate.interval, unit).tolist(),
    }


def _describe(leaderboard: Leaderboard, run: SchemeResult) -> Record:
    return {
        "protocol": run.scheme.name,
        "rounds": run.scheme.rounds,
        "drops": len(run.rates),
        "quality": _figure(
            measures.ratio(leaderboard.case, run, leaderboard.reference) or Estimate(0.0, None)
        ),
        "bytes": _figure(means.mean(run.bytes)),
    }


def rival(leaderboard: Leaderboard) -> Record | None:
    """Describe the best run of any peer that costs no more bytes than accord."""
    if not (accord := leaderboard.accord):
        return None
    runs = (run for name in PEERS for run in leaderboard.runs.get(name, ()))
    peer = leaderboard.best(run for run in runs if run.bytes.mean() <= SLACK * accord.bytes.mean())
    if peer is None:
        return None
    return {**_describe(leaderboard, peer), "accord_over_it": _figure(leaderboard.ratio(accord, peer))}


def annealing(leaderboard: Leaderboard) -> list[Record]:
    """At each number of rounds, hold the best form of BP against `gibbs`, and find what `gibbs` needs."""
    records = []
    for rounds in LADDER:
        bp = leaderboard.best(run for name in _BP if (run := leaderboard.at(name, rounds)))
        if bp and (gibbs := leaderboard.at("gibbs", rounds)):
            ratios = ((run, leaderboard.ratio(bp, run)) for run in leaderboard.runs["gibbs"])
            match = next((run for run, ratio in ratios if ratio and ratio.value <= 1), None)
            verdict = {
                "over_gibbs": _figure(leaderboard.ratio(bp, gibbs)),
                "matched_by": match and _describe(leaderboard, match),
            }
            records.append(_describe(leaderboard, bp) | verdict)
    return records
