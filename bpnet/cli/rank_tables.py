"""The tables of `bpnet rank`, from the content of `ranking.json`."""

import json
from typing import Any

from bpnet.cli.terminal import print_table, printable

Record = dict[str, Any]

_MEASURES = {
    "geomean_rate": "geometric-mean rate",
    "mean_sum_rate": "sum rate",
    "heaviest_load": "heaviest load on a link",
    "delay_percentile_95": "95th percentile of the delay",
}


def print_ranking(ranking: Record) -> None:
    with_overhead = {name: case for name, case in ranking["cases"].items() if case["medium"] != "ideal"}
    ideal = {name: case for name, case in ranking["cases"].items() if name not in with_overhead}
    _print_winners(with_overhead)
    for name, case in with_overhead.items():
        _print_with_overhead(name, case)
    if ideal:
        print("\nIn the cases below, coordination is free.")
    for name, case in ideal.items():
        _print_ideal(name, case)
    _print_rivals(ideal)
    _print_annealing(ideal)
    print("\nBrackets hold 95% intervals, paired by drop. Bytes are those of all nodes in one slot.")
    print("A ratio above 1 is better, also for a delay. A free scheme pays nothing, and does not compete.")


def _print_winners(cases: Record) -> None:
    rows = []
    for name, case in cases.items():
        if len(competing := [run for run in case["runs"] if not run["free"]]) > 1:
            first, second, *_ = competing
            delivered, lead = _result(first), _shown(first["over_best_other"])
            rows.append([name, first["protocol"], second["protocol"], delivered, lead])
    _section(
        "Who delivers most, once coordination is paid for",
        ["case", "first", "second", "result", "first over second"],
        rows,
        left=3,
    )


def _print_with_overhead(name: str, case: Record) -> None:
    ratios = {
        "quality": f"over\n{case['compared_with']}",
        "mean_over_baseline": "arithmetic mean,\nover reuse-1",
    }
    ratios = {key: title for key, title in ratios.items() if any(run[key] for run in case["runs"])}
    _section(
        f"{name}: {_MEASURES[case['measure']]}, in {case['drops']} drops of {case['slots']} slots",
        ["protocol", "result", *ratios.values(), "longest\ngap, ms"],
        [
            [_name(run), _result(run), *(_shown(run[key]) for key in ratios), f"{run['longest_gap_ms']:,g}"]
            for run in case["runs"]
        ],
    )
    for run in case["runs"]:
        remarks = [f"{key} = {json.dumps(value)}" for key, value in run["settings"].items()]
        remarks += [f"slow, so only {run['drops']} drops"] if run["drops"] < case["drops"] else []
        if remarks:
            print(printable(f"{run['protocol']}: {', '.join(remarks)}"))
    _print_remarks(case)


def _name(run: Record) -> str:
    return f"{run['protocol']}{' (free)' * run['free']}"


def _result(run: Record) -> str:
    delay = run["delay_95_ms"]
    return f"{delay['value']:,.1f} ms" if delay else f"{run['delivered_mbps']['value']:.2f} Mbit/s"


def _print_remarks(case: Record) -> None:
    for run in case["runs"]:
        if run["ranked"] and run["starved"]:
            print(
                printable(f"'{run['protocol']}' starved {run['starved']:,} link(s), which decides its mean.")
            )
    for name, reason in case["refusals"].items():
        print(printable(reason if f"'{name}'" in reason else f"{name}: {reason}"))


def _print_ideal(name: str, case: Record) -> None:
    runs = sorted((run for run in case["runs"] if run["ranked"]), key=lambda run: -run["quality"]["value"])
    _section(
        f"{name}: {case['drops']} drops of {case['slots']} slot(s), each at its best rounds",
        ["protocol", f"share of {case['compared_with']}", "rounds", "bytes", "drops"],
        [[_name(run), _shown(run["quality"]), *_cost(run), run["drops"]] for run in runs],
    )
    _print_remarks(case)


def _print_rivals(cases: Record) -> None:
    _section(
        "The best peer with as many bytes as accord, in any number of rounds",
        ["case", "peer", "rounds", "bytes", "accord over it"],
        [
            [name, rival["protocol"], *_cost(rival), _shown(rival["accord_over_it"])]
            for name, case in cases.items()
            if (rival := case["rival"])
        ],
        left=2,
    )


def _print_annealing(cases: Record) -> None:
    _section(
        "Belief propagation against annealing",
        [
            "case",
            "best BP",
            "rounds",
            "bytes",
            "over gibbs in\nas many rounds",
            "gibbs matches\nit in rounds",
            "bytes",
        ],
        [
            [name, bp["protocol"], *_cost(bp), _shown(bp["over_gibbs"]), *_cost(bp["matched_by"])]
            for name, case in cases.items()
            for bp in case["annealing"]
        ],
        left=2,
    )


def _section(title: str, header: list[str], rows: list[list[Any]], left: int = 1) -> None:
    if rows:
        print(f"\n{title}")
        print_table(header, rows, left)


def _cost(run: Record | None) -> list[str]:
    return [str(run["rounds"]), f"{run['bytes']['value']:,.0f}"] if run else ["never", "-"]


def _shown(figure: Record | None) -> str:
    if figure is None:
        return "-"
    interval = figure["interval"]
    return f"{figure['value']:.3f}" + (f" [{interval[0]:.3f}, {interval[1]:.3f}]" if interval else "")
