"""`bpnet complexity`."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Annotated

import typer

from bpnet.cli import flags
from bpnet.cli.flags import flag
from bpnet.cli.terminal import print_table, printable, quiet_stdout, warn

if TYPE_CHECKING:
    from bpnet.trials.complexity.verdicts import Judgement

PAPER = ("exact", "gaussian", "first-order")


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

    The exit status is 1 if a claim fails.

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
