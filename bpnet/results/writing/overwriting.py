"""New results take the place of old ones, when the user asks to overwrite a folder.

Invariants:
- The new results grow in a folder inside the old one, which stays whole until they are.
- A file is removed only if the folder's own records say that bpnet wrote one of that name.
- A user's file that has the name of a new one is kept, under another name.
"""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from bpnet.errors import Flag, InputError
from bpnet.results.storage import DAMAGE, REPLACEMENT, file_stem, read_json, read_toml
from bpnet.usercode.copies import INPUTS

_MARKS = {"run.json": {"format", "fingerprints"}, "sweep.json": {"format", "axes", "points"}}
"""The file with which bpnet begins a folder, and keys that it has."""
_WRITTEN_LAST = "summary.json"
_DRAWN = {
    ".html": (b'<section id="answer">', b"<script"),
    ".svg": (b'<g id="figure_1">', b"<metadata>"),
    ".pdf": (b"Matplotlib", b"/CreationDate"),
}
"""For each kind of drawing, what bpnet's always hold, and what they never hold."""
_RUN_FIGURES = "rate-cdf|utility-cdf|quality-bytes|quality-rounds|rate-time"
_SCHEME_FIGURES = "map|messages|sequence|timeline|beliefs|events"
_SWEEP_FIGURES = (
    "(net_)?geomean_rate|(mean|net)_sum_rate|share_of_(optimum|first_point)|bytes_per_slot"
    "|throughput_mbps|mean_backlog_packets|mean_delay_ms|delay_percentile_95"
)


@contextmanager
def replacing(out: Path, resume: bool, note: Callable[[str], None]) -> Iterator[Path]:
    """Give the folder to write in. When the block ends well, its files replace those of the locked `out`."""
    new = out / REPLACEMENT
    if not (_own_names(out) or _own_names(new)):
        raise InputError(
            f"{out} holds no run or sweep of bpnet's, so {Flag.OVERWRITE} leaves it as it is. "
            f"Give another {Flag.OUT}."
        )
    if not resume and new.is_dir():
        _clear(new)
    try:
        yield new
        # Ctrl-C reaches the main thread alone, so it cannot leave half of each.
        with ThreadPoolExecutor(1) as thread:
            moved = thread.submit(_move_in, new, out).result()
        for path, kept in moved.items():
            note(f"{path} was not bpnet's, and the new results need that name. It is now {kept.name}.")
    finally:
        for folder in sorted([new, *new.rglob("*")], reverse=True):
            with suppress(OSError):
                folder.rmdir()


def _own_names(folder: Path) -> list[str]:
    """Give regular expressions for the paths that bpnet wrote here, if the folder is bpnet's at all."""
    names = []
    if began := _mark(folder, "run.json"):
        names += ["run.json", _WRITTEN_LAST, "scenario.toml", "report.html", "rates.csv", "messages.csv"]
        names = [*map(re.escape, names), r"batches/\d+/\d+-\d+\.(npz|trace)"]
        names += [r"trace\.msgpack", r"replay\.html"] if began.get("trace") else []
        with suppress(*DAMAGE):
            names += [re.escape(name) for name in began.get("inputs", ()) if name.startswith(f"{INPUTS}/")]
        with suppress(*DAMAGE):
            names += _of_scenario(read_toml(folder / "scenario.toml"))
    if _mark(folder, "sweep.json"):
        names += [r"sweep\.(json|csv)", rf"figures/({_SWEEP_FIGURES})(-\d\d?)?\.(svg|pdf)"]
    return names


def _of_scenario(scenario: dict[str, Any]) -> list[str]:
    stems = "|".join(file_stem(index, name) for index, name in enumerate(scenario["schemes"]))
    cells = scenario["network"]["kind"] == "cells"
    figures = _RUN_FIGURES + "|edge-mean" * cells + "|backlog|delay-cdf" * ("traffic" in scenario)
    return [
        rf"schemes/({stems})/(slots\.npz|sample\.json|sample\.msgpack|cells\.json)",
        rf"figures/({figures}|({_SCHEME_FIGURES})-({stems}))\.(svg|pdf)",
        *([r"users\.csv"] if cells else []),
    ]


def _mark(folder: Path, name: str) -> dict[str, Any] | None:
    with suppress(*DAMAGE):
        content = dict(read_json(folder / name))
        return content if _MARKS[name] <= content.keys() else None
    return None


def _is_foreign(path: Path) -> bool:
    """A run need not have drawn its report, so a page or a figure must also look like one that bpnet drew."""
    if path.suffix not in _DRAWN:
        return False
    if path.name == "replay.html":
        return not (path.is_file() and b'<meta name="generator" content="bpnet view">' in path.read_bytes())
    always, never = _DRAWN[path.suffix]
    return not (path.is_file() and always in (content := path.read_bytes()) and never not in content)


def _clear(folder: Path) -> None:
    points = (_mark(folder, "sweep.json") or {}).get("points")
    for run in (
        folder / "runs" / str(index) for index in range(len(points) if isinstance(points, list) else 0)
    ):
        if run.is_dir() and not run.is_symlink():
            _clear(run)
            with suppress(OSError):
                run.rmdir()
                run.parent.rmdir()
    own = re.compile("|".join(_own_names(folder)))
    # The records go last, so that the folder stays known as bpnet's for as long as it holds its files.
    for path in sorted(folder.rglob("*"), key=lambda path: (path.name != _WRITTEN_LAST, path.name in _MARKS)):
        whole = path.with_name(re.sub(r"^\.(.+)\.partial$", r"\1", path.name)).relative_to(folder)
        inside = path.parent.resolve().is_relative_to(folder.resolve())
        is_named = own.fullmatch(whole.as_posix()) and inside and not path.is_dir()
        if is_named and (whole.parts[0] == INPUTS or not _is_foreign(path)):
            path.unlink()
            with suppress(OSError):  # A folder stays unless that file was its last.
                for parent in whole.parents[:-1]:
                    (folder / parent).rmdir()


def _move_in(new: Path, out: Path) -> dict[Path, Path]:
    """Give the user's files that were in the way, with their new names."""
    _clear(out)
    coming, moved = re.compile("|".join(_own_names(new))), {}
    files = sorted(
        (path for path in new.rglob("*") if path.is_file()), key=lambda path: path.name == _WRITTEN_LAST
    )
    taken = {out / path.relative_to(new) for path in files}
    # The report and the figures are drawn later, and must not replace a user's file either.
    for path in list(out.rglob("*")):
        if path.is_file() and (path in taken or coming.fullmatch(path.relative_to(out).as_posix())):
            names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
            moved[path] = path.rename(next(name for name in names if not name.exists()))
    for path in files:
        target = out / path.relative_to(new)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
    return moved
