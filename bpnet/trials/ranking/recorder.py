"""A recorder stays beside the coordinator, and keeps the little that a ranking needs of each drop."""

import numpy as np

from bpnet.channel.ledger import Count
from bpnet.emulator.coordinator import BatchResult, Recorder
from bpnet.model.arrays import Floats
from bpnet.results.statistics.measured import Measured
from bpnet.results.writing.recording import arrays_of
from bpnet.scenario.schema import Scenario


class RankingRecorder(Recorder):
    def __init__(self, name: str, scenario: Scenario, measure: str) -> None:
        self._name, self._scenario, self._measure = name, scenario, measure

    def record(self, played: BatchResult) -> dict[str, Floats]:
        """Give the arrays of a `SchemeResult`."""
        scenario, took_ms, drops = self._scenario, played.spent.coordination_ms, len(played.drops)
        own = Measured(self._name, scenario, arrays_of(played).__getitem__)
        files = np.zeros((drops, scenario.slots + 1 if scenario.traffic else 0))
        if scenario.traffic and (delays := own.delays):
            files[:, np.rint(delays.delays_ms / scenario.airtime.slot_ms).astype(int)] = delays.files
        return {
            "rates": own.counted_in(self._measure, own.rates),
            "bytes": own.messages[:, Count.BYTES] / own.slots,
            "coordination_ms": took_ms.sum(axis=1) / np.maximum((took_ms > 0).sum(axis=1), 1),
            "longest_gap_ms": played.longest_gap_slots.max(axis=1) * scenario.airtime.slot_ms,
            "files": files,
        }
