"""A scheme's entry in `summary.json`, from its arrays."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bpnet.channel.ledger import Count
from bpnet.model.arrays import Floats, Ints
from bpnet.results.statistics import means
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.rates import judged_rates, overhead_of
from bpnet.results.statistics.resampling import PERCENTILES, pooled
from bpnet.results.storage import read_array
from bpnet.scenario import schema


def measure_of(scenario: schema.Scenario) -> str:
    """What schemes are compared by: the sum rate where that is the goal, and otherwise the fair mean."""
    return "mean_sum_rate" if scenario.utility.kind == "sum-rate" else "geomean_rate"


def summarise(
    arrays: Path, optimum: Floats | None, scenario: schema.Scenario, hold_slots: int
) -> dict[str, Any]:
    """`optimum` holds the judged rates of exhaustive search, if the run has them.

    `scenario` is the scheme's own, and it coordinates in every `hold_slots`-th slot.
    """
    rates, counts = (
        judged_rates(partial(read_array, arrays), scenario.has_cells),
        read_array(arrays, "messages"),
    )
    air_share, net = overhead_of(partial(read_array, arrays), scenario)
    coordination_ms = read_array(arrays, "coordination_ms")[:, ::hold_slots]
    estimates = {
        "geomean_rate": means.geomean(rates),
        "mean_sum_rate": means.sum_rate(rates),
        "share_of_optimum": None if optimum is None else means.share(rates, optimum, measure_of(scenario)),
        "frames_per_slot": means.mean(counts[:, : Count.NUMBERS].sum(axis=1) / scenario.slots),
        "bytes_per_slot": means.mean(counts[:, Count.BYTES] / scenario.slots),
        "air_share": means.mean(air_share),
        "coordination_ms": means.mean(coordination_ms.mean(axis=1)),
        "net_geomean_rate": means.geomean(net),
        "net_sum_rate": means.sum_rate(net),
        "mean_utility": means.mean(read_array(arrays, "utility").mean(axis=1)),
        **(_traffic(arrays, scenario, scenario.traffic) if scenario.traffic else {}),
        **({"mean_user_rate": means.mean_rate(rates)} if scenario.has_cells else {}),
        **pooled(rates),
    }
    values = {name: each and each.value for name, each in estimates.items()}
    percentiles = {str(level): values.pop(f"percentile_{level}") for level in PERCENTILES}
    return {
        **values,
        "hold_slots": hold_slots,
        **{name: int(read_array(arrays, name).sum()) for name in ("overruns", "too_weak", "collided")},
        "percentiles": percentiles,
        "intervals": {name: each and each.interval for name, each in estimates.items()},
        "messages": named_counts(counts.sum(axis=0)),
    }


def named_counts(counts: Ints) -> dict[str, int]:
    return {count.name.lower(): int(counts[count]) for count in Count}


def _traffic(
    arrays: Path, scenario: schema.Scenario, traffic: schema.Traffic
) -> Mapping[str, Estimate | None]:
    arrived, delivered = (read_array(arrays, name).sum(axis=(1, 2)) for name in ("arrived", "delivered"))
    backlog = read_array(arrays, "backlog").sum(axis=2)
    mbps = 8 * traffic.packet_bytes / (1e3 * scenario.airtime.slot_ms * scenario.slots)
    delay_ms = read_array(arrays, "delay_slots").sum(axis=1) * scenario.airtime.slot_ms
    return {
        "offered_mbps": means.mean(arrived * mbps),
        "throughput_mbps": means.mean(delivered * mbps),
        "mean_backlog_packets": means.mean(backlog.mean(axis=1)),
        "final_backlog_packets": means.mean(backlog[:, -1]),
        "mean_delay_ms": means.ratio(delay_ms, delivered),
    }
