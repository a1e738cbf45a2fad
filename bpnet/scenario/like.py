"""`schemes.NAME.like`: a scheme that starts from another's rounds, options and overrides."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bpnet.errors import InputError, shown, suggest
from bpnet.node.protocol import Protocol
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.plugins import installed_protocols, is_search, load_protocol

Tables = Mapping[str, Mapping[str, Any]]


class SchemeEntry(NamedTuple):
    spec: Any
    """The protocol as the scenario names it."""
    protocol: Protocol | None
    """None for a centralised search."""
    settings: dict[str, Any]


def entry_of(name: str, tables: Tables, followers: tuple[str, ...] = ()) -> SchemeEntry:
    """A scheme's table, with `like` spelt out. `followers` are the schemes that led here by their `like`."""
    settings = dict(tables.get(name, {}))
    borrows_protocol = "like" in settings and "protocol" not in settings and not _is_protocol(name)
    spec = settings.pop("protocol", name)
    protocol = None if borrows_protocol or is_search(spec) else load_protocol(spec)
    if "like" not in settings or is_search(spec) or (protocol and "like" in protocol.options):
        return SchemeEntry(spec, protocol, settings)
    other = settings.pop("like")
    _check_other(other, tables, (*followers, name))
    model = entry_of(other, tables, (*followers, name))
    if model.protocol is None:
        raise InputError(f"like = '{other}': a centralised search has no rounds or options to start from.")
    if protocol is None:
        spec, protocol = model.spec, model.protocol
    inherited = _inherited(model.protocol, model.settings, protocol)
    for key, value in settings.items():
        both_tables = isinstance(value, dict) and isinstance(inherited.get(key), dict)
        inherited[key] = {**inherited[key], **value} if both_tables else value
    return SchemeEntry(spec, protocol, inherited)


def _inherited(model: Protocol, given: Mapping[str, Any], heir: Protocol) -> dict[str, Any]:
    """What the model runs with, its defaults included, less the options that the heir lacks."""
    defaults = {"rounds": model.rounds, **{key: each.default for key, each in model.options.items()}}
    return {
        key: value
        for key, value in {**defaults, **given}.items()
        if key == "rounds" or key in heir.options or isinstance(value, dict)
    }


def _is_protocol(name: str) -> bool:
    return name in SHIPPED or is_search(name) or name in installed_protocols()


def _check_other(other: object, tables: Tables, followers: tuple[str, ...]) -> None:
    if not isinstance(other, str):
        raise InputError(f'like takes the name of a scheme, such as like = "gaussian", not {shown(other)}.')
    if other in followers:
        raise InputError(f"like goes in a circle: {' is like '.join((*followers, other))}. Leave one out.")
    if other not in tables and not _is_protocol(other):
        known = [name for name in dict.fromkeys([*tables, *SHIPPED]) if name not in followers]
        raise InputError(f"like = '{other}' names no scheme or protocol. {suggest(other, known)}")
