"""Flags that several commands share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bpnet.errors import BpnetError

if TYPE_CHECKING:
    from bpnet.cluster.session import Session


class BackendName(StrEnum):
    RAY = "ray"
    LOCAL = "local"


def flag(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help)


Scenario = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a shipped scenario's name.")
]
Out = Annotated[Path | None, flag("--out", "DIR", "The results folder. By default a new one under results/.")]
Set = Annotated[list[str] | None, flag("--set", "KEY=VALUE", "Override a key of the scenario. Repeatable.")]
Schemes = Annotated[
    list[str] | None,
    flag("--scheme", "NAME", "Run only this scheme, or add a protocol by name or as file.py. Repeatable."),
]
Resume = Annotated[bool, typer.Option("--resume", help="Finish the interrupted work in --out.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the results in --out, once the new ones are whole.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Backend = Annotated[
    BackendName, typer.Option("--backend", help="Ray actors, or the same hosts in one process.")
]
Actors = Annotated[str, flag("--actors", "auto|per-node|N", "Hosts in each copy of the network.")]
Address = Annotated[str | None, flag("--address", "ADDRESS", "Join this Ray cluster (or RAY_ADDRESS).")]
Copies = Annotated[int | None, flag("--copies", "N", "Copies of the network. Default: to fill the CPUs.")]
Batch = Annotated[int | None, flag("--batch", "N", "Drops in flight. Default: about half a minute's worth.")]
Deadline = Annotated[float, flag("--deadline", "SECONDS", "How long a node may take over one step.")]
Cpus = Annotated[
    int | None, flag("--cpus", "N", "Reserve N CPUs of the cluster. Default: use the free ones.")
]
Wait = Annotated[
    float | None, flag("--wait", "SECONDS", "How long to wait for CPUs. Default: 300 with --cpus.")
]
Debug = Annotated[bool, typer.Option("--debug", help="On an error, show the traceback and open pdb there.")]


def with_session(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's parameter `session` by the flags that choose a session."""
    shared = signature(_session_of).parameters

    @wraps(command)
    def run(**given: Any) -> None:
        command(session=_session_of(**{name: given.pop(name) for name in shared}), **given)

    parameters = [
        each.replace(kind=Parameter.KEYWORD_ONLY)
        for own in signature(command, eval_str=True).parameters.values()
        for each in (shared.values() if own.name == "session" else [own])
    ]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return run


def _session_of(
    backend: Backend = BackendName.RAY,
    actors: Actors = "auto",
    address: Address = None,
    copies: Copies = None,
    batch: Batch = None,
    deadline: Deadline = 120.0,
    cpus: Cpus = None,
    wait: Wait = None,
) -> "Session":
    from bpnet.cluster.session import Session
    from bpnet.scenario.bounds import MOST_DIGITS

    count: Any = int(actors) if actors.isdecimal() and len(actors) <= MOST_DIGITS else actors
    name: Any = backend.value
    return Session(
        name,
        address=address,
        actors=count,
        copies=copies,
        batch=batch,
        deadline_s=deadline,
        cpus=cpus,
        wait_s=wait,
    )


@contextmanager
def debugging(debug: bool) -> Iterator[None]:
    try:
        yield
    except BpnetError as error:
        if debug and error.__cause__:
            import pdb
            import sys
            import traceback

            traceback.print_exception(error.__cause__)
            if sys.stdin.isatty():
                pdb.post_mortem(error.__cause__.__traceback__)
        raise
