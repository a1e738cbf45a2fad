"""A run's saved batches become its final files. `summary.json` comes last, and marks the run as whole."""

import hashlib
import json
import platform
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from bpnet.channel.ledger import Count
from bpnet.model.arrays import Ints
from bpnet.model.graph import UNREACHED
from bpnet.results import traces
from bpnet.results.statistics.measured import Measured
from bpnet.results.statistics.summary import named_counts, summarise, unreached_warnings, warnings_of
from bpnet.results.storage import (
    FORMAT,
    array_names,
    atomically,
    join_arrays,
    read_array,
    scheme_folder,
    write_json,
)
from bpnet.results.writing.batches import add_time, batch_path, saved_batches
from bpnet.results.writing.csv_files import Column, write_long_csv
from bpnet.scenario.loading import Study

Files = dict[str, bytes]
"""By their paths below the results folder."""

_MOST_BYTES = 50e6
"""All of them are in memory at once."""
_MESSAGE_COLUMNS = ("scheme", "role", "link", "round", "kind", "frames", *(c.name.lower() for c in Count))


def finish(folder: Path, study: Study, trace: bool, backend: str) -> None:
    scenario, indices = study.scenario, range(len(study.schemes))
    parts = [[batch_path(folder, k, drops) for drops in saved_batches(folder, k)] for k in indices]
    joined = [scheme_folder(folder, k, scheme.name) / "slots.npz" for k, scheme in enumerate(study.schemes)]
    for path, batches in zip(joined, parts, strict=True):
        for batch in batches:
            add_time(batch)
        # A batch that an earlier version saved lacks some arrays.
        shared = set.intersection(*(set(array_names(batch)) for batch in batches)) - {"about", "by_link"}
        names = [name for name in array_names(batches[0]) if name in shared]
        join_arrays(path, batches, names, scenario.drops)
    abouts = [[json.loads(str(read_array(path, "about"))) for path in batches] for batches in parts]
    schemes = {
        scheme.name: Measured(scheme.name, scenario, partial(read_array, path))
        for scheme, path in zip(study.schemes, joined, strict=True)
    }
    # With traffic, rates are capacities, so no share of them would mean anything.
    searches = (schemes[each.name] for each in study.schemes if each.is_exhaustive and not scenario.traffic)
    search = next(searches, None)
    entries = {
        scheme.name: {
            "rounds": scheme.rounds,
            **({"event_driven": True} if scheme.is_event_driven else {}),
            **summarise(
                schemes[scheme.name], search, study.task(scheme).conditions.schedule(scheme.rounds).hold_slots
            ),
            "by_round": [],
            "digest": _digest(parts[k]),
            **{
                key: sum(about[key] for about in abouts[k])
                for key in ("seconds", "carried_bytes", "relayed_bytes")
            },
        }
        for k, scheme in enumerate(study.schemes)
    }

    def message_rows() -> Iterator[tuple[Column, ...]]:
        for k, (name, entry) in enumerate(entries.items()):
            for (role, round, kind), counts in _pages(parts[k], abouts[k]).items():
                entry["by_round"].append(
                    {"role": role, "round": round, "kind": kind, **named_counts(counts.sum(axis=1))}
                )
                links = np.flatnonzero(counts.any(axis=0))
                sent = counts[:, links]
                yield name, role, links, round, kind, sent[Count.BROADCASTS] + sent[Count.UNICASTS], *sent

    write_long_csv(folder / "messages.csv", _MESSAGE_COLUMNS, message_rows())
    _write_rates(folder / "rates.csv", "link", schemes, lambda each: {"rate": each.array("mean_rates")})
    users = {}
    if scenario.has_cells:
        cells = read_array(joined[0], "user_cells")
        users = {"users": cells.shape[1], "unreached_users": int((cells == UNREACHED).sum())}
        _write_rates(folder / "users.csv", "user", schemes, _user_columns)
    if trace:
        _join_traces(folder, study, parts)
    every = sorted((about for each in abouts for about in each), key=lambda about: about.get("kept_at", 0))
    idle = {"backend": backend, "actors": 0, "pids": [], "machines": 1, "copies": 1}
    runtime = [idle, *(about["runtime"] for about in every if about["runtime"])][-1]
    summary = {
        "format": FORMAT,
        "title": scenario.title,
        "links": len(study.world.links),
        **users,
        "measure": scenario.measure,
        "optimum": search and search.name,
        "runtime": {**runtime, "recoveries": sum(about["recoveries"] for about in every)},
        "versions": {
            "python": platform.python_version(),
            **{n: version(n) for n in ("bpnet-emu", "ray", "numpy", "msgpack")},
        },
        "cautions": [
            *study.cautions,
            *(text for name, each in schemes.items() for text in warnings_of(each, entries[name])),
            *unreached_warnings(users, scenario.drops),
        ],
        "schemes": entries,
    }
    write_json(folder / "summary.json", summary)


def _write_rates(
    path: Path, holder: str, schemes: dict[str, Measured], columns_of: Callable[[Measured], dict[str, Any]]
) -> None:
    """Write a row for each scheme, drop and link or user, from columns [drops, links or users]."""

    def rows() -> Iterator[tuple[Column, ...]]:
        for name, scheme in schemes.items():
            columns = list(columns_of(scheme).values())
            drop, index = np.indices(columns[0].shape).reshape(2, -1)
            yield name, scheme.scenario.first_drop + drop, index, *(each.ravel() for each in columns)

    write_long_csv(path, ("scheme", "drop", holder, *columns_of(next(iter(schemes.values())))), rows())


def _user_columns(scheme: Measured) -> dict[str, Any]:
    columns = {"cell": scheme.array("user_cells"), "rate": scheme.array("user_rates")}
    return columns | ({"throughput_mbps": scheme.mbps("delivered")} if scheme.scenario.traffic else {})


def _digest(batches: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in batches:
        digest.update(read_array(path, "choices").tobytes())
    return digest.hexdigest()


def _pages(batches: list[Path], abouts: list[Any]) -> dict[tuple[str, int, str], Ints]:
    """Counts [Count, links] for each role, round and kind, in the order of the half-rounds."""
    pages: dict[tuple[str, int, str], Any] = {}
    for path, about in zip(batches, abouts, strict=True):
        for (role, round, kind), counts in zip(about["pages"], read_array(path, "by_link"), strict=True):
            pages[role, round, kind] = pages.get((role, round, kind), 0) + counts
    return dict(sorted(pages.items(), key=lambda item: (item[0][1], item[0][0] == "rx", item[0][2])))


def _join_traces(folder: Path, study: Study, parts: list[list[Path]]) -> None:
    with atomically(folder / "trace.msgpack") as file:
        file.write(traces.HEADER)
        for scheme, batches in zip(study.schemes, parts, strict=True):
            file.write(traces.scheme_header(scheme, len(study.world.links)))
            for path in batches:
                with path.with_suffix(".trace").open("rb") as part:
                    shutil.copyfileobj(part, file)
        file.write(traces.END)


def packed(folder: Path) -> Files | None:
    """Give the saved batches, unless they are too large to send."""
    paths = list(folder.glob("batches/*/[0-9]*"))
    if sum(path.stat().st_size for path in paths) > _MOST_BYTES:
        return None
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def finish_elsewhere(batches: Files, study: Study, trace: bool, backend: str) -> Files:
    """Give the final files, on a machine that cannot see the folder."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for each, content in batches.items():
            (folder / each).parent.mkdir(parents=True, exist_ok=True)
            (folder / each).write_bytes(content)
        finish(folder, study, trace, backend)
        paths = {str(path.relative_to(folder)): path for path in folder.rglob("*") if path.is_file()}
        return {each: path.read_bytes() for each, path in paths.items() if each not in batches}


def store(folder: Path, files: Files) -> None:
    """The summary comes last, because it marks the run as whole."""
    for name in sorted(files, key=lambda name: name == "summary.json"):
        with atomically(folder / name) as file:
            file.write(files[name])
