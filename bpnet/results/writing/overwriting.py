"""New results take the place of old ones, when the user asks to overwrite a folder.

Invariants:
- The new results grow in a folder inside the old one, which stays whole until they are.
- Only files with bpnet's own names are removed, and only from a folder that bpnet began.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from bpnet.errors import Flag, InputError
from bpnet.results.storage import DAMAGE, REPLACEMENT, read_json

_MARKS = {"run.json": {"format", "fingerprints"}, "sweep.json": {"format", "axes", "points"}}
"""The file with which bpnet begins a folder, and keys that it has."""
_WRITTEN_LAST = "summary.json"
_OWN = (
    *(_WRITTEN_LAST, "scenario.toml", "report.html", "trace.msgpack", ".*.partial"),
    *("rates.csv", "users.csv", "messages.csv", "sweep.csv"),
    *("schemes/*/slots.npz", "schemes/*/sample.json", "schemes/*/sample.msgpack", "schemes/*/.*.partial"),
    *("schemes/*/cells.json", "batches/[0-9]*/*"),
    *_MARKS,
)


@contextmanager
def replacing(out: Path, resume: bool) -> Iterator[Path]:
    """Give the folder to write in. When the block ends well, its files replace those of the locked `out`."""
    new = out / REPLACEMENT
    if not (_is_bpnets(out) or _is_bpnets(new)):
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
            thread.submit(_move_in, new, out).result()
    finally:
        _remove_empty(new)


def _is_bpnets(folder: Path) -> bool:
    for name, keys in _MARKS.items():
        with suppress(*DAMAGE):
            if keys <= dict(read_json(folder / name)).keys():
                return True
    return False


def _clear(folder: Path) -> None:
    # bpnet saves each figure twice, which tells it from one that the user has put beside them.
    drawn = [path for path in folder.glob("figures/*.svg") if path.with_suffix(".pdf").is_file()]
    figures = [*drawn, *(path.with_suffix(".pdf") for path in drawn)]
    for run in folder.glob("runs/[0-9]*"):
        if _is_bpnets(run) and not run.is_symlink():
            _clear(run)
    for path in [*figures, *(path for pattern in _OWN for path in folder.glob(pattern))]:
        if not path.is_dir() and path.parent.resolve().is_relative_to(folder.resolve()):
            path.unlink()
    for name in ("figures", "schemes", "batches", "runs"):
        _remove_empty(folder / name)


def _move_in(new: Path, out: Path) -> None:
    _clear(out)
    files = (path for path in new.rglob("*") if path.is_file())
    for path in sorted(files, key=lambda path: path.name == _WRITTEN_LAST):
        target = out / path.relative_to(new)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)


def _remove_empty(folder: Path) -> None:
    if folder.is_dir() and not folder.is_symlink():
        for inner in folder.iterdir():
            _remove_empty(inner)
        with suppress(OSError):
            folder.rmdir()
