"""Putting rewritten code in place of a protocol's own for a while."""

import gc
import inspect
import linecache
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, FunctionType

from bpnet.errors import InputError
from bpnet.node.protocol import Protocol
from bpnet.trials.complexity.meter import Meter
from bpnet.trials.complexity.rewriting import METER, identity, metered_code

_NODE_API = ("bpnet.node.batch", "bpnet.node.plain", "bpnet.node.view")
_STANDARD = f"{sysconfig.get_path('stdlib')}/"


@contextmanager
def metering(protocol: Protocol) -> Iterator[Meter]:
    """Within the block, the functions of the protocol and of its own helper modules are metered."""
    packages = {
        cls.__module__.partition(".")[0] for node in (protocol.tx, protocol.rx) for cls in node.__mro__
    }
    packages -= {"builtins", *sys.stdlib_module_names}
    by_file: dict[tuple[str, str], list[FunctionType]] = defaultdict(list)
    for each in gc.get_objects():
        if type(each) is FunctionType:
            by_file[each.__code__.co_filename, str(each.__globals__.get("__name__", ""))].append(each)
    changes: list[tuple[FunctionType, CodeType, CodeType]] = []
    for (path, module), functions in by_file.items():
        if not _is_own(path, module, packages):
            continue
        linecache.checkcache(path)
        codes = metered_code("".join(linecache.getlines(path)), path, module)
        changes += [(f, f.__code__, codes[key]) for f in functions if (key := identity(f.__code__)) in codes]
    _refuse_unread(protocol, {function for function, _, _ in changes})
    meter = Meter({function.__globals__["__name__"] for function, _, _ in changes})
    try:
        for function, _, code in changes:
            function.__globals__[METER], function.__code__ = meter, code
        yield meter
    finally:
        for function, code, _ in changes:
            function.__code__ = code


def _is_own(path: str, module: str, packages: set[str]) -> bool:
    """A file is the protocol's own if it is in the nodes' packages, or is not installed as a library."""
    if not module or path.startswith("<frozen"):
        return False
    if module.startswith("bpnet."):
        return module.startswith("bpnet.protocols.")
    installed = path.startswith(_STANDARD) or "-packages/" in path
    return module.partition(".")[0] in packages or not installed


def _refuse_unread(protocol: Protocol, metered: set[FunctionType]) -> None:
    """Code that could not be rewritten would seem to do no work, and so meet every claim."""
    for node_class in (protocol.tx, protocol.rx):
        for name in ("start", "step", "decide"):
            method = inspect.unwrap(getattr(node_class, name, node_class.start))
            if getattr(method, "__module__", "") not in _NODE_API and method not in metered:
                raise InputError(
                    f"Cannot count the work of {node_class.__name__}.{name}: its Python source is missing, "
                    "or has changed since it was loaded. Keep the protocol in a .py file."
                )
