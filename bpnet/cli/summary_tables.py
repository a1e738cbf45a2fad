"""These are the tables that `bpnet run` prints when it is done."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bpnet.cli.terminal import NOT_COUNTED, print_table
from bpnet.results.reading.run import Results, is_baseline, measured
from bpnet.results.statistics import means
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.measured import Measured, reference_of

Row = dict[str, object]
"""Cells by their column's heading."""


def print_summary(results: Results) -> None:
    summary, schemes = results.summary, {name: measured(results, name) for name in results.schemes}
    scenario, runtime, reference = (
        schemes[results.schemes[0]].scenario,
        summary["runtime"],
        reference_of(schemes),
    )
    where = f"{runtime['actors']} Ray actors" if runtime["backend"] == "ray" else "one process"
    size = f"{summary['links']} " + (
        f"cell(s), {summary['users']} user(s)" if scenario.has_cells else "link(s)"
    )
    warmup = f", of which {scenario.warmup_slots} warm up" if scenario.warmup_slots else ""
    print(f"\n{summary['title']}")
    print(f"{size}, {scenario.drops} drop(s) of {scenario.slots} slot(s){warmup}, on {where}\n")

    def table(columns: Callable[[Measured, dict[str, Any]], Row], ideal: bool | None = None) -> None:
        rows = [
            {"scheme": name, **columns(each, summary["schemes"][name])}
            for name, each in schemes.items()
            if ideal in (None, each.scenario.channel.medium == "ideal")
        ]
        if rows:
            print_table(list(rows[0]), [list(row.values()) for row in rows])
            print()

    if scenario.traffic:
        table(_traffic)
        print("A capacity is what the slots with data could have carried. Slots without data count as zero.")
    table(_estimated, ideal=True)
    table(_net_of_overhead, ideal=False)
    if scenario.has_cells:
        table(_users)
    if reference:
        searches = reference.protocol == "exhaustive"
        print(f"Over {reference.name}{f' ({scenario.search_name})' * searches}, with paired 95% intervals:")
        estimated = any(each.scenario.channel.medium == "ideal" for each in schemes.values())
        table(lambda each, entry: _ratios(each, reference, estimated))
    if runtime["recoveries"]:
        print(f"The run recovered {runtime['recoveries']} time(s) from the death of an actor.")


def _traffic(scheme: Measured, entry: dict[str, Any]) -> Row:
    items = "files" if scheme.scenario.traffic and scheme.scenario.traffic.file_kb else "packets"
    headings = {
        "throughput_mbps": "throughput\nMbit/s",
        "offered_mbps": "offered\nMbit/s",
        "mean_delay_ms": "packets'\nmean delay\nms",
        "95": f"{items}'\n95% delay\nms",
        "mean_backlog_packets": "mean\nbacklog\npackets",
        "final_backlog_packets": "final\nbacklog\npackets",
    }
    figures = entry | entry.get("delay_percentiles_ms", {})
    row: Row = {heading: _figure(figures.get(key), ",.1f") for key, heading in headings.items()}
    return row | {"still\nqueued": _figure(entry.get("unfinished_share"), ".1%")}


def _estimated(scheme: Measured, entry: dict[str, Any]) -> Row:
    """On the ideal medium, air time is taken off after the run."""
    scenario, central = scheme.scenario, _is_central(scheme)
    rate, mhz = entry[scenario.measure], scenario.radio.bandwidth_mhz
    net = entry["net_geomean_rate" if scenario.measure == "geomean_rate" else "net_sum_rate"]
    return {
        "rounds": _rounds(entry),
        f"{_mean(scheme)}\nbit/s/Hz": f"{rate:.3f}",
        "\nMbit/s": f"{rate * mhz:.2f}",
        "frames\na slot": "-" if central else f"{entry['frames_per_slot']:,.0f}",
        "bytes\na slot": NOT_COUNTED if central else f"{entry['bytes_per_slot']:,.0f}",
        "air\ntime": "-" if central else f"{entry['air_share']:.1%}",
        "net\ncapacity\nMbit/s" if scenario.traffic else "net\nMbit/s": f"{net * mhz:.2f}",
    }


def _net_of_overhead(scheme: Measured, entry: dict[str, Any]) -> Row:
    """On the air and on a backhaul, coordination has taken its time out of every rate."""
    scenario, due, has_rounds = scheme.scenario, entry["messages"]["due"], entry["rounds"] > 0
    sends = has_rounds or entry.get("event_driven")
    heading = _mean(scheme) if scenario.traffic else f"delivered\n{_mean(scheme)}"
    role = "central" if _is_central(scheme) else "baseline" if is_baseline(scheme) else None
    return {
        "rounds": _rounds(entry) if sends or not role else role,
        "hold\nslots": entry["hold_slots"] if has_rounds else "-",
        f"{heading}\nMbit/s": f"{entry[scenario.measure] * scenario.radio.bandwidth_mhz:.2f}",
        "takes\nms": f"{entry['coordination_ms']:.3f}" if has_rounds else "-",
        "air\ntime": f"{entry['air_share']:.1%}" if sends else "-",
        "too\nweak": f"{entry['too_weak'] / due:.1%}" if due else "-",
        "colli-\nded": f"{entry['collided'] / due:.1%}" if due else "-",
    }


def _rounds(entry: dict[str, Any]) -> object:
    return "events" if entry.get("event_driven") else entry["rounds"]


def _users(scheme: Measured, entry: dict[str, Any]) -> Row:
    noun, mbps = "rate", scheme.rates * scheme.scenario.radio.bandwidth_mhz
    if scheme.scenario.traffic:
        noun, mbps = "throughput", np.where(np.isnan(mbps), np.nan, scheme.mbps("delivered"))
    figures = *np.nanpercentile(mbps, [5, 50]), np.nanmean(mbps)
    headings = f"users' {noun}\n5th percentile", "median", "mean"
    return {f"{heading}\nMbit/s": f"{each:.2f}" for heading, each in zip(headings, figures, strict=True)}


def _ratios(scheme: Measured, reference: Measured, estimated: bool) -> Row:
    """Where air time is only `estimated`, a ratio before it would leave out a cost."""
    if scheme.scenario.traffic:
        headings = {
            "throughput_mbps": "throughput",
            "mean_delay_ms": "mean delay",
            "delay_percentile_95": "95% delay",
        }
        return {heading: _ratio(scheme.over(reference, key)) for key, heading in headings.items()}
    row: Row = {_mean(scheme): _ratio(scheme.over(reference, scheme.lead))}
    if estimated:
        above, below = (each.counted_in(scheme.lead, each.overhead.net_rates) for each in (scheme, reference))
        row["net of air time"] = _ratio(means.share(above, below, scheme.lead))
    return row


def _ratio(ratio: Estimate | None) -> str:
    if ratio is None:
        return "-"
    ends = ratio.interval or (ratio.value, ratio.value)
    return f"{ratio.value:.3f}" + ("" if ends[0] == ends[1] else f" [{max(ends[0], 0):.3f}, {ends[1]:.3f}]")


def _mean(scheme: Measured) -> str:
    fair = scheme.scenario.measure == "geomean_rate"
    if scheme.scenario.traffic:
        return f"{'geomean' if fair else 'sum'}\ncapacity"
    return "geomean" if fair else "sum rate"


def _is_central(scheme: Measured) -> bool:
    """A search has no nodes, and so no rounds."""
    return "rounds" not in scheme.scenario.schemes[scheme.name]


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
