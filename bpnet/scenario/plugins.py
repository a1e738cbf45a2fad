"""Protocols are found, and listed, among those shipped, in a file, in a module or behind an entry point."""

import importlib
import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from bpnet.emulator.decisions import LONGEST_PATTERN
from bpnet.emulator.failures import explain
from bpnet.emulator.scheme import Scheme
from bpnet.errors import InputError, shown, suggest
from bpnet.model.search import exhaustive, steepest_ascent
from bpnet.node.protocol import MAX_ROUNDS, Option, Protocol
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.bounds import bounded, usable_path
from bpnet.usercode.importing import import_privately

ENTRY_POINTS = "bpnet.protocols"
EXHAUSTIVE = "exhaustive"
STATIC = "static"
SEARCHES = {EXHAUSTIVE: exhaustive, "central": steepest_ascent, STATIC: None}
"""The centralised schemes, which have no nodes, each with its search for one slot."""
_SUMMARIES = {
    EXHAUSTIVE: "The best of all combinations in each slot, by centralised search.",
    "central": "Choices that no one TX can improve, by centralised search.",
    STATIC: "One slot pattern for each drop, planned centrally from the true mean gains.",
}
_PHASES = Option(20, "The length of the pattern, in slots.", least=1, most=LONGEST_PATTERN)
FROM_PYTHON = "<object>"
"""What a scenario records for a protocol that was passed as an object."""
LISTING_FORMAT = 1
"""Of the JSON that `bpnet protocols` prints."""


def is_search(spec: object) -> bool:
    return isinstance(spec, str) and spec in SEARCHES


def split_file(spec: str) -> tuple[Path, str] | None:
    """The path and the name of `file.py` or `file.py:name`."""
    found = re.fullmatch(r"(.+\.py)(?::(\w+))?", spec)
    return (usable_path(found[1]), found[2] or "") if found else None


def default_name(spec: str | Protocol) -> str:
    """What a scheme is called unless its scenario says otherwise."""
    if isinstance(spec, Protocol):
        return spec.name or spec.tx.__name__.removesuffix("Tx").lower() or "protocol"
    if file := split_file(spec):
        return file[1] or file[0].stem
    module, _, name = spec.partition(":")
    return module.rpartition(".")[2] if name in ("", "protocol") else name


def installed_protocols() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=ENTRY_POINTS)}


def _is_shipped(name: str) -> bool:
    """The event-driven protocols came late, so one that a user has installed under their name keeps it."""
    return name in SHIPPED and not (SHIPPED[name].is_event_driven and name in installed_protocols())


def protocol(name: str) -> Protocol:
    """A protocol by any name that `schemes` takes. `.changed(...)` makes a variant of it."""
    return load_protocol(name)


def load_protocol(spec: str | Protocol) -> Protocol:
    """By shipped name, `file.py`, `file.py:name`, `module:name`, entry point, or as it is."""
    found: object
    if isinstance(spec, Protocol):
        found = spec
    elif not isinstance(spec, str):
        raise InputError(f"A protocol is a name, a file or a bpnet.Protocol(tx, rx), not {shown(spec)}.")
    elif _is_shipped(spec):
        return SHIPPED[spec]
    elif spec in SEARCHES:
        raise InputError(f"'{spec}' is a centralised search: it has no nodes and sends nothing.")
    elif spec == FROM_PYTHON:
        raise InputError("This protocol was passed as a Python object. Pass it again, or name its file.")
    elif file := split_file(spec):
        found = _pick(load_file(file[0]), file[1], spec)
    elif re.fullmatch(r"[\w.]+:\w*", spec):
        module, _, name = spec.partition(":")
        found = _pick(_running(spec, lambda: _import(module)), name, spec)
    elif spec in (installed := installed_protocols()):
        found = _running(spec, installed[spec].load)
        found = _pick(found, "", spec) if isinstance(found, ModuleType) else found
    else:
        known = [*SHIPPED, *SEARCHES, *installed]
        raise InputError(f"There is no protocol '{spec}'. {suggest(spec, known)} Or give a file.py.")
    if not isinstance(found, Protocol):
        raise InputError(f"{spec} is a {type(found).__name__}, not a bpnet.Protocol(tx, rx).")
    return found if found.name else replace(found, name=default_name(spec))


def make_scheme(name: str, spec: str | Protocol, settings: Mapping[str, object]) -> Scheme:
    """`settings` holds `rounds` and the protocol's options, or any part of them."""
    bounded(settings, "A setting of the protocol")
    if spec == STATIC:
        return _static(name, settings)
    if is_search(spec):
        if settings:
            raise InputError(f"'{spec}' has no rounds or options. Leave out '{next(iter(settings))}'.")
        return Scheme(name, None, 0, {}, SEARCHES[str(spec)])
    protocol, options = load_protocol(spec), dict(settings)
    given = options.pop("rounds", protocol.rounds)
    rule = Option(0, least=min(protocol.rounds, 1), most=MAX_ROUNDS if protocol.rounds else 0)
    rounds = rule.convert(given)
    if rounds is None:
        why = "it is event-driven" if protocol.is_event_driven else "it sends nothing"
        allowed = rule.allowed if protocol.rounds else f"0, as {why}"
        raise InputError(f"The rounds of '{protocol.name}' must be {allowed}, not {shown(given)}.")
    return Scheme(name, protocol, int(rounds), protocol.settings(options))


def _static(name: str, settings: Mapping[str, object]) -> Scheme:
    if other := next((key for key in settings if key != "phases"), None):
        raise InputError(f"'{STATIC}' has no rounds, and its only option is 'phases'. Leave out '{other}'.")
    given = settings.get("phases", _PHASES.default)
    if (phases := _PHASES.convert(given)) is None:
        raise InputError(f"Option 'phases' of '{STATIC}' must be {_PHASES.allowed}, not {shown(given)}.")
    return Scheme(name, None, 0, {"phases": phases}, None)


def load_file(path: Path) -> ModuleType:
    """Run a Python file afresh, and the modules beside it that it imports, so that edits count."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. `bpnet new {path.name}` writes a protocol to start from.")
    return _running(str(path), lambda: import_privately(path.resolve()))


def _import(name: str) -> ModuleType:
    """As Python imports it, and failing that from the working folder, which a command does not search."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"There is no module '{name}'. Install it, or give the path of a file.py."
            ) from None
        raise


def _running(what: str, load: Callable[[], Any]) -> Any:
    try:
        return load()
    except (Exception, SystemExit) as error:
        raise InputError(f"Could not load {what}:\n{explain(error)}") from error


def _pick(module: ModuleType, name: str, spec: str) -> object:
    shipped = {id(each) for each in SHIPPED.values()}
    own = {
        key: each
        for key, each in vars(module).items()
        if isinstance(each, Protocol) and id(each) not in shipped
    }
    # `from bpnet import *` brings the function of that name.
    if name or vars(module).get("protocol", protocol) is not protocol:
        if not hasattr(module, name or "protocol"):
            raise InputError(f"{spec}: there is nothing called '{name}' in it. {suggest(name, own)}")
        return getattr(module, name or "protocol")
    if len(own) == 1:
        return next(iter(own.values()))
    if own:
        raise InputError(f"{spec} defines several protocols. Name one, as in {spec}:{next(iter(own))}.")
    raise InputError(f"{spec} defines no protocol. End it with: protocol = bpnet.Protocol(MyTx, MyRx)")


def describe_protocols(specs: Sequence[str]) -> list[dict[str, Any]]:
    """These, or else all shipped and installed ones. One that is installed but broken is listed as such."""
    if specs:
        return [_describe(spec) for spec in specs]
    listed = []
    for name in dict.fromkeys([*SHIPPED, *SEARCHES, *installed_protocols()]):
        try:
            listed.append(_describe(name))
        except InputError as error:
            listed.append({"name": name, "source": "installed", "error": str(error)})
    return listed


def _describe(spec: str) -> dict[str, Any]:
    if spec in SEARCHES:
        return {
            "name": spec,
            "source": "shipped",
            "summary": f"{_SUMMARIES[spec]} It sends nothing.",
            "rounds": 0,
            "options": {"phases": _option(_PHASES)} if spec == STATIC else {},
            "claims": {},
        }
    protocol = load_protocol(spec)
    source = "shipped" if _is_shipped(spec) else "installed" if spec in installed_protocols() else spec
    return {
        "name": protocol.name if source == spec else spec,
        "source": source,
        "summary": protocol.summary,
        "rounds": protocol.rounds,
        "event_driven": protocol.is_event_driven,
        "options": {name: _option(option) for name, option in protocol.options.items()},
        "claims": {cost: claim for cost, claim in vars(protocol.claims).items() if claim},
    }


def _option(option: Option) -> dict[str, Any]:
    default = option.convert(option.default)
    infinite = isinstance(default, float) and math.isinf(default)  # JSON has no such number.
    return {"default": str(default) if infinite else default, "allowed": option.allowed, "help": option.help}
