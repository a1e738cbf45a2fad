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
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeGuard

import numpy as np

from bpnet.errors import InputError
from bpnet.node.protocol import Protocol
from bpnet.usercode import data_copies, data_files
from bpnet.usercode.importing import PRIVATE_PREFIX, Finder, remember_lines, serve_privately, sources_behind
from bpnet.usercode.opening import folder_of
from bpnet.usercode.sources import Source, Sources

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
_SHIPPED = Finder({})
_gist: object = None
"""Of the data files with which the shipped modules were last run."""


@dataclass(frozen=True)
class Shipment:
    pickled: bytes
    sources: Sources
    quoted: list[Source]
    """The text of scripts and notebook cells, for error messages alone."""
    data: data_files.Answers | None

    @staticmethod
    def of(thing: object) -> "Shipment":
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
        return Shipment(pickled, sources, quoted, _watch(sources, reached, limited=False))

    def holding(self, thing: object) -> "Shipment":
        """For an actor to pass on a part of what it was sent."""
        return replace(self, pickled=_pickle(thing, lambda each: None))

    def open(self) -> Any:
        """Unpickle, with the shipped text taking the place of any module of the same name."""
        global _gist
        data_copies.use(self.data)
        gist = self.data and self.data.gist
        if (self.sources, gist) != (_SHIPPED.sources, _gist):
            stale = _SHIPPED.names()
            _SHIPPED.sources, _gist = self.sources, gist
            for name in stale | _SHIPPED.names():
                sys.modules.pop(name, None)
        _SHIPPED.install()
        for source in self.quoted:
            remember_lines(source)
        return pickle.loads(self.pickled)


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
    return pickle.loads(pickled)


def fingerprint(thing: object) -> str:
    """A hash of the user's code and arrays that an object reaches, the same from process to process.

    The code's data files are not part of it, as nodes may open them at any time. They are watched from now.
    A pickle itself will not do: it differs between processes for classes from a script or notebook.
    """
    reached: list[object] = []
    # What cannot be pickled may still run on the local back end, and is known by its modules alone.
    with suppress(TypeError, pickle.PicklingError):
        _pickle(thing, reached.append)
    sources = _sources_of(reached)
    _watch(sources, reached, limited=isinstance(thing, Protocol))
    parts = {source.text.encode() for source in sources.values()}
    for each in reached:
        if _is_users_code(each):
            constants = [value for value in each.co_consts if isinstance(value, int | float | str)]
            names = [name for name in each.co_names if not name.startswith(PRIVATE_PREFIX)]
            parts.add(each.co_code + repr((constants, names)).encode())
        elif isinstance(each, np.ndarray) and not each.dtype.hasobject:
            parts.add(hashlib.sha256(each.tobytes()).digest())
    return hashlib.sha256(b"\0".join(sorted(parts))).hexdigest()


def _watch(sources: Sources, reached: list[object], limited: bool) -> data_files.Answers | None:
    """A script's folder is its own, and a notebook's is the working folder."""
    folders = {name: folder_of(name, source.path) for name, source in sources.items()}
    if any(isinstance(each, FunctionType) and each.__module__ == "__main__" for each in reached):
        folders["__main__"] = folder_of("__main__", getattr(sys.modules["__main__"], "__file__", "notebook"))
    if not (folders and (files := data_files.current())):
        return None
    files.watch(folders, limited)
    return files.answers


def _pickle(thing: object, note: Callable[[object], None]) -> bytes:
    import cloudpickle

    class Noting(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, obj: Any) -> Any:
            note(obj)
            if isinstance(obj, CodeType):
                return _code_from, (obj.co_filename, *self.dispatch_table[CodeType](obj)[:2])
            if isinstance(obj, Protocol):  # Its own `__reduce__` leads back here.
                return object.__new__, (type(obj),), vars(obj)
            return super().reducer_override(obj)

    data = io.BytesIO()
    Noting(data).dump(thing)
    return data.getvalue()


def _code_from(file: str, make: Callable[..., CodeType], parts: tuple[object, ...]) -> CodeType:
    """cloudpickle leaves out the name of the file, which an error has to show."""
    return make(*parts).replace(co_filename=file)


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
