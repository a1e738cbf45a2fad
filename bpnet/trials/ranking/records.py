"""A case's leaderboard as they go into `ranking.json` and `ranking.csv`."""

import math
from collections.abc import Iterator

from bpnet.results.statistics import means
from bpnet.trials.ranking import verdicts
from bpnet.trials.ranking.cases import HEAVIEST_LOAD
from bpnet.trials.ranking.leaderboard import Leaderboard
from bpnet.trials.ranking.playing import SchemeResult, Settings, spelt
from bpnet.trials.ranking.verdicts import Record, figure

_ENDS = ("", "_low", "_high")
_NET_FIGURES = ("delivered_mbps", "over_best_other", "coordination_ms")
COLUMNS = [
    *("case", "protocol", "rounds", "drops"),
    *(name + end for name in ("quality", "bytes", *_NET_FIGURES) for end in _ENDS),
    "settings",
]


def record(leaderboard: Leaderboard) -> Record:
    case = leaderboard.case
    runs = [run for runs in leaderboard.runs.values() for run in runs]
    if case.has_overhead:
        runs = leaderboard.in_order(runs)
    return {
        "medium": case.scenario.channel.medium,
        "measure": case.measure,
        "against": case.against,
        "drops": len(case.drops),
        "slots": case.world.slots,
        "runs": [
            _of_run(leaderboard, run) | (_net_figures(leaderboard, run, runs) if case.has_overhead else {})
            for run in runs
        ],
        "refusals": leaderboard.refusals,
        "rival": verdicts.rival(leaderboard),
        "annealing": [] if case.has_overhead else verdicts.annealing(leaderboard),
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
        **verdicts.describe(leaderboard, run),
        "ranked": run is (leaderboard.accord if by_default else leaderboard.best(leaderboard.runs[name])),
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
