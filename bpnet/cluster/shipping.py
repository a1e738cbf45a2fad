"""Carrying users' code to actors, which may be on machines that have none of their files.

Classes and functions from a module are pickled by name, so the text of the module goes with them,
and that of each module beside it which it imports. Those from a script or notebook are pickled whole.
Their data files follow as `usercode/data_files.py` describes.
"""

import dis
import hashlib
import io
import linecache
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from bpnet.errors import InputError
from bpnet.node.protocol import Protocol
from bpnet.usercode import actor_files, data_files
from bpnet.usercode.importing import PRIVATE_PREFIX, Finder, remember_lines, serve_privately, sources_behind
from bpnet.usercode.opening import folder_of
from bpnet.usercode.sources import Source, Sources

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_SHIPPED = Finder({})


@dataclass(frozen=True)
class Shipment:
    pickled: bytes
    sources: Sources
    quoted: list[Source]
    """The text of scripts and notebook cells, for error messages alone."""
    folders: data_files.Folders | None
    ask: actor_files.Ask | None
    """With it, an actor can fetch the data files. It is None if there are no `folders`."""

    @staticmethod
    def of(thing: object, mailbox: Callable[[], actor_files.Ask] | None = None) -> "Shipment":
        """`mailbox` is called only if the thing holds some of the user's code."""
        reached: list[object] = []
        try:
            pickled = _pickle(thing, reached.append)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"The protocol or problem cannot be sent to actors: {error}. Create such objects inside "
                "the nodes' methods, or use the local backend."
            ) from None
        files = sorted({each.co_filename for each in reached if _is_users_code(each)})
        quoted = [Source(file, "".join(linecache.getlines(file))) for file in files]
        sources = _sources_of(reached)
        folders = _watch(_folders_of(sources, reached), sources, limited=False)
        return Shipment(pickled, sources, quoted, folders, mailbox() if folders and mailbox else None)

    def holding(self, thing: object) -> "Shipment":
        """For an actor to pass on a part of what it was sent."""
        return replace(self, pickled=_pickle(thing, lambda each: None))

    def open(self, place: Callable[[str], str] = actor_files.local) -> Any:
        """Unpickle, with the shipped text taking the place of any module of the same name.

        `place` gives this machine's form of each path that the thing holds.
        """
        code = dict(self.sources.values())
        has_new_data = self.folders and self.ask and actor_files.use(self.folders, code, self.ask)
        if has_new_data or self.sources != _SHIPPED.sources:
            stale, _SHIPPED.sources = _SHIPPED.names(), self.sources
            for name in stale | _SHIPPED.names():
                sys.modules.pop(name, None)
        _SHIPPED.install()
        for source in self.quoted:
            remember_lines(source)
        return unpickle(self.pickled, place)


def reduced(protocol: Protocol) -> tuple[Callable[..., Protocol], tuple[Any, ...]]:
    """Give a protocol as `pickle` wants it. A shipped one comes back as the very same object."""
    from bpnet.protocols.shipped import SHIPPED

    if SHIPPED.get(protocol.name) is protocol:
        return _shipped, (protocol.name,)
    reached: list[object] = []
    pickled = _pickle(protocol, reached.append)
    # Other modules are imported by name, as for any pickle.
    private = {name: each for name, each in _sources_of(reached).items() if name.startswith(PRIVATE_PREFIX)}
    return _restored, (pickled, private)


def _shipped(name: str) -> Protocol:
    from bpnet.protocols.shipped import SHIPPED

    return SHIPPED[name]


def _restored(pickled: bytes, private: Sources) -> Protocol:
    serve_privately(private)
    return unpickle(pickled)


class UsersCode(NamedTuple):
    hash: str
    """Of the code and its arrays. It is the same from process to process, and wherever the files lie."""
    sources: Sources
    folders: list[str]
    """Where its data files may lie."""


def users_code(thing: object) -> UsersCode:
    """Give the user's code that an object reaches.

    The code's data files are not in the hash, as nodes may open them at any time. They are watched from now.
    A hash of the pickle will not do: it differs between processes for classes from a script or notebook.
    """
    reached: list[object] = []
    # What cannot be pickled may still run on the local back end, and is known by its modules alone.
    with suppress(TypeError, pickle.PicklingError):
        _pickle(thing, reached.append)
    sources = _sources_of(reached)
    _watch(folders := _folders_of(sources, reached), sources, limited=isinstance(thing, Protocol))
    parts = {source.text.encode() for source in sources.values()}
    for each in reached:
        if _is_users_code(each):
            constants = [value for value in each.co_consts if isinstance(value, int | float | str)]
            names = [name for name in each.co_names if not name.startswith(PRIVATE_PREFIX)]
            parts.add(each.co_code + repr((constants, names)).encode())
        elif isinstance(each, np.ndarray) and not each.dtype.hasobject:
            parts.add(hashlib.sha256(each.tobytes()).digest())
    digest = hashlib.sha256(b"\0".join(sorted(parts))).hexdigest()
    return UsersCode(digest, sources, list(dict.fromkeys(folders[name] for name in sorted(folders))))


def _folders_of(sources: Sources, reached: list[object]) -> dict[str, str]:
    """A script's folder is its own, and a notebook's is the working folder."""
    folders = {name: folder_of(name, source.path) for name, source in sources.items()}
    if any(isinstance(each, FunctionType) and each.__module__ == "__main__" for each in reached):
        folders["__main__"] = folder_of("__main__", getattr(sys.modules["__main__"], "__file__", "notebook"))
    return folders


def _watch(folders: dict[str, str], sources: Sources, limited: bool) -> data_files.Folders | None:
    files = data_files.current()
    return (
        files.watch(folders, [each.path for each in sources.values()], limited) if files and folders else None
    )


def _pickle(thing: object, note: Callable[[object], None]) -> bytes:
    import cloudpickle

    class Noting(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, obj: Any) -> str | None:
            """Text that may be a path is marked, so that an actor can lead it into its mirror."""
            return actor_files.original(obj) if type(obj) is str and obj.startswith(os.sep) else None

        def reducer_override(self, obj: Any) -> Any:
            note(obj)
            if isinstance(obj, CodeType):
                return _code_from, (os.fsencode(obj.co_filename), *self.dispatch_table[CodeType](obj)[:2])
            if type(obj) in (type(Path()), type(PurePath())):
                return type(obj), (str(obj),)
            if isinstance(obj, Protocol):  # Its own `__reduce__` leads back here.
                return object.__new__, (type(obj),), vars(obj)
            return super().reducer_override(obj)

    data = io.BytesIO()
    Noting(data).dump(thing)
    return data.getvalue()


def unpickle(pickled: bytes, place: Callable[[str], str] = str) -> Any:
    class Placing(pickle.Unpickler):
        def persistent_load(self, path: str) -> str:
            return place(path)

    return Placing(io.BytesIO(pickled)).load()


def _code_from(file: bytes, make: Callable[..., CodeType], parts: tuple[object, ...]) -> CodeType:
    """cloudpickle leaves out the name of the file, which an error has to show."""
    return make(*parts).replace(co_filename=os.fsdecode(file))


def _is_users_code(obj: object) -> TypeGuard[CodeType]:
    return isinstance(obj, CodeType) and not obj.co_filename.startswith(_PACKAGE)


def _sources_of(reached: list[object]) -> Sources:
    modules: set[str | None] = set()
    for each in reached:
        if isinstance(each, type):
            modules.update(base.__module__ for base in each.__mro__)
        elif isinstance(each, ModuleType):
            modules.add(each.__name__)
        elif isinstance(each, FunctionType):
            modules.add(each.__module__)
        elif _is_users_code(each):
            modules.update(_imported_inside(each))
    return sources_behind(set(filter(None, modules)))


def _imported_inside(code: CodeType) -> list[str]:
    """What a function from a script imports only when it runs."""
    names, module = [], ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            names.append(module := instruction.argval)
        elif instruction.opname == "IMPORT_FROM" and module:
            names.append(f"{module}.{instruction.argval}")
    return names
