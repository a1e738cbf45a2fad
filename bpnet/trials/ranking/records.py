"""A leaderboard goes into `ranking.json` and `ranking.csv`, with the verdicts on accord and on annealing."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from bpnet.results.statistics import means
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.measured import count_starved
from bpnet.trials.ranking.best_settings import BP, BP_ROUNDS
from bpnet.trials.ranking.cases import HEAVIEST_LOAD
from bpnet.trials.ranking.leaderboard import REFERENCE_NAMES, Leaderboard
from bpnet.trials.ranking.playing import SchemeResult, Settings, spelt

_ENDS = ("", "_low", "_high")
_NET_FIGURES = ("delivered_mbps", "over_best_other", "coordination_ms")
COLUMNS = [
    *("case", "protocol", "rounds", "drops"),
    *(name + end for name in ("quality", "bytes", *_NET_FIGURES) for end in _ENDS),
    "settings",
]
Record = dict[str, Any]

SLACK = 1.1
"""A reference algorithm may overspend accord's bytes by this factor, as rounds cannot match them exactly."""
_SHARES = {
    "femto-onoff": 0.99,
    "femto-subbands": 0.98,
    "femto-beams": 0.99,
    "femto-lossy": 0.95,
    "d2d-50": 1.03,
    "dense-10": 0.98,
    "dense-20": 0.96,
}


def record(leaderboard: Leaderboard) -> Record:
    case = leaderboard.case
    runs = [run for runs in leaderboard.runs.values() for run in runs]
    if case.has_overhead:
        runs = leaderboard.in_order(runs)
    return {
        "medium": case.scenario.channel.medium,
        "measure": case.measure,
        "against": case.against,
        "compared_with": case.compared_with,
        "drops": len(case.drops),
        "slots": case.world.slots,
        "runs": [
            _of_run(leaderboard, run) | (_net_figures(leaderboard, run, runs) if case.has_overhead else {})
            for run in runs
        ],
        "refusals": leaderboard.refusals,
        "rival": rival(leaderboard),
        "annealing": [] if case.has_overhead else annealing(leaderboard),
    }


def rows(ranking: Record) -> Iterator[list[object]]:
    for name, case in ranking["cases"].items():
        for run in case["runs"]:
            row = [name, run["protocol"], run["rounds"], run["drops"]]
            for key in ("quality", "bytes", *_NET_FIGURES):
                each = run.get(key) or {"value": "", "interval": None}
                row += [each["value"], *(each["interval"] or ("", ""))]
            yield [*row, spelt(run["settings"])]


def _of_run(leaderboard: Leaderboard, run: SchemeResult) -> Record:
    name = run.scheme.name
    by_default = name == "accord" and not leaderboard.case.has_overhead
    return {
        **describe(leaderboard, run),
        "ranked": run is (leaderboard.accord if by_default else leaderboard.best(leaderboard.runs[name])),
        "starved": count_starved(run.rates) if leaderboard.case.measure == "geomean_rate" else None,
        "options": _finite(run.scheme.options),
        "settings": _finite(run.settings),
    }


def _net_figures(leaderboard: Leaderboard, run: SchemeResult, in_order: list[SchemeResult]) -> Record:
    case, other = leaderboard.case, next((each for each in in_order if each is not run), None)
    if case.measure == HEAVIEST_LOAD:
        delivered = means.sum_rate(run.rates)
    else:
        delivered = means.mean(means.mean_logs(run.rates) + math.log(case.scenario.radio.bandwidth_mhz)).exp()
    return {
        "delivered_mbps": figure(delivered),
        "over_best_other": other and figure(leaderboard.ratio(run.rates, other.rates)),
        "coordination_ms": figure(means.mean(run.coordination_ms)),
    }


def _finite(settings: Settings) -> Record:
    """JSON has no infinity."""
    return {key: str(value) if value in (math.inf, -math.inf) else value for key, value in settings.items()}


def figure(estimate: Estimate | None) -> Record | None:
    return estimate and {"value": estimate.value, "interval": estimate.interval}


def describe(leaderboard: Leaderboard, run: SchemeResult) -> Record:
    return {
        "protocol": run.scheme.name,
        "rounds": run.scheme.rounds,
        "drops": len(run.rates),
        "quality": figure(leaderboard.quality(run)),
        "bytes": figure(means.mean(run.bytes)),
    }


def best_reference(leaderboard: Leaderboard) -> SchemeResult | None:
    """Give the best run of any reference algorithm that costs no more bytes than accord."""
    if not leaderboard.accord:
        return None
    limit = SLACK * leaderboard.accord.bytes.mean()
    runs = [run for name in REFERENCE_NAMES for run in leaderboard.runs.get(name, ())]
    return leaderboard.best([run for run in runs if run.bytes.mean() <= limit])


def rival(leaderboard: Leaderboard) -> Record | None:
    accord, rival = leaderboard.accord, best_reference(leaderboard)
    if not (accord and rival):
        return None
    return {
        **describe(leaderboard, rival),
        "accord_over_it": figure(leaderboard.ratio(accord.rates, rival.rates)),
    }


def annealing(leaderboard: Leaderboard) -> list[Record]:
    """At each number of rounds, the best form of BP against `gibbs`, and what `gibbs` needs to match it."""
    records = []
    for rounds in BP_ROUNDS:
        bp = leaderboard.best([run for name in BP if (run := leaderboard.at(name, rounds))])
        if bp and (gibbs := leaderboard.at("gibbs", rounds)):
            ratios = ((run, leaderboard.ratio(bp.rates, run.rates)) for run in leaderboard.runs["gibbs"])
            match = next((run for run, ratio in ratios if ratio and ratio.value <= 1), None)
            records.append(
                {
                    **describe(leaderboard, bp),
                    "over_gibbs": figure(leaderboard.ratio(bp.rates, gibbs.rates)),
                    "matched_by": match and describe(leaderboard, match),
                }
            )
    return records


def targets(leaderboards: Mapping[str, Leaderboard]) -> list[Record]:
    """Those that the runs allow to be measured."""
    records = []
    for name, leaderboard in leaderboards.items():
        for what, goal, measured in _measured(leaderboard):
            if measured:
                low, high = measured.interval or (-float("inf"), float("inf"))
                verdict = "pass" if measured.value >= goal else "miss"
                records.append(
                    {
                        "case": name,
                        "what": what,
                        "at_least": goal,
                        "measured": figure(measured),
                        "verdict": verdict,
                        "certain": low >= goal or high < goal,
                    }
                )
    return records


def _measured(leaderboard: Leaderboard) -> Iterator[tuple[str, float, Estimate | None]]:
    case, accord = leaderboard.case, leaderboard.accord
    if not accord:
        return
    if case.name in _SHARES:
        yield f"share of {case.compared_with}", _SHARES[case.name], leaderboard.quality(accord)
    if case.name == "femto-onoff" and (short := leaderboard.at("accord", 4)):
        yield "that share in 4 rounds", 0.95, leaderboard.quality(short)
        if gaussian := leaderboard.at("gaussian", 4):
            yield (
                "gaussian's bytes over its own, in 4 rounds",
                1.0,
                means.ratio(gaussian.bytes, short.bytes),
            )
    if (
        case.name == "d2d-50"
        and set(REFERENCE_NAMES) <= set(leaderboard.runs)
        and (rival := best_reference(leaderboard))
    ):
        yield "over the best peer with as many bytes", 1.0, leaderboard.ratio(accord.rates, rival.rates)
    if case.name == "four-link":
        yield "weighted sum rate", 4.65, means.sum_rate(accord.rates)
    if case.name == "twins":
        alone = (accord.rates > 0).sum(axis=1) == 1
        yield "share of runs in which exactly one transmits", 1.0, means.mean(alone.astype(float))
