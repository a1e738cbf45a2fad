"""The tables of `bpnet rank`, from the content of `ranking.json`."""

from typing import Any

from bpnet.cli.terminal import print_table, printable

Record = dict[str, Any]

_SEARCHED = {
    "channel.every_slots": "period",
    "channel.precision_bits": "bits",
    "airtime.control_mbps": "control\nMbit/s",
}
_MEASURES = {"geomean_rate": "geometric-mean rate", "heaviest_load": "heaviest load on a link"}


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
    _print_targets(ranking["targets"])
    print("\nBrackets hold 95% intervals, paired by drop. Bytes are those of all nodes in one slot.")


def _print_winners(cases: Record) -> None:
    rows = []
    for name, case in cases.items():
        if len(case["runs"]) > 1:
            first, second, *_ = case["runs"]
            delivered, lead = _mbps(first), _shown(first["over_best_other"])
            rows.append([name, first["protocol"], second["protocol"], delivered, lead])
    _section(
        "Who delivers most, once coordination is paid for",
        ["case", "first", "second", "Mbit/s", "first over second"],
        rows,
        left=3,
    )


def _print_with_overhead(name: str, case: Record) -> None:
    runs = case["runs"]
    searched = {key: title for key, title in _SEARCHED.items() if any(key in run["settings"] for run in runs)}
    _section(
        f"{name}: {_MEASURES[case['measure']]}, in {case['drops']} drops of {case['slots']} slots",
        [
            "protocol",
            "Mbit/s",
            f"over\n{case['compared_with']}",
            "over the\nbest other",
            "rounds",
            *searched.values(),
        ],
        [
            [
                run["protocol"],
                _mbps(run),
                f"{run['quality']['value']:.3f}",
                _shown(run["over_best_other"]),
                run["rounds"],
                *(run["settings"].get(key, "-") for key in searched),
            ]
            for run in runs
        ],
    )
    for run in runs:
        remarks = [f"{key} = {value}" for key, value in run["settings"].items() if key in run["options"]]
        remarks += [f"slow, so only {run['drops']} drops"] if run["drops"] < case["drops"] else []
        if remarks:
            print(printable(f"{run['protocol']}: {', '.join(remarks)}"))
    _print_remarks(case)


def _mbps(run: Record) -> str:
    return f"{run['delivered_mbps']['value']:.2f}"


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
        f"{name}: {case['drops']} drops of {case['slots']} slot(s); accord's default, the others' best",
        ["protocol", f"share of {case['compared_with']}", "rounds", "bytes", "drops"],
        [[run["protocol"], _shown(run["quality"]), *_cost(run), run["drops"]] for run in runs],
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


def _print_targets(targets: list[Record]) -> None:
    _section(
        "The targets of accord",
        ["case", "what", "at least", "measured", "verdict"],
        [
            [
                target["case"],
                target["what"],
                f"{target['at_least']:g}",
                _shown(target["measured"]),
                target["verdict"] + ("" if target["certain"] else ", within error"),
            ]
            for target in targets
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
