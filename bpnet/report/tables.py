"""The report's tables, as text that the template only lays out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bpnet.model.utilities import RATE_FLOOR
from bpnet.report.measures import Measures
from bpnet.results.reading.run import is_baseline
from bpnet.results.statistics import means
from bpnet.results.statistics.means import Estimate


class TableCell(NamedTuple):
    text: str
    interval: str = ""
    bar: float | None = None
    """From 0 to 1."""


_BLANK = TableCell("\N{EN DASH}")


class Column(NamedTuple):
    title: str
    unit: str
    cells: list[TableCell]


def number(value: float, digits: int) -> str:
    text = f"{value:z,.{digits}f}" if abs(value) < 1e10 else f"{value:.2e}"
    return text.replace("-", "\N{MINUS SIGN}")


def cells(
    estimates: Sequence[Estimate | None], scale: float = 1.0, digits: int | None = None, least: float = 0.0
) -> list[TableCell]:
    """With the same decimals throughout: by default, at least three figures of the largest value.

    An interval stops at `least`, which the quantity cannot pass.
    """
    top = max((abs(each.value * scale) for each in estimates if each), default=0.0)
    if digits is None:
        digits = min(max(2 - math.floor(math.log10(top)), 1 if top < 1000 else 0), 6) if top else 0
    return [_cell(each, scale, digits, least) if each else _BLANK for each in estimates]


def _cell(estimate: Estimate, scale: float, digits: int, least: float) -> TableCell:
    ends = [number(max(end, least) * scale, digits) for end in estimate.interval or ()]
    return TableCell(number(estimate.value * scale, digits), " to ".join(ends) if len(set(ends)) == 2 else "")


def _column(
    measures: Measures, title: str, unit: str, key: str, scale: float = 1.0, digits: int | None = None
) -> Column:
    return Column(title, unit, cells([each.estimate(key) for each in measures.outcomes], scale, digits))


def _plain(title: str, unit: str, values: Sequence[float], digits: int | None = None) -> Column:
    return Column(title, unit, cells([Estimate(value, None) for value in values], digits=digits))


def _with_bars(measures: Measures, title: str, key: str, scale: float, top: float) -> Column:
    """`top` is the value of a full bar. If even that is near the floor of the rates, no bar is drawn."""
    column = _column(measures, title, "Mbit/s", key, scale)
    bars = (each.entry[key] / top if top > 1e3 * RATE_FLOOR else 0.0 for each in measures.outcomes)
    return column._replace(cells=[c._replace(bar=bar) for c, bar in zip(column.cells, bars, strict=True)])


def _on_nodes(measures: Measures, column: Column) -> Column:
    """A centralised search needs every gain in one place. That is not counted, which is not to say free."""
    pairs = zip(measures.outcomes, column.cells, strict=True)
    return column._replace(cells=[_BLANK if each.centralised else cell for each, cell in pairs])


def _of_rounds(measures: Measures, column: Column) -> Column:
    """An event-driven scheme has no rounds, and a 0 would say that it is free."""
    pairs = zip(measures.outcomes, column.cells, strict=True)
    return column._replace(cells=[_BLANK if each.is_event_driven else cell for each, cell in pairs])


def _shares(measures: Measures) -> list[Column]:
    if measures.reference is None:
        return []
    title = (
        f"Share of {measures.scenario.search_name}"
        if measures.searches
        else f"Against {measures.reference.name}"
    )
    return [Column(title, "%, paired", cells([measures.share(each) for each in measures.outcomes], 100, 1))]


def answer_table(measures: Measures) -> list[Column]:
    outcomes = measures.outcomes
    top = max(each.entry[measures.key] for each in outcomes)
    title = (
        f"Delivered {measures.noun}"
        if measures.all_net and not measures.scenario.traffic
        else measures.noun.capitalize()
    )
    columns = [_with_bars(measures, title, measures.key, measures.mhz, top)]
    columns += [] if measures.scenario.traffic else _shares(measures)
    costs = [
        _of_rounds(
            measures, _plain("Rounds", "a coordination", [each.entry["rounds"] for each in outcomes], 0)
        ),
        _column(measures, "Frames", "a slot", "frames_per_slot", digits=0),
        _column(measures, "Bytes", "a slot", "bytes_per_slot", digits=0),
        _column(measures, "Air time", "% of the time", "air_share", 100, 1),
    ]
    if not measures.all_net:
        costs.append(_with_bars(measures, "Net of air time", measures.net_key, measures.mhz, top))
    return columns + [_on_nodes(measures, column) for column in costs]


def time_table(measures: Measures) -> list[Column]:
    """What each scheme's coordination took. A baseline or a central search pays nothing."""
    outcomes = measures.outcomes

    def share_of_due(key: str) -> list[float]:
        return [100 * each.entry[key] / max(each.entry["messages"]["due"], 1) for each in outcomes]

    columns = [
        _of_rounds(measures, _column(measures, "Coordination", "ms", "coordination_ms", digits=3)),
        _of_rounds(measures, _plain("Period", "slots", [each.entry["hold_slots"] for each in outcomes], 0)),
        _plain("Numbers", "bits each", [each.scenario.channel.precision_bits for each in outcomes], 0),
    ]
    if "air" in measures.media:
        columns += [
            _plain("Control rate", "Mbit/s", [each.scenario.airtime.control_mbps for each in outcomes]),
            _plain("Too weak", "% of deliveries", share_of_due("too_weak"), 1),
            _plain("Collided", "% of deliveries", share_of_due("collided"), 1),
            _of_rounds(
                measures, _plain("Overruns", "periods", [each.entry["overruns"] for each in outcomes], 0)
            ),
        ]
    kinds = [
        each.scenario.channel.medium
        if each.entry["rounds"] or each.is_event_driven
        else "central"
        if each.centralised
        else "baseline"
        if is_baseline(each.measured)
        else "no frames"
        for each in outcomes
    ]
    charged = [each.is_net and (each.entry["rounds"] or each.is_event_driven) for each in outcomes]
    return [
        Column("Medium", "or role", list(map(TableCell, kinds))),
        *(
            column._replace(
                cells=[cell if is_net else _BLANK for cell, is_net in zip(column.cells, charged, strict=True)]
            )
            for column in columns
        ),
    ]


def rates_table(measures: Measures) -> list[Column]:
    outcomes, unit = measures.outcomes, "bit/s/Hz"
    return [
        _column(measures, "Geometric mean", unit, "geomean_rate"),
        _column(measures, "Sum", unit, "mean_sum_rate"),
        _plain("Harmonic mean", unit, [each.entry["harmonic_mean_rate"] for each in outcomes]),
        *(
            _plain(title, unit, [each.entry["percentiles"][key] for each in outcomes])
            for title, key in (("5th percentile", "5"), ("20th percentile", "20"), ("Median", "50"))
        ),
        _plain(
            "No rate",
            f"of {outcomes[0].counted.size:,} {measures.holder}s",
            [each.measured.starved for each in outcomes],
            0,
        ),
        *(
            [_plain("Longest gap", "ms", [each.entry["longest_gap_ms"]["max"] for each in outcomes], 0)]
            if all("longest_gap_ms" in each.entry for each in outcomes)
            else []
        ),
        Column(
            "System utility",
            "a drop",
            cells([means.mean(each.utility) for each in outcomes], least=-math.inf),
        ),
    ]


def delay_table(measures: Measures) -> list[Column]:
    """Give the tail of the delay, which a folder from an earlier version lacks."""
    entries = [each.entry for each in measures.outcomes]

    def percentile(title: str, level: str) -> Column:
        pairs = (
            (e["delay_percentiles_ms"][level], e["intervals"][f"delay_percentile_{level}"]) for e in entries
        )
        estimates = [
            None if value is None else Estimate(value, ends and tuple(ends)) for value, ends in pairs
        ]
        return Column(title, "ms", cells(estimates, digits=1))

    return [
        *map(percentile, ("Median delay", "95th percentile", "99th percentile"), ("50", "95", "99")),
        _column(measures, "Unfinished", "%", "unfinished_share", 100, 1),
    ]


def traffic_table(measures: Measures) -> list[Column]:
    top = max(each.entry["offered_mbps"] for each in measures.outcomes)
    return [
        _column(measures, "Offered", "Mbit/s", "offered_mbps"),
        _with_bars(measures, "Throughput", "throughput_mbps", 1, top),
        *_shares(measures),
        _column(measures, "Mean delay", "ms", "mean_delay_ms", digits=1),
        _column(measures, "Mean backlog", "packets", "mean_backlog_packets", digits=1),
        _column(measures, "Final backlog", "packets", "final_backlog_packets", digits=1),
    ]
