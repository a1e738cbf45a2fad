"""The field of a case is the schemes that meet on it: those that the user names, and the baselines."""

from collections.abc import Callable

from bpnet.arguments import distinct
from bpnet.errors import InputError
from bpnet.node.protocol import Protocol
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.loading import SchemeChoice
from bpnet.scenario.plugins import STATIC, default_name
from bpnet.scenario.variants import entry_of, flat
from bpnet.trials.ranking.axes import axes_of
from bpnet.trials.ranking.best_settings import Table
from bpnet.trials.ranking.cases import BASELINE, Case
from bpnet.trials.ranking.playing import Entrant

_BASELINES = {"air": ["dcf"], "backhaul": ["controller"], "ideal": []}
_STOPS = "channel.stop_when_silent"


def entrants_of(case: Case, schemes: SchemeChoice) -> dict[str, Entrant]:
    """Give the scenario's own schemes of these names, or else these protocols."""
    entrants, tables = dict[str, Entrant](), case.study.tables
    for each in distinct(schemes):
        spec = each if isinstance(each, Protocol) else str(each)
        name = spec if isinstance(spec, str) and spec in tables else default_name(spec)
        is_taken = name in SHIPPED and not SHIPPED[name].is_event_driven
        if name in entrants or (is_taken and spec not in (name, SHIPPED.get(name))):
            raise InputError(
                f"Two different schemes would be called '{name}'. Rename the file or the protocol."
            )
        entry = entry_of(name, tables if spec == name else {name: {"protocol": spec}})
        entrants[name] = Entrant(case, name, entry.protocol or entry.spec, given=dict(flat(entry.settings)))
    return entrants


def field_of(case: Case, schemes: SchemeChoice, known: Table, note: Callable[[str], None]) -> list[Entrant]:
    """Where the user names no shipped rival, a shipped case adds the one that led its search."""
    Entrant(case, case.rules.reference, case.rules.reference).on(case)  # It must not refuse at the end.
    named = entrants_of(case, schemes or _usual(case))
    scores = {name: (best.drops, best.score) for (of, name), (best, *_) in known.items() if of == case.name}
    lacks_rival = scores and case.medium != "ideal" and not named.keys() & SHIPPED.keys()
    added = [*([max(scores, key=scores.__getitem__)] if lacks_rival else []), *_BASELINES[case.medium]]
    others = entrants_of(case, [name for name in (*added, BASELINE, STATIC) if name not in named])
    return [_on_equal_terms(each, note) for each in (named | others).values()]


def _usual(case: Case) -> list[str]:
    """Give the scenario's schemes, or else the shipped ones with rounds. `rota` only saves time."""
    own = [name for name in case.study.tables if name != BASELINE]
    shipped = [name for name, protocol in SHIPPED.items() if not protocol.is_event_driven]
    return own or [name for name in shipped if name != "rota" or case.medium != "ideal"]


def _on_equal_terms(entrant: Entrant, note: Callable[[str], None]) -> Entrant:
    """The medium is the case's. Silence is cheap for every protocol with rounds, unless the case says not."""
    case, protocol = entrant.case, entrant.protocol
    if isinstance(protocol, str):
        return entrant
    allowed = axes_of(case, protocol)
    given = {key: value for key, value in entrant.given.items() if "." not in key or key in allowed}
    if dropped := sorted(entrant.given.keys() - given.keys() - {_STOPS}):
        note(f"All meet the same medium, so '{entrant.name}' is ranked without its {', '.join(dropped)}.")
    if protocol.rounds and case.medium != "ideal":
        channel = case.scenario.channel
        given[_STOPS] = channel.stop_when_silent or "stop_when_silent" not in channel.model_fields_set
    return Entrant(case, entrant.name, protocol, given=given)
