"""A scheme's batches are saved under `batches/` as they end, so that a run can be resumed."""

import json
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bpnet.emulator.work import Finished, ReplicaInfo, Sink
from bpnet.errors import InputError
from bpnet.results.storage import DAMAGE, array_names, atomically, read_array, scheme_folder, write_arrays
from bpnet.results.writing.recording import BatchRecord
from bpnet.scenario.bounds import parse_json

_NAMES = "[0-9]*-[0-9]*.npz"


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


def batch_path(folder: Path, scheme: int, drops: range) -> Path:
    return folder / "batches" / str(scheme) / f"{drops.start}-{drops.stop}.npz"


def saved_batches(folder: Path, scheme: int) -> list[range]:
    paths = (folder / "batches" / str(scheme)).glob(_NAMES)
    return sorted(map(_drops_of, paths), key=lambda drops: drops.start)


def _drops_of(batch: Path) -> range:
    start, stop = batch.stem.split("-")
    return range(int(start), int(stop))


def pending_drops(folder: Path, scheme: int, drops: range) -> list[range]:
    saved = saved_batches(folder, scheme)
    starts, stops = (
        [drops.start, *(each.stop for each in saved)],
        [*(each.start for each in saved), drops.stop],
    )
    return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]


def remove_batches(folder: Path) -> None:
    """Remove them once the run is whole, and leave whatever else a user has put there."""
    for path in folder.glob("batches/*/*"):
        if re.fullmatch(r"\.?\d+-\d+\.(npz|trace)(\.partial)?", path.name):
            path.unlink()
    for path in [*folder.glob("batches/[0-9]*"), folder / "batches"]:
        with suppress(OSError):
            path.rmdir()


def check_batches(folder: Path, played: range) -> None:
    """Refuse a damaged batch before any more is played, rather than when the batches are joined."""
    for path in folder.glob(f"batches/*/{_NAMES}"):
        try:
            drops = _drops_of(path)
            lengths = {name: read_array(path, name).shape[:1] for name in array_names(path)}
            parse_json(str(read_array(path, "about")))
            whole = lengths["mean_rates"] == (len(drops),) and drops[0] in played and drops[-1] in played
        except DAMAGE:
            whole = False
        if not whole:
            raise InputError(f"{path} is damaged. Delete it and resume again, which plays its drops anew.")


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
