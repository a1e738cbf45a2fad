"""Noticing the files that a user's code opens under its own folder.

Python tells audit hooks of every file that it opens, by whatever function. The hook is added when bpnet
is imported, because a plug-in may load its weights on the very next line. It changes nothing by itself.
"""

import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from types import FrameType
from typing import Any, Protocol

_CODE = (".py", ".pyc")
_LIBRARIES = tuple(os.path.join(prefix, "lib", "") for prefix in (sys.prefix, sys.base_prefix))  # noqa: PTH118


class Watcher(Protocol):
    folders: dict[str, str]
    """The folder of each watched module, by the module's name."""
    originals: dict[str, str]
    """Where those are in a mirror, the folders that they stand for."""

    def opened(self, module: str, path: str, to_write: bool) -> None: ...


class Refused(BaseException):
    """Carries an error out through a plug-in, whose `except Exception` might go on without the file."""


WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
"""In the command's process, where each thread may have a run of its own."""
actors_watcher: Watcher | None = None
read_by: defaultdict[str, set[str]] = defaultdict(set)
"""By module, the files that it may still hold in memory from before a run."""


def folder_of(module: str, file: str) -> str:
    """That of the outermost package, or else the one in which the file lies. It ends in a separator."""
    levels = module.count(".") + (os.path.basename(file) == "__init__.py")  # noqa: PTH119
    return os.path.join(absolute(os.path.join(file, *[os.pardir] * max(levels, 1))), "")  # noqa: PTH118


def absolute(path: Any, start: str = "") -> str:
    """Links are not followed: a file counts as lying where its link does."""
    return os.path.abspath(os.path.join(start, os.fsdecode(path)))  # noqa: PTH100, PTH118


def owner(path: str, folders: Mapping[str, str]) -> str | None:
    """The module of `folders` that bpnet has called, and that now asks for a path under its folder."""
    found = None
    for frame in _callers():
        name = frame.f_globals.get("__name__", "")
        if name.startswith("bpnet.") and not name.startswith("bpnet.files."):
            return found
        if found is None and name in folders and _is_data(path, folders[name]):
            found = name
    return None


def _is_data(path: str, folder: str) -> bool:
    """A virtual environment may lie in the folder, and its files are the libraries' own."""
    foreign = path.startswith(_LIBRARIES) and not folder.startswith(_LIBRARIES)
    return f"{path}{os.sep}".startswith(folder) and not (foreign or path.endswith(_CODE))


def _callers() -> Iterator[FrameType]:
    frame: FrameType | None = sys._getframe(2)
    while frame:
        if frame.f_globals.get("__name__") != __name__:
            yield frame
        frame = frame.f_back


def _hook(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or isinstance(arguments[0], int) or os.fsdecode(arguments[0]).endswith(_CODE):
        return
    try:
        path, to_write = absolute(arguments[0]), bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
    except FileNotFoundError:  # The working folder is gone, and `open` will say so.
        return
    watcher = WATCHER.get() or actors_watcher
    if watcher and (module := owner(path, watcher.folders) or owner(path, watcher.originals)):
        watcher.opened(module, path, to_write)
    elif not to_write:
        _note_if_importing(path)


def _note_if_importing(path: str) -> None:
    for frame in _callers():
        if frame.f_globals.get("__name__") == "bpnet.usercode.data_files":  # It hashes and copies files.
            return
        if frame.f_code.co_name == "<module>":
            name, file = frame.f_globals.get("__name__", "__main__"), frame.f_globals.get("__file__")
            if name != "__main__" and isinstance(file, str) and _is_data(path, folder_of(name, file)):
                read_by[name].add(path)
            return


sys.addaudithook(_hook)
