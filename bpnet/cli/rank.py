"""`bpnet rank` compares schemes at their best settings, and `bpnet tune` finds those for a scenario."""

import json
import os
from pathlib import Path
from shlex import join
from typing import Annotated, Any

import typer

from bpnet.cli import flags
from bpnet.cli.flags import flag
from bpnet.cli.rank_tables import print_ranking
from bpnet.cli.terminal import print_table, printable, progress, quiet_stdout, warn
from bpnet.errors import InputError


@flags.with_session
def rank(
    dense: Annotated[
        Path | None, flag("--dense", "FILE", "The dense channels: chan.h5 of bmatthiesen/mixed-monotonic.")
    ] = None,
    optima: Annotated[
        Path | None,
        flag("--optima", "FILE", "Their optima: its result.h5, or a CSV. By default beside them."),
    ] = None,
    cases: Annotated[
        list[str] | None, flag("--case", "NAME|FILE", "Only this shipped case, or any scenario. Repeatable.")
    ] = None,
    schemes: flags.Schemes = None,
    seed: Annotated[
        int | None, flag("--seed", "N", "By default each case's own: 77 if it is shipped.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="4 short drops: a rough look.")] = False,
    tune: Annotated[
        Path | None,
        flag("--tune", "FILE", "Only search the shipped protocols' settings again, into this CSV."),
    ] = None,
    out: flags.Out = None,
    resume: flags.Resume = False,
    session: Any = None,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Rank the protocols by what they deliver, each at its best settings, and then by quality and bytes.

    Your own protocol's rounds, period, precision, control rate and options are searched for you.
    On a scenario of your own, those of every scheme are searched.
    All the shipped cases take about a quarter of an hour on two CPUs.

    \b
    Examples:
      bpnet rank --case femto-air
      bpnet rank --scheme mine.py
      bpnet rank --case mine.toml --scheme mine.py --scheme glance
      bpnet rank --dense chan.h5 --optima result.h5
    """
    from bpnet.report.ranking import draw_ranking
    from bpnet.results.reading.ranking import Ranking
    from bpnet.results.writing.folder import Destination
    from bpnet.trials.ranking.run import Request, run_ranking, search_again
    from bpnet.usercode.data_files import watching

    if tune and (as_json or seed is not None):
        raise InputError("--tune has its own seed and ranks nothing. Leave out --seed and --json.")
    request = Request(cases or (), schemes or (), seed, quick, dense, optima, Destination(out, resume))
    with flags.debugging(debug), session, progress(not debug) as listener, quiet_stdout(), watching():
        if tune:
            search_again(tune, request, session, listener)
            listener.note(f"Settings: {tune}")
            return
        folder = run_ranking(request, session, listener)
    figures = draw_ranking(ranking := Ranking(folder).summary, folder)
    if as_json:
        print(json.dumps({**ranking, "folder": str(folder)}))
        return
    print_ranking(ranking)
    print(
        printable("\n".join([*ranking["notes"], f"Results: {folder}", *(f"Plot:    {f}" for f in figures)]))
    )


@flags.with_session
def tune(
    scenario: flags.Scenario,
    out: Annotated[
        Path | None, flag("--out", "FILE.toml", "Write the scenario with the best settings.")
    ] = None,
    overrides: flags.Set = None,
    schemes: flags.Schemes = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file in --out.")] = False,
    session: Any = None,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Search each scheme's best settings on a scenario, on other drops than `bpnet run` plays.

    \b
    Examples:
      bpnet tune femto-air --scheme mine.py --scheme flashlinq --out tuned.toml
      bpnet run tuned.toml
    """
    from bpnet.results.storage import write_text
    from bpnet.scenario.overrides import parse_settings
    from bpnet.trials.ranking import tuning
    from bpnet.trials.ranking.playing import spelt
    from bpnet.usercode.data_files import watching

    if out and out.suffix != ".toml":
        raise InputError(f"--out names the scenario file to write, and {out} does not end in .toml.")
    if out and os.path.lexists(out) and not (overwrite and out.is_file()):
        raise InputError(f"{out} already exists. Give another --out, or add --overwrite to replace a file.")
    settings = parse_settings(overrides or [], "--set")
    with flags.debugging(debug), session, progress(not debug) as listener, quiet_stdout(), watching():
        tuned = tuning.tune(scenario, settings, schemes or (), session, listener)
    # They are printed first, so that a file that cannot be written loses nothing.
    if as_json:
        print(json.dumps({"format": tuning.FORMAT, "schemes": tuned.settings}))
    else:
        print_table(
            ["scheme", "best settings"], [(n, spelt(each)) for n, each in tuned.settings.items()], left=2
        )
    if out:
        write_text(out, tuned.toml)
        warn(f"Next: {join(['bpnet', 'run', str(out)])}")
