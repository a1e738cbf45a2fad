"""A listener hears of a run's progress. By default a notebook shows a bar, and a script only the notes."""

import sys
import time
from collections.abc import Callable
from html import escape
from typing import Any

from bpnet.errors import printable

_REDRAW_SECONDS = 0.25


class Listener:
    """Hears how a run is going. This one does nothing with it."""

    def begin(self, scheme: str, done: int, total: int) -> Any:
        """A scheme starts, perhaps while others go on. Work is counted in slots of one drop.

        A function that this returns hears of the scheme's progress in place of `advance`.
        """

    def advance(self, drop_slots: int) -> None: ...

    def note(self, text: str) -> None: ...


def progress_of(listener: Listener, name: str, done: int, total: int) -> Callable[[int], None]:
    """Announce some work, and give the function that hears of its progress."""
    own = listener.begin(name, done, total)
    return own if callable(own) else listener.advance


def default_listener() -> Listener:
    """IPython is no dependency: a notebook has imported it already."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return _Bar(sys.modules["IPython.display"]) if hasattr(shell, "kernel") else _Notes()


class _Notes(Listener):
    """A note may say that a comparison is unfair, so even a script shows it."""

    def note(self, text: str) -> None:
        print(printable(text), file=sys.stderr)


class _Bar(_Notes):
    """One bar for the whole call. Of the schemes that are under way, it shows the one that last moved."""

    def __init__(self, display: Any) -> None:
        self._display, self._drawn_at = display, 0.0
        self._handle: Any = None

    def begin(self, scheme: str, done: int, total: int) -> Callable[[int], None]:
        def advance(drop_slots: int) -> None:
            nonlocal done
            done += drop_slots
            if done >= total or time.monotonic() > self._drawn_at + _REDRAW_SECONDS:
                self._draw(scheme, done, total)

        self._draw(scheme, done, total)
        return advance

    def _draw(self, scheme: str, done: int, total: int) -> None:
        self._drawn_at, text = time.monotonic(), f"{done / total:.0%} {scheme}"
        bar = f'<progress value="{done}" max="{total}"></progress>'
        shown = {
            "text/plain": text,
            "text/html": f'<span class="tex2jax_ignore mathjax_ignore">{bar} {escape(text)}</span>',
        }
        if self._handle is None:
            self._handle = self._display.display(shown, raw=True, display_id=True)
        else:
            self._handle.update(shown, raw=True)
