"""Judging several protocols, after all that can be wrong with the request has been refused."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

from bpnet.arguments import distinct
from bpnet.errors import InputError
from bpnet.node.protocol import Protocol
from bpnet.results.writing.folder import is_empty, locked
from bpnet.scenario.plugins import default_name, load_protocol, make_scheme
from bpnet.trials.complexity.claims import claims_of
from bpnet.trials.complexity.ladders import AXES
from bpnet.trials.complexity.verdicts import Judgement, judge


def check_protocols(
    specs: Sequence[str | Protocol],
    settings: Mapping[str, object],
    out: Path | None,
    note: Callable[[str], None],
) -> list[list[Judgement]]:
    """The cells of each protocol. `out`, where they will be written, must hold nothing yet."""
    specs = distinct(specs)
    names, schemes = [default_name(spec) for spec in specs], []
    for name, spec in zip(names, specs, strict=True):
        protocol = load_protocol(spec)
        if protocol.is_event_driven:
            raise InputError(
                f"`bpnet complexity` judges the cost of a round, and '{name}' is event-driven, so it has no "
                "rounds. To see how its messages grow, use `bpnet sweep` with --vary network.links."
            )
        claims_of(protocol)
        schemes.append(make_scheme(name if names.count(name) == 1 else str(spec), protocol, settings))
    with locked(out) if out else nullcontext():
        if out and not is_empty(out):
            raise InputError(f"{out} is not empty. Give another --out.")
        judged = []
        for scheme in schemes:
            note(f"Measuring {scheme.name}")
            judged.append(cells := judge(scheme))
            for axis in AXES:
                if axis not in (growth.axis for growth in cells[0].growths):
                    note(f"'{scheme.name}' refuses more {axis.words}, so it is not judged along them.")
    return judged
