"""Saving a scheme's batches in the results folder as they come back."""

import json
import os
import time
from pathlib import Path
from typing import Any

from bpnet.emulator.work import Finished, ReplicaInfo, Sink
from bpnet.results.folder import batch_path
from bpnet.results.reader import scheme_folder
from bpnet.results.recording import BatchRecord
from bpnet.results.storage import atomically, write_arrays


class BatchSaver(Sink):
    def __init__(self, folder: Path, index: int, name: str, trace: bool, backend: str) -> None:
        self._folder, self._index, self._name = folder, index, name
        self._trace, self._backend = trace, backend
        self._last_kept, self._recoveries = 0.0, 0

    def begin(self, drops: range) -> None:
        if self._trace:
            self._trace_path(drops).parent.mkdir(parents=True, exist_ok=True)
            self._trace_path(drops).write_bytes(b"")

    def append(self, drops: range, data: bytes) -> None:
        with self._trace_path(drops).open("ab") as file:
            file.write(data)

    def keep(self, batch: Finished) -> None:
        """The batch's own file comes last, because its presence says that the batch is done."""
        record: BatchRecord = batch.record
        for name, content in record.files.items():
            with atomically(scheme_folder(self._folder, self._index, self._name) / name) as file:
                file.write(content)
        if self._trace:
            with self._trace_path(batch.drops).open("ab") as trace:
                os.fsync(trace.fileno())
        now = time.time()
        about = {
            **record.about,
            # Time in which batches ran side by side counts once.
            "seconds": min(batch.seconds, abs(now - self._last_kept)),
            "kept_at": now,
            "recoveries": self._recoveries,
            "runtime": _runtime(self._backend, batch.replicas),
        }
        self._last_kept, self._recoveries = now, 0
        write_arrays(
            batch_path(self._folder, self._index, batch.drops), about=json.dumps(about), **record.arrays
        )

    def recovered(self, reason: str) -> None:
        self._recoveries += 1

    def _trace_path(self, drops: range) -> Path:
        return batch_path(self._folder, self._index, drops).with_suffix(".trace")


def _runtime(backend: str, replicas: list[ReplicaInfo]) -> dict[str, Any] | None:
    replicas = [replica for replica in replicas if replica.hosts]
    hosts = [host for replica in replicas for host in replica.hosts]
    if not hosts:
        return None
    return {
        "backend": backend,
        "actors": len(hosts),
        "pids": [hosts[0].pid] if backend == "local" else [host.pid for host in hosts],
        "coordinator_pids": [replica.coordinator.pid for replica in replicas],
        "machines": len({host.machine for host in hosts}),
        "copies": len(replicas),
    }
