"""Importing modules from their text.

A user's file and the modules beside it form a private package, whose name is new at each load. So
an edit counts from the next load and never during a run, two folders may each have a `helper.py`,
and a file may be called `random.py`.
"""

import ast
import importlib
import linecache
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from itertools import count
from pathlib import Path
from types import ModuleType

from bpnet.usercode import actor_files, sources
from bpnet.usercode.sources import Source, Sources

PRIVATE_PREFIX = "bpnet_plugin_"
_loads = count(1)


class Finder(MetaPathFinder, Loader):
    """While it is installed, these sources take the place of any modules of the same names."""

    def __init__(self, served: Sources) -> None:
        self.sources = served

    def names(self) -> set[str]:
        """Its modules, and the packages above them."""
        return {name.rsplit(".", up)[0] for name in self.sources for up in range(name.count(".") + 1)}

    def install(self) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, name: str, within: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        source = self.sources.get(name)
        if source is None:
            is_package = any(each.startswith(f"{name}.") for each in self.sources)
            return ModuleSpec(name, self, is_package=True) if is_package else None
        path = actor_files.local(source.path)
        spec = ModuleSpec(name, self, origin=path, is_package=path.endswith("__init__.py"))
        spec.has_location = True
        if spec.submodule_search_locations is not None:
            spec.submodule_search_locations.append(str(Path(path).parent))
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources.get(module.__name__)
        if source is None:
            return
        remember_lines(source)
        tree = self.redirected(ast.parse(source.text, source.path), module.__name__)
        exec(actor_files.with_local_paths(compile(tree, source.path, "exec")), module.__dict__)

    def redirected(self, tree: ast.Module, module_name: str) -> ast.Module:
        package, _, own = module_name.partition(".")
        if not package.startswith(PRIVATE_PREFIX) or module_name not in self.sources:
            return tree
        inside = {name.split(".")[1] for name in self.sources if name.startswith(f"{package}.")}
        if not self.sources[module_name].path.endswith("__init__.py"):
            inside.discard(own)  # A file named like a library that it imports means the library.
        return ast.fix_missing_locations(_Redirect(package, inside - sources.EVERYWHERE).visit(tree))


class _Redirect(ast.NodeTransformer):
    """Points the imports of modules beside a file at their copies in its private package."""

    def __init__(self, package: str, inside: set[str]) -> None:
        self._package, self._inside = package, inside

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.ImportFrom:
        if not node.level and node.module and node.module.partition(".")[0] in self._inside:
            node.module = f"{self._package}.{node.module}"
        return node

    def visit_Import(self, node: ast.Import) -> list[ast.stmt]:
        statements: list[ast.stmt] = []
        for alias in node.names:
            top = alias.name.partition(".")[0]
            if top not in self._inside:
                statements.append(ast.Import([alias]))
                continue
            statements.append(ast.Import([ast.alias(f"{self._package}.{alias.name}", alias.asname or top)]))
            if top != alias.name and not alias.asname:  # `import a.b` loads b, but binds a.
                statements.append(ast.Import([ast.alias(f"{self._package}.{top}", top)]))
        return [ast.copy_location(each, node) for each in statements]


_PRIVATE = Finder({})


def serve_privately(modules: Sources) -> None:
    """Let these private modules be imported from their text."""
    _PRIVATE.sources.update(modules)
    _PRIVATE.install()


def import_privately(path: Path) -> ModuleType:
    """Run a file as it is now."""
    # A pickled protocol may bring the private package of another process.
    package, source = f"{PRIVATE_PREFIX}{os.getpid()}_{next(_loads)}", sources.read(path)
    own = path.stem.replace(".", "_")
    modules = {**sources.beside(source, path.parent), own: source}
    serve_privately({f"{package}.{name}": each for name, each in modules.items()})
    return importlib.import_module(f"{package}.{own}")


def redirected(tree: ast.Module, module_name: str) -> ast.Module:
    """A module's tree with its imports as they are run. Only those of a private module change."""
    return _PRIVATE.redirected(tree, module_name)


def sources_behind(modules: set[str]) -> Sources:
    """All the text that another machine needs to import these modules."""
    packages = {name.partition(".")[0] for name in modules if name.startswith(PRIVATE_PREFIX)}
    private = {name: each for name, each in _PRIVATE.sources.items() if name.partition(".")[0] in packages}
    return {**sources.imported(name for name in modules if not name.startswith(PRIVATE_PREFIX)), **private}


def remember_lines(source: Source) -> None:
    """Let tracebacks quote this text, whatever is on the disk."""
    linecache.cache[source.path] = (len(source.text), None, source.text.splitlines(True), source.path)


class Copy:
    """A second set of a user's modules in this process, with class and module state of its own."""

    def __init__(self, served: Sources) -> None:
        self._finder = Finder(served)
        self._names = self._finder.names()
        self._modules: dict[str, ModuleType] = {}

    @contextmanager
    def in_use(self) -> Iterator[None]:
        outside = self._swap(self._modules)
        self._finder.install()
        try:
            yield
        finally:
            sys.meta_path.remove(self._finder)
            self._modules = self._swap(outside)

    def _swap(self, modules: dict[str, ModuleType]) -> dict[str, ModuleType]:
        taken = {name: sys.modules.pop(name) for name in self._names if name in sys.modules}
        sys.modules.update(modules)
        return taken
