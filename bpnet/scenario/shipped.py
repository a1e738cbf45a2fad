"""bpnet ships scenarios, example plug-ins and protocols, and writes copies or variants of them to edit."""

import ast
import inspect
import textwrap
import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from bpnet.errors import InputError, suggest
from bpnet.node.protocol import Protocol
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.bounds import usable_path

FORMAT = 1
"""Of the JSON that `bpnet scenarios` prints."""
TEMPLATE, EVENT_TEMPLATE = "best_response.py", "listen_first.py"

_PACKAGE = Path(__file__).parents[1]
# They lie inside an installed package, and beside it in a checkout.
_FOLDER = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"
CASES_FOLDER = _FOLDER / "cases"
_SHAPES = (
    "In shapes, B counts the nodes that step at once, N their neighbours (the own link first), C the "
    "candidates, X a candidate's entries and Z those of the interference. Never mix rows along B. "
)
_WIDTH = 110
_LIFE = ("start", "step", "decide")

_FILE = '''\
"""A variant of {name}. As written it changes nothing: edit the steps that you need, and delete the rest.

{about}
"""

import bpnet

PARENT = bpnet.protocol("{name}")


{nodes}


{ending}
'''
_ENDING = '''\
def send_if(node, kind, new, old):
    """Hold back a frame whose numbers [..., K] are close to the last ones sent. To use it, see below."""
    return abs(new - old).max(axis=-1) > 0.1 * abs(old).max(axis=-1)


# Add send_if=send_if to send only what changed, or options={"times": bpnet.Option(2.0)} for an option.
protocol = PARENT.changed(tx=MyTx, rx=MyRx)'''


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def shipped_cases() -> dict[str, Path]:
    """Give the ranking's cases, which are scenarios too."""
    return {path.stem: path for path in sorted(CASES_FOLDER.glob("*.toml"))}


def shipped_plugins() -> dict[str, Path]:
    return {path.name: path for path in sorted(_FOLDER.glob("plugins/*.py"))}


def find_scenario(name: str | Path) -> Path:
    """A file, or the name of a shipped scenario."""
    shipped, path = shipped_scenarios(), usable_path(name)
    if path.is_file():
        return path
    if str(name) in shipped:
        return shipped[str(name)]
    if path.is_dir():
        raise InputError(f"{name} is a folder. Give a TOML file, such as {path / 'scenario.toml'}.")
    raise InputError(f"There is no file or shipped scenario '{name}'. {suggest(path.stem, shipped)}")


@cache
def _contents() -> dict[str, dict[str, Any]]:
    return {name: tomllib.loads(path.read_text("utf-8")) for name, path in shipped_scenarios().items()}


def shipped_with_title(title: str) -> dict[str, Any]:
    """Give the shipped scenario from which one with this title was copied or saved, or else nothing."""
    return next((each for each in _contents().values() if each["title"] == title), {})


def describe_scenarios() -> list[dict[str, Any]]:
    return [
        {"name": name, "title": each["title"], "schemes": [*each["schemes"]]}
        for name, each in _contents().items()
    ]


def describe_plugins() -> list[dict[str, Any]]:
    docstrings = {
        name: ast.get_docstring(ast.parse(path.read_bytes())) for name, path in shipped_plugins().items()
    }
    return [{"name": name, "summary": (text or "").partition("\n")[0]} for name, text in docstrings.items()]


def write_template(path: Path, parent: str | None, events: bool = False) -> None:
    """A small new protocol, event-driven with `events`, or a variant of the shipped `parent`."""
    if events and parent in SHIPPED and not SHIPPED[parent].is_event_driven:
        raise InputError(
            f"'{parent}' has rounds, and so has its variant. Leave out either --events or --from."
        )
    if path.suffix != ".py":
        raise InputError(f"A protocol's file ends in .py, and {path} does not. Try: bpnet new mine.py")
    if path.stem == parent:
        raise InputError(
            f"The scheme in {path} would have its parent's name. Try: bpnet new mine.py --from {parent}"
        )
    template = shipped_plugins()[EVENT_TEMPLATE if events else TEMPLATE]
    text = template.read_bytes() if parent is None else variant_text(parent).encode()
    _write_new({usable_path(path): text})


def copy_shipped(name: str, to: Path) -> list[Path]:
    """Copy a plug-in, or a scenario with the files that it names. `to` is a like file, or a folder."""
    shipped = shipped_scenarios() | shipped_plugins()
    source = shipped.get(name.removesuffix(".toml"))
    if source is None:
        raise InputError(f"There is no shipped scenario or example '{name}'. {suggest(name, shipped)}")
    to = usable_path(to)
    copies = {to if to.suffix == source.suffix else to / source.name: source}
    folder = next(iter(copies)).parent
    if source.suffix == ".toml":
        for text in _texts(tomllib.loads(source.read_text("utf-8"))):
            needed = _FOLDER / text.partition(":")[0]
            copy = folder / needed.relative_to(_FOLDER)
            if needed.is_file() and not (copy.is_file() and copy.read_bytes() == needed.read_bytes()):
                copies[copy] = needed
    _write_new({path: source.read_bytes() for path, source in copies.items()})
    return list(copies)


def _texts(table: dict[str, Any]) -> Iterator[str]:
    for value in table.values():
        if isinstance(value, dict):
            yield from _texts(value)
        elif isinstance(value, str):
            yield value


def _write_new(contents: dict[Path, bytes]) -> None:
    """Write the files: all of them, or none if one is in the way."""
    try:
        for path in contents:
            if path.exists() or path.is_symlink():
                raise InputError(f"{path} already exists, and is left as it is. Give another name or folder.")
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another name or folder.") from None


def variant_text(name: str) -> str:
    if name not in SHIPPED:
        raise InputError(
            f"--from takes a shipped protocol with nodes, not '{name}'. {suggest(name, SHIPPED)}"
        )
    parent = SHIPPED[name]
    roles, ending = [role for role in ("tx", "rx", "controller") if getattr(parent, role)], _ENDING
    if parent.is_event_driven:
        ending = f"protocol = PARENT.changed({', '.join(f'{role}=My{role.title()}' for role in roles)})"
    nodes = "\n\n\n".join(_subclass(parent, role) for role in roles)
    return _FILE.format(name=name, about=_about(parent), nodes=nodes, ending=ending)


def _about(parent: Protocol) -> str:
    modules = dict.fromkeys(each.__module__ for node in (parent.tx, parent.rx) for each in _own_classes(node))
    text = (
        f"{parent.summary} Its options are in self.options: {', '.join(parent.options) or 'none so far'}. "
        f"{'' if parent.is_event_driven else _SHAPES}The steps' code is in {', '.join(modules)}."
    )
    return textwrap.fill(text, _WIDTH)


def _own_classes(node: type) -> list[type]:
    """The protocol's classes behind a node, the most general first."""
    return [each for each in reversed(node.__mro__) if each.__module__.startswith("bpnet.protocols.")]


def _subclass(parent: Protocol, role: str) -> str:
    node = getattr(parent, role)
    state = [inspect.cleandoc(each.__doc__) for each in _own_classes(node) if each.__doc__]
    parts = [_docstring("\n\n".join(state))] if state else []
    body = "\n\n".join([*parts, *_steps(node)])
    return f"class My{role.title()}(PARENT.{role}):\n{textwrap.indent(body, '    ')}"


def _steps(node: type) -> Iterator[str]:
    own = [name for each in _own_classes(node) for name in vars(each) if not name.startswith("_")]
    for name in dict.fromkeys([*_LIFE, *own]):
        if inspect.isfunction(step := inspect.getattr_static(node, name, None)):
            yield _override(name, step, inspect.getdoc(getattr(node, name)))


def _override(name: str, step: Any, about: str | None) -> str:
    signature = inspect.signature(step)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    forms = {"VAR_POSITIONAL": "*{0}", "VAR_KEYWORD": "**{0}", "KEYWORD_ONLY": "{0}={0}"}
    passed = ", ".join(forms.get(each.kind.name, "{0}").format(each.name) for each in bare[1:])
    gives = "" if signature.return_annotation in (None, "None") else "return "
    body = [*([_docstring(about)] if about else []), f"{gives}super().{name}({passed})"]
    return f"def {name}{inspect.Signature(bare)}:\n" + textwrap.indent("\n".join(body), "    ")


def _docstring(text: str) -> str:
    return f'"""{text}\n"""' if "\n" in text else f'"""{text}"""'
