"""What the ranking keeps of each drop. Coordinators import this, so it imports little."""

import numpy as np

from bpnet.channel.ledger import Count
from bpnet.emulator.coordinator import BatchResult, Recorder
from bpnet.model.arrays import Floats


class RankingRecorder(Recorder):
    def record(self, played: BatchResult) -> dict[str, Floats]:
        """The arrays of a `SchemeResult`."""
        drops, slots, _ = played.rates.shape
        sent = played.ledger.total()[Count.BYTES].reshape(drops, -1)
        took_ms = played.spent.coordination_ms
        packets = {name: counts.reshape(drops, -1).sum(axis=1) for name, counts in played.traffic.items()}
        none = np.zeros(drops)
        return {
            "rates": played.mean_rates if played.user_cells is None else played.user_rates,
            "bytes": sent.sum(axis=1) / slots,
            "coordination_ms": took_ms.sum(axis=1) / np.maximum((took_ms > 0).sum(axis=1), 1),
            "packets": packets.get("arrived", none),
            "waited_slots": packets.get("backlog", none) + packets.get("delivered", none),
        }
