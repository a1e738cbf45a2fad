"""`bpnet report`, `view`, `table`, `trace` and `gains` show what a run holds, and what it met."""

import json
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bpnet.cli import flags
from bpnet.cli.flags import flag
from bpnet.cli.terminal import printable, warn
from bpnet.errors import InputError

if TYPE_CHECKING:
    from bpnet.results.reading.trace_lines import Filter

_NO_MATCH = "No recorded frame matches. The scenario's trace.drops and trace.slots say what was recorded."


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results folder of a finished run.")],
) -> None:
    """Draw a run's report.html and figures again, from its folder alone.

    \b
    Example:
      bpnet report results/my-run
    """
    from bpnet.report.page import write_report
    from bpnet.results.reading.run import Results

    print(printable(f"Report: {write_report(Results(folder))}"))


def view(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run that has a trace.")],
    schemes: Annotated[list[str] | None, flag("--scheme", "NAME", "Only this scheme. Repeatable.")] = None,
    drops: Annotated[list[int] | None, flag("--drop", "D", "Only this drop, from 0. Repeatable.")] = None,
    first_slot: Annotated[int, flag("--from-slot", "S", "Leave out the slots before this one.")] = 0,
) -> None:
    """Write replay.html, a page that plays a run's trace on a map of the network.

    The page needs no server and no network. A large trace is cut, and the flags choose the part to keep.

    \b
    Examples:
      bpnet run femto-air --set drops=2 --trace --out study
      bpnet view study --scheme gaussian --drop 1 --from-slot 40
    """
    from bpnet.report.replay import write_replay
    from bpnet.results.reading.run import Results

    page, cuts = write_replay(Results(folder), schemes or (), drops or (), first_slot)
    for text in cuts:
        warn(text)
    print(printable(f"Replay: {page}"))


def table(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, a sweep or a ranking.")],
    out: Annotated[Path, flag("--out", "FILE.tex|FILE.md", "The file to write, or to replace.")],
) -> None:
    """Save the main measures, with their intervals, as a table in LaTeX or Markdown.

    \b
    Example:
      bpnet table results/my-run --out table.tex
    """
    from bpnet.results.reading.ranking import Ranking
    from bpnet.results.reading.run import Results
    from bpnet.results.reading.sweep import Sweep

    if (folder / "ranking.json").exists():
        Ranking(folder).save_table(out)
    else:
        (Sweep(folder) if (folder / "sweep.json").exists() else Results(folder)).save_table(out)
    print(printable(f"Table: {out}"))


def trace(
    source: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder, or a trace file.")],
    schemes: Annotated[list[str] | None, flag("--scheme", "NAME", "Only this scheme.")] = None,
    drops: Annotated[list[int] | None, flag("--drop", "D", "Only this drop, from 0.")] = None,
    slots: Annotated[list[int] | None, flag("--slot", "S", "Only this slot, from 0.")] = None,
    rounds: Annotated[
        list[int] | None, flag("--round", "R", "Only frames sent in this round, from 1.")
    ] = None,
    nodes: Annotated[
        list[str] | None, flag("--node", "tx3|rx3|3", "Only frames from or for this node, or this link.")
    ] = None,
    kinds: Annotated[list[str] | None, flag("--kind", "KIND", "Only this kind of message.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="One JSON object a line, in full precision.")
    ] = False,
    diff: Annotated[
        tuple[str, str] | None, flag("--diff", "A B", "Print where two schemes first differ.")
    ] = None,
    perfetto: Annotated[
        Path | None, flag("--perfetto", "FILE.json", "Write a timeline that Perfetto opens.")
    ] = None,
) -> None:
    """Print the frames that a run recorded with --trace, one a line.

    Each filter can be repeated, to allow several values. An event-driven scheme's bursts are printed too.
    With --kind busy you see when its TXs sensed the carrier. With --kind shown you see what nodes showed.

    \b
    Examples:
      bpnet run femto-onoff --set drops=1 --set slots=1 --trace --out one
      bpnet trace one --scheme first-order --node tx2 --round 1 --round 2
      bpnet trace one --kind cts --json
      bpnet trace one --diff gaussian first-order
      bpnet trace one --perfetto one.json
    """
    from bpnet.results.reading.trace_lines import Filter

    wanted = Filter(schemes or (), drops or (), slots or (), rounds or (), kinds or (), nodes or ())
    if (diff or perfetto) and source.is_file():
        raise InputError(
            f"{'--diff' if diff else '--perfetto'} needs more of the run than the file {source}. "
            "Give the results folder."
        )
    if diff:
        if perfetto or schemes or rounds or nodes or kinds:
            raise InputError("--diff goes only with --drop, --slot and --json. Leave out the other flags.")
        _print_differences(source, replace(wanted, schemes=diff), as_json)
    elif perfetto:
        if as_json:
            raise InputError("--perfetto writes a file and prints no records. Leave out --json.")
        _write_timeline(source, wanted, perfetto)
    else:
        _print_records(source, wanted, as_json)


def _print_differences(folder: Path, wanted: "Filter", as_json: bool) -> None:
    from bpnet.results.reading.run import Results
    from bpnet.results.reading.trace_diff import TraceDiff

    found = TraceDiff(Results(folder), wanted)
    print(json.dumps(found.fields(), allow_nan=False) if as_json else "\n".join(found.lines()))


def _write_timeline(folder: Path, wanted: "Filter", out: Path) -> None:
    from bpnet.results.reading.perfetto import write_perfetto
    from bpnet.results.reading.run import Results

    if not write_perfetto(Results(folder), wanted, out):
        warn(_NO_MATCH)
    print(printable(f"Timeline: {out}"))


def _print_records(source: Path, wanted: "Filter", as_json: bool) -> None:
    from bpnet.results.reading.trace_lines import chosen_records, json_line, text_line

    line, frame = json_line if as_json else text_line, None
    try:
        for frame in chosen_records(source, wanted):
            print(line(frame))
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has all that it wants. Python flushes once more at exit, and must not complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if frame is None:
        older = " Earlier releases recorded shown values only of event-driven nodes."
        warn(_NO_MATCH + older * ("shown" in wanted.kinds))


def gains(
    scenario: flags.Scenario,
    out: Annotated[Path, flags.flag("--out", "FILE.npz", "The file to write.")],
    overrides: flags.Set = None,
    overwrite: Annotated[bool, flags.flag("--overwrite", "", "Replace the file if it exists.")] = False,
) -> None:
    """Save the gains that a run of a scenario meets, for training or for checking by hand.

    \b
    Example:
      bpnet gains femto-onoff --set seed=7 --set drops=1000 --out train.npz
    """
    import numpy as np

    from bpnet.results.storage import atomically
    from bpnet.scenario.bounds import usable_path
    from bpnet.scenario.overrides import parse_settings
    from bpnet.study.gains import gains_of

    path = usable_path(out)
    if path.suffix != ".npz" or path.is_dir():
        raise InputError(f"--out names a file that ends in .npz, and {out} is none. Try: --out gains.npz")
    if path.exists() and not overwrite:
        raise InputError(f"{out} already exists. Add --overwrite to replace it, or give another --out.")
    arrays = gains_of(scenario, parse_settings(overrides or [], "--set")).arrays()
    with atomically(path) as file:
        np.savez(file, format=1, **arrays)
    print(f"Wrote {out}: {', '.join(f'{name} {list(np.shape(each))}' for name, each in arrays.items())}")
