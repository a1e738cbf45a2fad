"""Counting the work that each node really does, operation by operation and without a clock.

An operation costs 1, plus the elements that it reads or makes. Only the protocol's own code is
metered: encoding, routing and what the host tells a node are the emulator's work.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from bpnet.channel.ledger import ROLES, Role
from bpnet.node.protocol import Protocol

T = TypeVar("T")

_VIEWS: tuple[type[Any], ...] = (range, type({}.keys()), type({}.values()), type({}.items()))
_CONTAINERS: tuple[type[Any], ...] = (list, tuple, dict, set, frozenset, deque, *_VIEWS)

_FREE = {
    *("len", "iter", "next", "isinstance", "getattr", "hasattr", "setattr", "print", "type"),
    *("super", "locals", "globals", "vars", "eval", "exec", "breakpoint"),  # These need their caller's frame.
    *("append", "appendleft", "get", "setdefault", "pop", "popleft", "popitem", "discard", "add"),
    *("heappush", "heappop", "bisect_left", "bisect_right", "item", "shape", "ndim", "size"),
    *("broadcast", "unicast", "to_partner", "show"),
}
"""Calls that look at no more than a few elements, and those in which the emulator does the work."""
_PICKING = {"take", "take_along_axis", "searchsorted", "choice"}
_SCANNING = {"index", "count", "sort", "remove", "reverse"}
"""Methods that go through the whole of a Python container without copying it."""
_PRODUCTS = {"matmul", "dot", "inner"}
_FACTORISING = {"solve", "inv", "pinv", "det", "slogdet", "cholesky", "qr", "svd", "lstsq"}
_FACTORISING |= {"eig", "eigh", "eigvals", "eigvalsh"}


class Meter:
    """Rewritten code calls its methods with the `site` ("file:line#columns") that is at work."""

    def __init__(self, modules: set[str]) -> None:
        self._modules = modules
        self.reset()

    def reset(self) -> None:
        self.peaks: dict[Role, Counter[str]] = {role: Counter() for role in ROLES}
        """The most work that each site did in any one step of a node. `start` and `decide` are steps too."""
        self.busiest = dict.fromkeys(ROLES, 0)
        """The most work in any one step."""
        self.total = self.operations = 0
        self._work: Counter[str] = Counter()
        self._in_step = False

    def watching(self, protocol: Protocol) -> Protocol:
        """The protocol with nodes that tell this meter when a step begins and ends."""
        tx = self._watched("tx", protocol.tx, "decide" if protocol.agent_policy is None else "observe")
        return replace(protocol, tx=tx, rx=self._watched("rx", protocol.rx))

    def turn(self, site: str, elements: int = 0) -> bool:
        self.operations += 1
        self._work[site] += 1 + elements
        return True

    def made(self, site: str, value: T) -> T:
        self.turn(site, size(value))
        return value

    def updated(self, site: str, value: object) -> None:
        """After `+=`, which goes through all of an array, but only adds to the end of a list."""
        self.turn(site, value.size if isinstance(value, np.ndarray) else 0)

    def searched(self, site: str, container: T) -> T:
        self.turn(
            site, size(container) if isinstance(container, list | tuple | np.ndarray | ValuesView) else 0
        )
        return container

    def multiplied(self, site: str, left: Any, right: Any) -> Any:
        result = left @ right
        self.turn(site, price(np.matmul, (left, right), {}, result))
        return result

    def indexed(self, site: str, container: Any) -> Any:
        self.turn(site)
        return (
            _Indexed(self, site, container) if isinstance(container, np.ndarray | list | tuple) else container
        )

    def callee(self, site: str, function: Any) -> Any:
        """Metered code pays for itself. Any other call is priced from the outside."""
        self.turn(site)
        is_free = getattr(function, "__name__", "") in _FREE and not isinstance(function, np.ufunc)
        if is_free or getattr(function, "__module__", None) in self._modules:
            return function

        def priced(*args: Any, **keywords: Any) -> Any:
            result = function(*(self._drawn(site, a) if is_lazy(a) else a for a in args), **keywords)
            self.turn(site, price(function, args, keywords, result))
            return result

        return priced

    def _drawn(self, site: str, items: Iterator[T]) -> Iterator[T]:
        return (item for item in items if self.turn(site))

    def _watched(self, role: Role, node_class: type, last: str = "decide") -> Any:
        def announcing(method: Callable[..., Any]) -> Callable[..., Any]:
            def announced(node: object, *args: Any) -> Any:
                if self._in_step:
                    return method(node, *args)
                self._work, self._in_step = Counter(), True
                result = method(node, *args)
                self._in_step = False
                self.peaks[role] |= self._work
                self.busiest[role] = max(self.busiest[role], self._work.total())
                self.total += self._work.total()
                return result

            return announced

        names = [name for name in ("__init__", "start", "step", last) if hasattr(node_class, name)]
        methods = {name: announcing(getattr(node_class, name)) for name in names}
        return type(node_class.__name__, (node_class,), methods)


class _Indexed:
    """Stands for a sequence in `a[k]`. A view of an array is free; a copy or an assignment is not."""

    def __init__(self, meter: Meter, site: str, container: Any) -> None:
        self._meter, self._site, self._container = meter, site, container

    def __getitem__(self, key: Any) -> Any:
        found = self._container[key]
        if self._is_bulk(key) and not is_view(found, self._container):
            self._meter.turn(self._site, size(found))
        return found

    def __setitem__(self, key: Any, value: Any) -> None:
        self._container[key] = value
        if self._is_bulk(key):
            self._meter.turn(self._site, size(self._container[key]))

    def __delitem__(self, key: Any) -> None:
        del self._container[key]

    def _is_bulk(self, key: Any) -> bool:
        return isinstance(self._container, np.ndarray) or isinstance(key, slice)


def size(value: Any) -> int:
    if isinstance(value, np.ndarray):
        return value.size
    return len(value) if isinstance(value, _CONTAINERS) else 1


def is_lazy(value: object) -> bool:
    """An iterator such as `zip` or `product`, which costs nothing until something runs through it."""
    return hasattr(value, "__next__") and type(value).__module__ in ("builtins", "itertools")


def is_view(result: object, source: object) -> bool:
    arrays = isinstance(result, np.ndarray) and isinstance(source, np.ndarray)
    return arrays and np.may_share_memory(result, source)


def price(function: Any, args: Sequence[Any], keywords: Mapping[str, Any], result: object) -> int:
    """A call into numpy, Python or the node API costs the elements that it reads and makes."""
    name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    if isinstance(owner, np.ndarray) or (name in _SCANNING and isinstance(owner, _CONTAINERS)):
        args = (owner, *args)
    if is_lazy(result) or isinstance(result, _VIEWS):
        return 0
    if args and is_view(result, args[0]) and not (isinstance(function, np.ufunc) or "out" in keywords):
        return 0
    if name == "at" and isinstance(owner, np.ufunc):
        return size(args[1])
    if name in _PICKING:
        return size(result)
    touched = size(result) + sum(map(_read, (*args, *keywords.values())))
    return max(touched, _multiplications(name, args, result))


def _read(value: Any) -> int:
    """A list of arrays is read in full, as by `sum`."""
    if isinstance(value, list | tuple | type({}.values())) and isinstance(next(iter(value), 0), np.ndarray):
        return sum(map(size, value))
    return size(value)


def _multiplications(name: str, args: Sequence[Any], result: object) -> int:
    """For the operations that meet each element many times."""
    shapes = [each.shape for each in args if isinstance(each, np.ndarray) and each.ndim]
    if not shapes:
        return 0
    if name in _PRODUCTS:
        return size(result) * shapes[0][-1]
    if name in _FACTORISING:
        return math.prod(shapes[0]) * min(shapes[0][-2:])
    if name in ("convolve", "correlate"):
        return size(args[0]) * size(args[1])
    if name == "einsum" and isinstance(args[0], str):
        inputs, _, output = args[0].replace(" ", "").partition("->")
        lengths: dict[str, int] = {}
        for term, operand in zip(inputs.split(","), args[1:], strict=False):
            before, _, after = term.partition("...")
            lengths.update(zip(before, np.shape(operand), strict=False))
            lengths.update(zip(after[::-1], np.shape(operand)[::-1], strict=False))
        kept = output if "->" in args[0] else [index for index in lengths if inputs.count(index) == 1]
        return size(result) * math.prod(n for index, n in lengths.items() if index not in kept)
    return 0
