"""Tables and progress in the terminal. Users' text is never read as markup or as an escape code."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from typing import TYPE_CHECKING, Any, TextIO

from bpnet.errors import printable as printable

if TYPE_CHECKING:
    from rich.console import Console

    from bpnet.study.progress import Listener

_MOST_BARS = 12
_MOST_CAUTIONS = 20
NOT_COUNTED = "not counted"
"""The overhead of a central search, which would need every gain in one place."""
_PIPE_COLUMNS = 200


class _Escaping:
    def __init__(self, stream: TextIO) -> None:
        self.unescaped = stream

    def write(self, text: str) -> int:
        self.unescaped.write(printable(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unescaped, name)


@contextmanager
def escaping() -> Iterator[None]:
    """No log, warning, plug-in or usage message can steer the terminal. Only `console` can."""
    out: Any = sys.stdout and _Escaping(sys.stdout)
    err: Any = sys.stderr and _Escaping(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err):
        yield


def console(stderr: bool = False) -> Console:
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _PIPE_COLUMNS
    return Console(
        file=getattr(stream, "unescaped", stream), markup=False, highlight=False, emoji=False, width=width
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are text, and the others numbers."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, name in enumerate(header):
        table.add_column(printable(name), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    console().print(table)


def print_cautions(cautions: Sequence[str]) -> None:
    """They follow the table, as those from before the run have scrolled away. A sweep may have hundreds."""
    for text in cautions[:_MOST_CAUTIONS]:
        print(printable(f"Caution: {text}"))
    if more := cautions[_MOST_CAUTIONS:]:
        print(f"There are {len(more):,} more cautions, which --json lists.")


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr)


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """What plug-ins print goes to standard error, so that standard output holds the result alone."""
    with redirect_stdout(sys.stderr):
        yield


@contextmanager
def progress(live: bool = True) -> Iterator[Listener]:
    """A bar for each scheme on a terminal; elsewhere, a line as each begins."""
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn

    from bpnet.study.progress import Listener

    live = live and sys.stderr.isatty()
    name = TextColumn("{task.description}", markup=False)
    columns = (name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn(elapsed_when_finished=True))
    bars = Progress(*columns, console=console(stderr=True), disable=not live, refresh_per_second=4)

    shown: list[TaskID] = []

    def advance(task: TaskID, drop_slots: int) -> None:
        bars.advance(task, drop_slots)
        if task in shown or not live:
            return
        # A sweep has thousands, and drawing them all would take a core.
        if len(shown) >= _MOST_BARS and (finished := [k for k in shown if bars.tasks[k].finished]):
            bars.update(finished[0], visible=False)
            shown.remove(finished[0])
        if len(shown) < _MOST_BARS:
            bars.update(task, visible=True)
            shown.append(task)

    class ProgressBars(Listener):
        def begin(self, scheme: str, done: int, total: int) -> Callable[[int], None]:
            if not live:
                warn(f"Running {scheme}" + (f", {done / total:.0%} of it already saved" if done else ""))
            task = bars.add_task(printable(scheme), total=total, completed=done, visible=False)
            self._latest = partial(advance, task)
            self._latest(0)
            return self._latest

        def advance(self, drop_slots: int) -> None:
            self._latest(drop_slots)

        def note(self, text: str) -> None:
            warn(text)

    if live:
        bars.start()
    try:
        with escaping():  # Live bars put streams of their own in place.
            yield ProgressBars()
    finally:
        if live:
            bars.stop()
