"""A table of results, as a notebook shows it."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

_MOST_LINES = 100
_TITLES = {
    "geomean_rate": "geometric-mean rate, bit/s/Hz",
    "mean_sum_rate": "sum rate, bit/s/Hz",
    "net_geomean_rate": "net of air time",
    "net_sum_rate": "net of air time",
    "share_of_optimum": "share of the optimum",
    "throughput_mbps": "throughput, Mbit/s",
    "mean_delay_ms": "mean delay, ms",
    "bytes_per_slot": "bytes a slot",
}
_OTHER_MEAN = {"geomean_rate": "sum_rate", "mean_sum_rate": "geomean_rate"}


def as_html(
    title: str, axes: Sequence[str], mean: str, table: Iterable[Mapping[str, Any]], cautions: Sequence[str]
) -> str:
    """A line for each point and scheme, and a column for each main measure of a `table()`."""
    lines: dict[tuple[object, ...], dict[str, str]] = {}
    for row in table:
        key = (row.get("point"), *(row[axis] for axis in axes), row["scheme"])
        lines.setdefault(key, {})[row["measure"]] = _figure(row)
    present = {measure for line in lines.values() for measure in line}
    shown = [each for each in _TITLES if each in present and not each.endswith(_OTHER_MEAN[mean])]
    header = [*axes, "scheme", *(_TITLES[each] for each in shown)]
    body = [
        _line("td", [*(escape(str(part)) for part in key[1:]), *(line.get(each, "") for each in shown)])
        for key, line in list(lines.items())[:_MOST_LINES]
    ]
    part = f"The first {_MOST_LINES} of {len(lines):,} lines. " if len(lines) > _MOST_LINES else ""
    # The classes keep a notebook from reading the dollar signs in a user's text as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
        + "".join(f"<p><mark>{escape(each)}</mark></p>" for each in cautions)
        + f"<table><thead>{_line('th', map(escape, header))}</thead><tbody>{''.join(body)}</tbody></table>"
        + f"<p><small>{part}Brackets hold 95% intervals. table() has every measure.</small></p></div>"
    )


def _line(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{cell}</{tag}>' for cell in cells)}</tr>"


def _figure(row: Mapping[str, Any]) -> str:
    form = ",.0f" if row["measure"] == "bytes_per_slot" else ",.3f"
    value, low, high = (format(row[key] or 0, form) for key in ("value", "low", "high"))
    return value if low == high else f"{value} <small>[{low}, {high}]</small>"
