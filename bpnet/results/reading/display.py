"""The main measures have one title and one order everywhere, and a notebook shows them as a table."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

from bpnet.scenario.schema import Scenario

_MOST_LINES = 100


class Label(NamedTuple):
    title: str
    unit: str = ""
    form: str = ",.3f"


def main_measures(scenario: Scenario, *others: Scenario) -> dict[str, Label]:
    """Give the measures that tables and plots show, the leading one first. A sweep has `others`."""
    search = next((each for each in others if not each.search_is_optimal), scenario).search_name
    fair = scenario.measure == "geomean_rate"
    rate = f"{'geometric-mean' if fair else 'sum'} {'capacity' if scenario.traffic else 'rate'}"
    of_traffic = {
        "throughput_mbps": Label("throughput", "Mbit/s", ",.2f"),
        "mean_delay_ms": Label("mean delay", "ms", ",.1f"),
        "delay_percentile_95": Label("95th percentile of delay", "ms", ",.1f"),
        "mean_backlog_packets": Label("mean backlog", "packets", ",.1f"),
    }
    return {
        **(of_traffic if scenario.traffic else {}),
        scenario.measure: Label(rate, "bit/s/Hz"),
        "net_geomean_rate" if fair else "net_sum_rate": Label(f"{rate} net of air time", "bit/s/Hz"),
        "share_of_optimum": Label(f"share of {search}"),
        "share_of_first_point": Label(
            f"share of the first point's {'throughput' if scenario.traffic else 'rate'}"
        ),
        "bytes_per_slot": Label("bytes a slot", form=",.0f"),
        "starved": Label("starved", "users" if scenario.has_cells else "links", ",.0f"),
    }


class Cell(NamedTuple):
    text: str
    interval: str = ""


class Lines(NamedTuple):
    """A table for people. Its first `names` columns hold text, and the others hold figures."""

    header: list[str]
    body: list[list[Cell]]
    names: int


def lines_of(axes: Sequence[str], labels: Mapping[str, Label], table: Iterable[Mapping[str, Any]]) -> Lines:
    """Give a line for each point and scheme, and a column for each main measure of a `table()`."""
    lines: dict[tuple[object, ...], dict[str, Cell]] = {}
    for row in table:
        key = (row.get("point"), *(row[axis] for axis in axes), row["scheme"])
        if row["measure"] in labels:
            lines.setdefault(key, {})[row["measure"]] = _figure(row, labels[row["measure"]].form)
    present = {measure for line in lines.values() for measure in line}
    shown = [each for each in labels if each in present]
    header = [*axes, "scheme", *(", ".join(filter(None, labels[each][:2])) for each in shown)]
    body = [
        [*(Cell(str(part)) for part in key[1:]), *(line.get(each, Cell("")) for each in shown)]
        for key, line in lines.items()
    ]
    return Lines(header, body, len(axes) + 1)


def as_html(title: str, lines: Lines, cautions: Sequence[str]) -> str:
    body = [
        _line("td", (escape(text) + (interval and f" <small>{interval}</small>") for text, interval in line))
        for line in lines.body[:_MOST_LINES]
    ]
    part = f"The first {_MOST_LINES} of {len(lines.body):,} lines. " if len(lines.body) > _MOST_LINES else ""
    # The classes keep a notebook from reading the dollar signs in a user's text as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
        + "".join(f"<p><mark>{escape(each)}</mark></p>" for each in cautions)
        + f"<table><thead>{_line('th', map(escape, lines.header))}</thead>"
        + f"<tbody>{''.join(body)}</tbody></table>"
        + f"<p><small>{part}Brackets hold 95% intervals. table() has every measure.</small></p></div>"
    )


def _line(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>"


def _figure(row: Mapping[str, Any], form: str) -> Cell:
    value, low, high = (format(row[key] or 0, form) for key in ("value", "low", "high"))
    return Cell(value, "" if low == high else f"[{low}, {high}]")
