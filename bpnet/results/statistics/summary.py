"""A scheme's arrays become its entry in `summary.json`, and the warnings that go with it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bpnet.channel.ledger import Count
from bpnet.model.arrays import Ints
from bpnet.results.statistics import delays, means
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.measured import Measured
from bpnet.results.statistics.resampling import PERCENTILES, pooled, with_interval


def summarise(scheme: Measured, search: Measured | None, hold_slots: int) -> dict[str, Any]:
    """`search` is exhaustive search, if the run has it. The scheme coordinates every `hold_slots` slots."""
    scenario, rates, counts, (air_share, net) = (
        scheme.scenario,
        scheme.rates,
        scheme.messages,
        scheme.overhead,
    )
    # The first coordination that counts is the one whose period reaches past the warm-up.
    first = scenario.warmup_slots - scenario.warmup_slots % hold_slots
    estimates = {
        **(_traffic(scheme) if scenario.traffic else {}),
        "geomean_rate": means.geomean(rates),
        "mean_sum_rate": means.sum_rate(scheme.counted_in("mean_sum_rate", rates)),
        "share_of_optimum": scheme.over(search, scenario.measure) if search else None,
        "frames_per_slot": means.mean(counts[:, : Count.NUMBERS].sum(axis=1) / scheme.slots),
        "bytes_per_slot": means.mean(counts[:, Count.BYTES] / scheme.slots),
        "air_share": means.mean(air_share),
        "coordination_ms": means.mean(scheme.array("coordination_ms")[:, first::hold_slots].mean(axis=1)),
        "net_geomean_rate": means.geomean(net),
        "net_sum_rate": means.sum_rate(scheme.counted_in("mean_sum_rate", net)),
        "mean_utility": means.mean(scheme.by_slot("utility").mean(axis=1)),
        **({"mean_user_rate": means.mean_rate(rates)} if scenario.has_cells else {}),
        **pooled(rates),
    }
    values: dict[str, Any] = {name: each and each.value for name, each in estimates.items()}
    percentiles = {str(level): values.pop(f"percentile_{level}") for level in PERCENTILES}
    if scenario.traffic:
        values["delay_percentiles_ms"] = {
            str(level): values.pop(name) for name, level in delays.PERCENTILES.items()
        }
    return {
        **values,
        **_gaps(scheme),
        "starved": scheme.starved,
        "hold_slots": hold_slots,
        **{name: int(scheme.array(name).sum()) for name in ("overruns", "too_weak", "collided")},
        "percentiles": percentiles,
        "intervals": {name: each and each.interval for name, each in estimates.items()},
        "messages": named_counts(scheme.array("messages").sum(axis=0)),
    }


def named_counts(counts: Ints) -> dict[str, int]:
    return {count.name.lower(): int(counts[count]) for count in Count}


def _traffic(scheme: Measured) -> dict[str, Estimate | None]:
    by_drop = {
        "throughput_mbps": scheme.of_traffic("throughput_mbps"),
        "mean_delay_ms": scheme.of_traffic("mean_delay_ms"),
        "offered_mbps": scheme.mbps("arrived").sum(axis=1),
        "mean_backlog_packets": scheme.of_traffic("mean_backlog_packets"),
        "final_backlog_packets": scheme.array("backlog")[:, -1].sum(axis=1),
    }
    estimates = {name: None if each is None else means.mean(each) for name, each in by_drop.items()}
    files, drops = scheme.delays, scheme.scenario.drops
    for name, level in delays.PERCENTILES.items():
        estimates[name] = with_interval(*files.percentile(level), drops) if files else None
    return estimates | {
        "unfinished_share": means.ratio(files.unfinished, files.files.sum(axis=1)) if files else None
    }


def _gaps(scheme: Measured) -> dict[str, dict[str, float]]:
    try:
        gaps_ms = scheme.array("longest_gap_slots")[~np.isnan(scheme.rates)] * scheme.scenario.airtime.slot_ms
    except KeyError:  # An earlier version began the run.
        return {}
    return {"longest_gap_ms": {"median": float(np.median(gaps_ms)), "max": float(gaps_ms.max())}}


def warnings_of(scheme: Measured, entry: Mapping[str, Any]) -> Iterator[str]:
    """Say what would make the scheme's figures mislead."""
    if entry.get("overruns"):  # The first release counted none.
        yield (
            f"'{scheme.name}' overran {entry['overruns']:,} period(s), which carried no data: its "
            f"coordination takes {entry['coordination_ms']:.3g} ms on average. Raise channel.every_slots or "
            "airtime.slot_ms, or use fewer rounds or channel.precision_bits."
        )
    if scheme.starved and scheme.lead != "mean_sum_rate":
        yield starved_warning(scheme.name, scheme.starved, scheme.scenario.has_cells, scheme.lead)


def starved_warning(name: str, count: int, cells: bool, measure: str) -> str:
    harm = "Each counts as 1e-9 bit/s/Hz, which decides a geometric mean and any ratio to it"
    if measure == "throughput_mbps":
        harm = "Their packets were never delivered, so the mean delay leaves them out"
    return (
        f"'{name}' starved {count:,} {'user' if cells else 'link'}(s) of any rate for a whole drop. {harm}. "
        "Play more slots, or coordinate more often."
    )


def unreached_warnings(counts: Mapping[str, int], drops: int) -> list[str]:
    if not counts.get("unreached_users"):
        return []
    unreached, users = counts["unreached_users"], counts["users"]
    many = f"{unreached:,} of the {users * drops:,} users"
    if drops > 1:
        many = f"{unreached / drops:,g} of a drop's {users:,} users ({unreached:,} in all {drops:,} drops)"
    return [f"No station reaches {many}. They are left out of all means, percentiles and distributions."]
