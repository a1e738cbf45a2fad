"""These are the rates by which a scheme is judged, before and net of overhead, and warnings about them."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnet.model.arrays import Floats
from bpnet.model.graph import UNREACHED
from bpnet.model.utilities import RATE_FLOOR

if TYPE_CHECKING:
    from bpnet.scenario.schema import Scenario

Arrays = Callable[[str], NDArray[Any]]
"""Reads one of a scheme's arrays."""


def judged_rates(array: Arrays, cells: bool) -> Floats:
    """[drops, links or users] the rates behind a scheme's measures. NaN is a user that no station reaches."""
    if not cells:
        return array("mean_rates")
    return np.where(array("user_cells") == UNREACHED, np.nan, array("user_rates"))


def starved(rates: Floats) -> int:
    """Count the links or users, over all drops, that had no rate at all."""
    return int((rates <= RATE_FLOOR).sum())


class Overhead(NamedTuple):
    air_share: Floats
    """[drops] the share of time in which no data moved. An estimate may exceed 1."""
    net_rates: Floats
    """What is left of the judged rates."""


def overhead_of(array: Arrays, scenario: "Scenario") -> Overhead:
    """`scenario` is the scheme's own.

    In the estimate, senders that share a listener take turns, and half-rounds follow each other. So a link
    waits for every frame that its RX's neighbours send, and then for every one that its TX's send.
    """
    rates = judged_rates(array, scenario.has_cells)
    if scenario.channel.medium != "ideal":
        return Overhead(array("air_share"), rates)
    air, nearby = scenario.airtime, array("nearby")
    frames, sent_bytes = nearby[..., 0], nearby[..., 1]
    bits_a_slot = 8 * (sent_bytes + air.header_bytes * frames) / scenario.slots
    share = bits_a_slot / (air.control_mbps * 1e3 * air.slot_ms)
    waited = np.take_along_axis(share, array("user_cells"), axis=1) if scenario.has_cells else share
    return Overhead(share.mean(axis=1), rates * np.maximum(1 - waited, 0.0))


def overrun_warnings(entries: dict[str, Any]) -> list[str]:
    return [
        f"'{name}' overran {entry['overruns']:,} period(s), which carried no data: its coordination takes "
        f"{entry['coordination_ms']:.3g} ms on average. Raise channel.every_slots or airtime.slot_ms, "
        "or use fewer rounds or channel.precision_bits."
        for name, entry in entries.items()
        if entry.get("overruns")  # The first release counted none.
    ]


def unreached_warnings(counts: Mapping[str, int], drops: int) -> list[str]:
    if not counts.get("unreached_users"):
        return []
    unreached, users = counts["unreached_users"], counts["users"]
    many = f"{unreached:,} of the {users * drops:,} users"
    if drops > 1:
        many = f"{unreached / drops:,g} of a drop's {users:,} users ({unreached:,} in all {drops:,} drops)"
    return [f"No station reaches {many}. They are left out of all means, percentiles and distributions."]
