"""The data files of plug-ins, as an actor meets them: as the command's process has them, on any machine.

An actor cannot call the command. So where the answers that came with a batch do not cover a file, it
gives the batch up with a question, and the batch starts again with the answer.
"""

import builtins
import errno
import io
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, NoReturn, Self

from numpy.lib.npyio import DataSource

from bpnet.usercode import opening
from bpnet.usercode.data_files import Answers, FilesWanted, Question, hash_of, identity


class Unanswered(BaseException):
    """A plug-in's `except Exception` must not take this for a missing file."""


_questions: list[Question] = []


@contextmanager
def asking() -> Iterator[None]:
    """An actor's work is void after a question, even if a plug-in has caught all that it raised."""
    try:
        yield
    finally:
        if _questions:
            asked, _questions[:] = list(_questions), []
            raise FilesWanted(asked) from None


def _ask(question: Question) -> NoReturn:
    _questions.append(question)
    raise Unanswered(question.path)


class _Copies:
    def __init__(self, answers: Answers) -> None:
        self.answers, self.folders = answers, answers.folders
        self.written: set[str] = set()
        self.shared = all(identity(folder) == each for folder, each in answers.identities.items())

    def claimed(self, given: object) -> str | None:
        """The path as the command would read it, if a plug-in is asking for something of its own."""
        if not isinstance(given, str | bytes | os.PathLike):
            return None
        path = opening.absolute(given, self.answers.working_folder)
        return path if opening.owner(path, self.folders) and path not in self.written else None

    def is_here(self, path: str) -> bool:
        """Whether this machine's own file will do. If not, the answers hold its contents."""
        if path not in self.answers.hashes:
            _ask(Question("hash", path))
        wanted = self.answers.hashes[path]
        if wanted is None and not self.shared:
            raise _missing(path)
        if hash_of(path) == wanted:
            return True
        if path not in self.answers.contents:
            _ask(Question("contents", path))
        return False

    def opened(self, module: str, path: str, to_write: bool) -> None:
        """This sees the ways to open a file that cannot be sent to a copy, too."""
        if to_write:
            self.written.add(path)
        elif path not in self.written and not self.is_here(path):
            raise OSError(f"{path} differs on this machine. Read it with open(), which gets a copy.")

    def listing(self, folder: str) -> dict[str, os.stat_result]:
        if folder not in self.answers.listings:
            _ask(Question("listing", folder))
        if (found := self.answers.listings[folder]) is None:
            raise _missing(folder)
        return found

    def stat(self, path: str) -> os.stat_result:
        is_root = f"{path}{os.sep}" in self.answers.identities
        folder, name = (path, "") if is_root else os.path.split(path)
        if (found := self.listing(folder).get(name)) is None:
            raise _missing(path)
        return found


def use(answers: Answers | None) -> None:
    opening.actors_watcher = _Copies(answers) if answers else None
    if answers:
        _divert()


def _missing(path: str) -> OSError:
    return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)


def _claim(given: object) -> tuple[_Copies, str] | None:
    copies = opening.actors_watcher
    return (copies, path) if isinstance(copies, _Copies) and (path := copies.claimed(given)) else None


@contextmanager
def _readable(given: Any, mode: str) -> Iterator[Any]:
    """A path to open instead. A copy has no name once it is open, so none is left behind."""
    claim = None if set(mode) & set("wax+") else _claim(given)
    if claim is None or claim[0].is_here(claim[1]):
        yield claim[1] if claim else given
        return
    with tempfile.NamedTemporaryFile(suffix=Path(claim[1]).suffix) as copy:
        copy.write(claim[0].answers.contents[claim[1]])
        copy.flush()
        yield copy.name


class _DirEntry:
    """What `glob` and `walk` need of an `os.DirEntry`."""

    def __init__(self, folder: Any, name: str, found: os.stat_result) -> None:
        self.name, self.path, self._found = name, os.path.join(folder, name), found  # noqa: PTH118

    def __fspath__(self) -> str:
        return self.path

    def stat(self, follow_symlinks: bool = True) -> os.stat_result:
        return self._found

    def is_dir(self, follow_symlinks: bool = True) -> bool:
        return stat.S_ISDIR(self._found.st_mode)

    def is_file(self, follow_symlinks: bool = True) -> bool:
        return stat.S_ISREG(self._found.st_mode)

    def is_symlink(self) -> bool:
        return False

    is_junction = is_symlink


class _DirEntries:
    def __init__(self, copies: _Copies, path: str, given: Any) -> None:
        self._left = iter(
            [_DirEntry(given, name, each) for name, each in copies.listing(path).items() if name]
        )

    def __enter__(self) -> Self:
        return self

    __iter__ = __enter__

    def __next__(self) -> _DirEntry:
        return next(self._left)

    def close(self, *error: object) -> None: ...

    __exit__ = close


@cache
def _divert() -> None:
    """Only in an actor's process, and only for what a plug-in asks under its own folder."""
    real_open: Any = io.open
    numpy_open: Any = DataSource.open

    @wraps(real_open)
    def open_file(file: Any, mode: str = "r", *more: Any, **named: Any) -> Any:
        with _readable(file, mode) as path:
            return real_open(path, mode, *more, **named)

    def open_text(source: Any, path: Any, mode: str = "r", *more: Any, **named: Any) -> Any:
        with _readable(path, mode) as readable:
            return numpy_open(source, readable, mode, *more, **named)

    def looking(real: Any, answer: Callable[[_Copies, str, Any], Any]) -> Any:
        @wraps(real)
        def look(path: Any = ".", **named: Any) -> Any:
            claim = None if named.get("dir_fd") else _claim(path)
            return answer(*claim, path) if claim and not claim[0].shared else real(path, **named)

        return look

    # Pickles name it by its own module, which differs between versions of Python.
    builtins.open = io.open = vars(sys.modules[real_open.__module__])["open"] = open_file
    DataSource.open = open_text  # type: ignore[method-assign]
    os.stat = looking(os.stat, lambda copies, path, _: copies.stat(path))
    os.scandir = looking(os.scandir, _DirEntries)
    os.listdir = looking(os.listdir, lambda copies, path, _: [name for name in copies.listing(path) if name])
