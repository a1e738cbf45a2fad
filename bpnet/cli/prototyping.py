"""`bpnet new` starts a protocol, `bpnet check` tries it, and `bpnet complexity` judges its claims."""

from __future__ import annotations

import json
from pathlib import Path
from shlex import join
from textwrap import indent
from typing import TYPE_CHECKING, Annotated

import typer

from bpnet.cli import flags
from bpnet.cli.flags import flag
from bpnet.cli.terminal import print_table, printable, quiet_stdout, warn
from bpnet.errors import RunError

_FIRST_STUDY = "femto-onoff"
if TYPE_CHECKING:
    from bpnet.trials.complexity.verdicts import Judgement

PAPER = ("exact", "gaussian", "first-order")


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE.py", help="The file to write.")],
    parent: Annotated[
        str | None, flags.flag("--from", "PROTOCOL", "Write a variant of this shipped protocol.")
    ] = None,
    events: Annotated[bool, flags.flag("--events", "", "Write an event-driven protocol.")] = False,
) -> None:
    """Write a small working protocol to start from, or a variant of a shipped one.

    \b
    Examples:
      bpnet new mine.py
      bpnet new mine.py --events
      bpnet new mine.py --from gaussian
    """
    from bpnet.scenario.shipped import describe_scenarios, write_template

    write_template(file, parent, events)
    scenario, rival, fairly = _FIRST_STUDY, parent or "gaussian", []
    if events and not parent:
        scenario, rival = "wifi-flats", "dcf"
    if parent:
        tuned = [each["name"] for each in describe_scenarios() if parent in each["schemes"]]
        scenario = _FIRST_STUDY if _FIRST_STUDY in tuned or not tuned else tuned[0]
        scheme = f'"{file.stem}"' if "." in file.stem or "=" in file.stem else file.stem
        fairly = ["--set", f"schemes.{scheme}.like={parent}"]
    print(f"Wrote {file}. Edit it, and then:")
    print(" ", join(["bpnet", "check", str(file)]))
    print(" ", join(["bpnet", "run", scenario, "--scheme", str(file), "--scheme", rival, *fairly]))


def check(
    protocol: Annotated[str, typer.Argument(metavar="PROTOCOL", help="A name, file.py or module:name.")],
    rounds: Annotated[int | None, flags.flag("--rounds", "R", "By default the protocol's own.")] = None,
    options: Annotated[
        list[str] | None, flags.flag("--option", "KEY=VALUE", "An option of the protocol. Repeatable.")
    ] = None,
    seed: Annotated[int, flags.flag("--seed", "N", "Another seed gives other gains and losses.")] = 1,
    deadline: flags.Deadline = 10.0,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Try a protocol on awkward networks and bad channels.

    It needs no Ray, and exits with status 1 if it finds a fault.

    \b
    Examples:
      bpnet check mine.py
      bpnet check first-order --option curvature=full
    """
    from bpnet.scenario.overrides import parse_settings
    from bpnet.trials.conformance.trial import CURES, check_protocol

    settings = parse_settings(options or [], "--option") | ({} if rounds is None else {"rounds": rounds})
    with flags.debugging(debug):
        with quiet_stdout():
            findings = check_protocol(protocol, settings, seed, deadline, note=warn)
        if as_json:
            print(json.dumps(findings.as_json()))
        else:
            rows = [(each.case, each.verdict, each.why) for each in findings.outcomes]
            print_table(["case", "result", "why"], rows, left=3)
            for fault in findings.faults:
                told = indent(f"{fault.what}\n{CURES[fault.kind]}", "  ")
                print(f"\n{fault.kind}, first with {fault.case}:\n{told}", flush=True)
        if findings.faults:
            cause = next((fault.cause for fault in findings.faults if fault.cause), None)
            hint = " With --debug, a debugger opens at the first error." if cause and not debug else ""
            raise RunError(
                f"'{findings.protocol}' has {len(findings.faults)} kind(s) of fault.{hint}"
            ) from cause
    if not as_json:
        print(f"\n'{findings.protocol}' passes.")


def complexity(
    protocols: Annotated[
        list[str] | None, flag("--protocol", "NAME|file.py", "Repeatable. Default: the paper's three.")
    ] = None,
    rounds: Annotated[int | None, flag("--rounds", "R", "Default: each protocol's own.")] = None,
    options: Annotated[list[str] | None, flag("--option", "KEY=VALUE", "An option of each protocol.")] = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Measure how a protocol's costs grow, and judge its claims.

    It judges the cost of one round, so it takes no event-driven protocol. The exit status is 1 if a claim
    fails.

    \b
    Examples:
      bpnet complexity
      bpnet complexity --protocol accord --protocol mine.py --out growth
      bpnet complexity --protocol first-order --option serving=cqi --json
    """
    from bpnet.results.writing.folder import new_folder
    from bpnet.scenario.overrides import parse_settings
    from bpnet.trials.complexity import verdicts
    from bpnet.trials.complexity.check import check_protocols

    settings = parse_settings(options or [], "--option") | ({} if rounds is None else {"rounds": rounds})
    with quiet_stdout():
        judged = check_protocols(protocols or PAPER, settings, out, warn)
    # Only now, so that bad input is refused without waiting for matplotlib.
    from bpnet.report.complexity import write_complexity

    folder, cells = out or new_folder("complexity"), [cell for each in judged for cell in each]
    write_complexity(judged, folder)
    if as_json:
        print(json.dumps({**verdicts.as_json(cells), "folder": str(folder)}))
    else:
        _print(cells, verdicts.TOLERANCE)
        print(printable(f"\nPlots and figures: {folder}"))
    if any(cell.verdict == "fails" for cell in cells):
        raise typer.Exit(1)


def _print(cells: list[Judgement], tolerance: float) -> None:
    print(f"\nGrowth of one node's cost in a round. N: neighbours; C: candidates; tolerance {tolerance}.\n")
    rows = [(c.protocol, f"{c.role.upper()} {c.cost}", c.claim.text, c.measured, c.verdict) for c in cells]
    print_table(("protocol", "cost", "claim", "measured", "verdict"), rows, left=5)
    for cell in cells:
        if cell.verdict != "holds":
            print(printable(f"\n{cell.protocol}, {cell.role.upper()} {cell.cost}. {cell.why}"), end="")
    sent = [
        (cell.protocol, cell.role.upper(), weak.sizes[k], *(f"{each[k]:,}" for each in weak.totals.values()))
        for cell in cells
        if cell.cost == "communication"
        for weak in cell.growths[:1]
        for k in (weak.sizes.index(4), -1)
    ]
    print()
    if sent:
        print("\nWhat one node sends and receives in a round, with 1 strong neighbour and 2 candidates:\n")
        print_table(("protocol", "node", "weak", "numbers", "frames", "bytes", "receptions"), sent, left=2)
