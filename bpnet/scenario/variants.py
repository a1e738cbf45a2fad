"""A scheme can be `like` another, and a variant that is compared on unequal settings gets a caution."""

import json
import sys
from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import Any, NamedTuple

from bpnet.errors import InputError, shown, suggest
from bpnet.node.protocol import Ancestor, Protocol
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
        raise InputError(f"like = '{other}': a centralised search is no protocol to start from.")
    # A scheme that is merely called `controller` or `dcf` can be like a round-based one.
    if protocol is None or (spec == name and protocol.is_event_driven and not model.protocol.is_event_driven):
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


def unequal_variants(protocols: Mapping[str, Protocol], resolved: Tables, given: Tables) -> list[str]:
    """A caution for each such pair. `resolved` are the schemes' full tables, and `given` the user's."""
    cautions = []
    for (name, variant), (other, original) in permutations(protocols.items(), 2):
        if not is_variant(variant, original):
            continue
        own, theirs = dict(flat(resolved[name])), dict(flat(resolved[other]))
        # An option counts if both have it. An override, such as channel.loss, counts if either has.
        shared = [key for key in {**theirs, **own} if "." in key or (key in own and key in theirs)]
        unequal = [key for key in shared if key != "protocol" and own.get(key) != theirs.get(key)]
        if unequal:
            values = "; ".join(f"{key} {_shown(own, key)} against {_shown(theirs, key)}" for key in unequal)
            heir, model = (other, name) if given.get(other, {}).get("like") == name else (name, other)
            cure = _cure(heir, model, protocols[heir], unequal, given.get(heir, {}))
            cautions.append(
                f"'{name}' is a variant of '{other}', but runs with other settings: {values}. "
                f"To make them equal, {cure}."
            )
    return cautions


def unequal_periods(hold_slots: Mapping[str, int], tables: Tables) -> list[str]:
    """Give a caution for each scheme that keeps the scenario's period, among rivals with longer ones.

    `hold_slots` are the periods of the schemes that pay for coordinating on the air.
    """
    own = {name: dict(flat(table)).get("channel.every_slots") for name, table in tables.items()}
    cautions = []
    for name, period in hold_slots.items():
        longer = {rival: each for rival, each in own.items() if isinstance(each, int) and each > period}
        if own[name] is None and longer:
            often = "in every slot" if period == 1 else f"every {period} slots"
            rivals = ", ".join(f"'{rival}' for {each}" for rival, each in longer.items())
            cautions.append(
                f"'{name}' coordinates {often} and pays for it, while its rivals hold their decisions for "
                f"longer: {rivals} slots. To compare fairly, set {table_name(name)}.channel.every_slots too."
            )
    return cautions


def is_variant(protocol: Protocol, original: Protocol) -> bool:
    """Shipped protocols are no variants, and a variant belongs to the nearest of them alone."""
    if _is_shipped(protocol) or not _descends(protocol, original):
        return False
    return not _is_shipped(original) or not any(
        nearer is not original and _descends(protocol, nearer) and _descends(nearer, original)
        for nearer in SHIPPED.values()
    )


def _is_shipped(protocol: Protocol) -> bool:
    return any(protocol is each for each in SHIPPED.values())


def _descends(protocol: Protocol, original: Protocol) -> bool:
    """By `changed`, or by subclasses of the original's nodes."""
    line = (*original.ancestors, Ancestor.of(original))
    if len(protocol.ancestors) >= len(line) and all(map(_same, protocol.ancestors, line)):
        return True
    pairs = ((protocol.tx, original.tx), (protocol.rx, original.rx))
    if not all(_identity(base) in map(_identity, own.__mro__) for own, base in pairs):
        return False
    same_nodes = all(_identity(own) == _identity(base) for own, base in pairs)
    return not same_nodes or (_is_shipped(original) and not _is_shipped(protocol) and not protocol.ancestors)


def _same(recorded: Ancestor, other: Ancestor) -> bool:
    """A file's protocol has no name until it is loaded as a scheme."""
    nodes = [[_place(*node) for node in each.nodes] for each in (recorded, other)]
    return nodes[0] == nodes[1] and recorded.name in ("", other.name)


def _identity(node: type) -> tuple[str, str]:
    return _place(node.__module__, node.__qualname__)


def _place(module: str, name: str) -> tuple[str, str]:
    """Each load of a file makes new classes in a new module, so a class is known by its file."""
    return getattr(sys.modules.get(module), "__file__", None) or module, name


def table_name(scheme: str) -> str:
    return f'schemes."{scheme}"' if "." in scheme else f"schemes.{scheme}"


def flat(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Give the values of a table and of the tables just inside it, by dotted key."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", each) for inner, each in value.items())
        else:
            yield key, value


def _shown(settings: Mapping[str, Any], key: str) -> str:
    return json.dumps(settings[key], ensure_ascii=False) if key in settings else "the scenario's"


def _cure(name: str, other: str, protocol: Protocol, unequal: list[str], given: Mapping[str, Any]) -> str:
    table = table_name(name)
    if "like" in protocol.options:
        return f"give {table} the same values"
    steps = [] if given.get("like") == other else [f'set {table}.like = "{other}"']
    if own := [f"{table}.{key}" for key, _ in flat(given) if key in unequal]:
        steps.append(f"leave out {', '.join(own)}")
    return ", and ".join(steps)
