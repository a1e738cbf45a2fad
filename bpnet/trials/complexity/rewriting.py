"""Compiling a source file again, so that each operation in it reports to a meter.

    a + b       METER.made(site, a + b)         a[k]        METER.indexed(site, a)[k]
    f(x)        METER.callee(site, f)(x)        x in a      x in METER.searched(site, a)

The results and the order of evaluation stay as they were, and so do the line numbers in errors.
"""

import ast
from collections import defaultdict
from functools import cache
from types import CodeType
from typing import Any

from bpnet.usercode.importing import redirected

METER = "__bpnet_meter__"
"""The global name by which rewritten code finds its meter."""

Identity = tuple[str, int, tuple[str, ...]]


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
