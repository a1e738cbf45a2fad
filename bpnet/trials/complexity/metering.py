"""For a while, a protocol's code is replaced by code in which each operation reports to a meter.

    a + b       METER.made(site, a + b)         a[k]        METER.indexed(site, a)[k]
    f(x)        METER.callee(site, f)(x)        x in a      x in METER.searched(site, a)

The results and the order of evaluation stay as they were, and so do the line numbers in errors.
"""

import ast
import gc
import inspect
import linecache
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import CodeType, FunctionType
from typing import Any

from bpnet.errors import InputError
from bpnet.node.protocol import Protocol
from bpnet.trials.complexity.meter import Meter
from bpnet.usercode.importing import redirected

METER = "__bpnet_meter__"
"""The global name by which rewritten code finds its meter."""
_NODE_API = ("bpnet.node.batch", "bpnet.node.plain", "bpnet.node.view")
_STANDARD = f"{sysconfig.get_path('stdlib')}/"

Identity = tuple[str, int, tuple[str, ...]]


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


def identity(code: CodeType) -> Identity:
    return code.co_qualname, code.co_firstlineno, code.co_freevars


@cache
def metered_code(source: str, path: str, module: str) -> dict[Identity, CodeType]:
    """Give the rewritten code of each function in a file. Lambdas that share a line are left out.

    The cache has no limit: each metering asks for all files in turn and would empty a small cache.
    """
    try:
        tree = ast.fix_missing_locations(_Rewriter(path).visit(redirected(ast.parse(source, path), module)))
    except SyntaxError:
        return {}
    found: dict[Identity, list[CodeType]] = defaultdict(list)
    waiting: list[CodeType] = [compile(tree, path, "exec", dont_inherit=True)]
    while waiting:
        code = waiting.pop()
        found[identity(code)].append(code)
        waiting.extend(each for each in code.co_consts if isinstance(each, CodeType))
    return {key: codes[0] for key, codes in found.items() if len(codes) == 1}


class _Rewriter(ast.NodeTransformer):
    def __init__(self, path: str) -> None:
        self._path = path

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, ast.pattern):
            return node
        self.generic_visit(node)
        match node:
            case ast.BinOp(op=ast.MatMult()):
                return self._report("multiplied", node, node.left, node.right)
            case ast.Compare(ops=[ast.In() | ast.NotIn()]):
                node.comparators = [self._report("searched", node, *node.comparators)]
            case ast.BinOp() | ast.UnaryOp() | ast.Compare():
                return self._report("made", node, node)
            case ast.Starred(ctx=ast.Load()):
                node.value = self._report("made", node, node.value)
            case ast.Call():
                node.func = self._report("callee", node, node.func)
            case ast.Subscript():
                node.value = self._report("indexed", node, node.value)
            case ast.AugAssign():
                node.value = self._report("made", node, node.value)
                if target := _reread(node.target):
                    return [node, ast.copy_location(ast.Expr(self._report("updated", node, target)), node)]
            case ast.For() | ast.While():
                node.body.insert(0, ast.copy_location(ast.Expr(self._report("turn", node)), node))
            case ast.comprehension():
                node.ifs.insert(0, self._report("turn", node.target))
        return node

    def _report(self, method: str, at: ast.expr | ast.stmt, *values: ast.expr) -> ast.expr:
        hook = ast.Attribute(ast.Name(METER, ast.Load()), method, ast.Load())
        site = f"{self._path}:{at.lineno}#{at.col_offset}-{at.end_col_offset}"
        return ast.copy_location(ast.Call(hook, [ast.Constant(site), *values], []), at)


def _reread(target: ast.expr) -> ast.expr | None:
    """The value of `a` or `a.b.c`, which can be read again without running anything twice."""
    if isinstance(target, ast.Name):
        return ast.Name(target.id, ast.Load())
    if isinstance(target, ast.Attribute) and (owner := _reread(target.value)):
        return ast.Attribute(owner, target.attr, ast.Load())
    return None
