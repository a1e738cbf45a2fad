"""What `bpnet run` prints when it is done."""

from typing import TYPE_CHECKING, Any

from bpnet.cli.terminal import NOT_COUNTED, print_table

if TYPE_CHECKING:
    from bpnet.results.reading.run import Results

_TRAFFIC = {
    "offered_mbps": "offered\nMbit/s",
    "throughput_mbps": "throughput\nMbit/s",
    "mean_backlog_packets": "mean backlog\npackets",
    "final_backlog_packets": "final backlog\npackets",
    "mean_delay_ms": "mean delay\nms",
}


def print_summary(summary: dict[str, Any], scenario: dict[str, Any]) -> None:
    runtime, entries = summary["runtime"], summary["schemes"]
    where = f"{runtime['actors']} Ray actors" if runtime["backend"] == "ray" else "one process"
    size = f"{summary['links']} " + (
        f"cell(s), {summary['users']} user(s)" if "users" in summary else "link(s)"
    )
    print(f"\n{summary['title']}")
    print(f"{size}, {scenario['drops']} drop(s) of {scenario['slots']} slot(s), on {where}\n")
    media = {name: _medium(scenario, name) for name in entries}
    for net, columns in ((False, _estimated), (True, _net_of_overhead)):
        rows = [columns(summary, scenario, name) for name in entries if (media[name] != "ideal") == net]
        if rows:
            print_table(list(rows[0]), [list(row.values()) for row in rows])
            print()
    if "users" in summary:
        _print_users(summary, scenario)
    if "traffic" in scenario:
        print_table(
            ["scheme", *_TRAFFIC.values()],
            [[name, *(_figure(entry[key], ",.1f") for key in _TRAFFIC)] for name, entry in entries.items()],
        )
        print()
    if runtime["recoveries"]:
        print(f"The run recovered {runtime['recoveries']} time(s) from the death of an actor.")


def _print_users(summary: dict[str, Any], scenario: dict[str, Any]) -> None:
    from bpnet.results.statistics.rates import unreached_warnings

    mhz, rows = scenario["radio"]["bandwidth_mhz"], []
    for name, entry in summary["schemes"].items():
        rates = entry["percentiles"]["5"], entry["percentiles"]["50"], entry["mean_user_rate"]
        rows.append([name, *(f"{rate * mhz:.2f}" for rate in rates)])
    print_table(["scheme", "users' 5th percentile\nMbit/s", "median\nMbit/s", "mean\nMbit/s"], rows)
    print(*unreached_warnings(summary, scenario["drops"]), "", sep="\n")


def print_starved(results: "Results") -> None:
    """A few zeros decide a geometric mean, which the table alone would not show."""
    from bpnet.results.reading.run import judged_rates
    from bpnet.results.statistics.rates import starved

    if results.summary["measure"] != "geomean_rate" or "traffic" in results.scenario:
        return
    who = "user(s)" if "users" in results.summary else "link(s)"
    for name in results.schemes:
        if count := starved(judged_rates(results, name)):
            print(f"Note: {name} left {count:,} {who} no rate for a whole drop, so its geomean is low.")


def _estimated(summary: dict[str, Any], scenario: dict[str, Any], name: str) -> dict[str, object]:
    """On the ideal medium, air time is taken off after the run."""
    entry, mhz, central = (
        summary["schemes"][name],
        scenario["radio"]["bandwidth_mhz"],
        _is_central(scenario, name),
    )
    rate, fair = entry[summary["measure"]], summary["measure"] == "geomean_rate"
    return {
        "scheme": name,
        "rounds": entry["rounds"],
        f"{'geomean' if fair else 'sum rate'}\nbit/s/Hz": f"{rate:.3f}",
        "\nMbit/s": f"{rate * mhz:.2f}",
        "of\noptimum": _figure(entry["share_of_optimum"], ".3f"),
        "frames\na slot": "-" if central else f"{entry['frames_per_slot']:,.0f}",
        "bytes\na slot": NOT_COUNTED if central else f"{entry['bytes_per_slot']:,.0f}",
        "air\ntime": "-" if central else f"{entry['air_share']:.1%}",
        "net\nMbit/s": f"{entry['net_geomean_rate' if fair else 'net_sum_rate'] * mhz:.2f}",
    }


def _net_of_overhead(summary: dict[str, Any], scenario: dict[str, Any], name: str) -> dict[str, object]:
    """On the air and on a backhaul, rates are what was delivered."""
    entry, mhz = summary["schemes"][name], scenario["radio"]["bandwidth_mhz"]
    due, sends = entry["messages"]["due"], entry["rounds"] > 0
    mean = "geomean" if summary["measure"] == "geomean_rate" else "sum rate"
    return {
        "scheme": name,
        "rounds": entry["rounds"] if sends else "bound" if _is_central(scenario, name) else "baseline",
        "hold\nslots": entry["hold_slots"] if sends else "-",
        f"delivered\n{mean}\nMbit/s": f"{entry[summary['measure']] * mhz:.2f}",
        "of\noptimum": _figure(entry["share_of_optimum"], ".3f"),
        "takes\nms": f"{entry['coordination_ms']:.3f}" if sends else "-",
        "air\ntime": f"{entry['air_share']:.1%}" if sends else "-",
        "too\nweak": f"{entry['too_weak'] / due:.1%}" if due else "-",
        "colli-\nded": f"{entry['collided'] / due:.1%}" if due else "-",
    }


def _medium(scenario: dict[str, Any], scheme: str) -> str:
    overrides = scenario["schemes"][scheme].get("channel")
    return {**scenario["channel"], **(overrides if isinstance(overrides, dict) else {})}.get(
        "medium", "ideal"
    )


def _is_central(scenario: dict[str, Any], scheme: str) -> bool:
    """A search has no nodes, and so no rounds."""
    return "rounds" not in scenario["schemes"][scheme]


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
