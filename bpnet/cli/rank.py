"""`bpnet rank`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from bpnet.cli import flags
from bpnet.cli.flags import flag
from bpnet.cli.rank_tables import print_ranking
from bpnet.cli.terminal import printable, progress, quiet_stdout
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
    cases: Annotated[list[str] | None, flag("--case", "NAME", "Run only this case. Repeatable.")] = None,
    schemes: flags.Schemes = None,
    seed: Annotated[int | None, flag("--seed", "N", "By default 77, on which nothing was tuned.")] = None,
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
    All cases take about ten minutes on two CPUs.

    \b
    Examples:
      bpnet rank --case femto-air
      bpnet rank --scheme mine.py
      bpnet rank --dense chan.h5 --optima result.h5
    """
    from bpnet.report.ranking import draw_ranking
    from bpnet.trials.ranking.run import SEED, run_ranking, run_tuning

    if tune and (dense or optima or as_json or seed is not None):
        raise InputError(
            "--tune has its own seed and ranks nothing. Leave out --seed, --dense, --optima and --json."
        )
    with flags.debugging(debug), session, progress(not debug) as listener, quiet_stdout():
        shared: dict[str, Any] = {"cases": cases or (), "schemes": schemes or (), "quick": quick, "out": out}
        shared.update(resume=resume, session=session, listener=listener)
        if tune:
            run_tuning(tune, **shared)
            listener.note(f"Settings: {tune}")
            return
        ranking, folder = run_ranking(
            channels=dense, optima=optima, seed=SEED if seed is None else seed, **shared
        )
    figures = draw_ranking(ranking, folder)
    if as_json:
        print(json.dumps({**ranking, "folder": str(folder)}))
        return
    print_ranking(ranking)
    print(
        printable("\n".join([*ranking["notes"], f"Results: {folder}", *(f"Plot:    {f}" for f in figures)]))
    )
