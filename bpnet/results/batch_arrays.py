"""The arrays that a played batch adds to `slots.npz`. Each has the drops on its first axis."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnet.channel.air import Cause
from bpnet.channel.ledger import Count
from bpnet.emulator.coordinator import BatchResult
from bpnet.results.storage import write_arrays


def batch_arrays(played: BatchResult) -> dict[str, NDArray[Any]]:
    return {
        "choices": played.choices.astype("<i4"),
        "rates": played.rates,
        "utility": played.utility,
        "mean_rates": played.rates.mean(axis=1),
        "messages": played.ledger.total().reshape(len(Count), len(played.drops), -1).sum(axis=2).T,
        "nearby": np.moveaxis(played.nearby, 0, -1),
        "coordination_ms": played.spent.coordination_ms,
        "air_share": 1 - played.spent.data_share.mean(axis=1),
        "overruns": played.spent.overruns,
        "too_weak": played.undecoded[:, Cause.WEAK],
        "collided": played.undecoded[:, Cause.COLLIDED],
        **played.traffic,
        **(played.cells._asdict() if played.cells else {}),
    }


def add_time(batch: Path) -> None:
    """Complete a batch that was saved before bpnet had any medium but the ideal one, for `--resume`."""
    with np.load(batch) as saved:
        if "coordination_ms" in saved:
            return
        arrays = dict(saved)
    drops, slots = arrays["utility"].shape
    counts = dict.fromkeys(("overruns", "too_weak", "collided"), np.zeros(drops, np.int64))
    write_arrays(
        batch, **arrays, coordination_ms=np.zeros((drops, slots)), air_share=np.zeros(drops), **counts
    )
