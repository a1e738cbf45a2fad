"""`bpnet sweep`."""

from __future__ import annotations

import json
from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any

from bpnet.cli import flags
from bpnet.cli.terminal import NOT_COUNTED, print_cautions, print_table, progress, quiet_stdout

if TYPE_CHECKING:
    from bpnet.results.reading.sweep import Sweep, SweepRow

_HEADING_LETTERS = 10
Vary = Annotated[
    list[str] | None,
    flags.flag("--vary", "KEY=A,B,C", "A key and its values. Repeat it for a grid. KEY,KEY=... move as one."),
]


@flags.with_session
def sweep(
    scenario: flags.Scenario,
    vary: Vary = None,
    out: flags.Out = None,
    overrides: flags.Set = None,
    schemes: flags.Schemes = None,
    resume: flags.Resume = False,
    overwrite: flags.Overwrite = False,
    session: Any = None,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Run a study over a grid of settings, and write one table and plots.

    \b
    Examples:
      bpnet sweep femto-onoff --vary channel.loss=0,0.1,0.3
      bpnet sweep femto-beams --vary schemes.gaussian.rounds=1,2,4 --vary channel.precision_bits=64,8
      bpnet sweep femto-onoff --vary 'utility.weights=[1,1,1,1,1],[4,1,1,1,1]'
    """
    from dataclasses import asdict

    from bpnet import api
    from bpnet.results.reading.sweep import FORMAT
    from bpnet.scenario.overrides import parse_settings
    from bpnet.study.sweep_plan import parse_axis

    axes, settings = [parse_axis(each) for each in vary or []], parse_settings(overrides or [], "--set")
    with flags.debugging(debug), session, progress(not debug) as listener, quiet_stdout():
        done = api.sweep(
            scenario,
            vary=axes,
            set=settings,
            schemes=schemes or (),
            out=out,
            resume=resume,
            overwrite=overwrite,
            report=False,
            session=session,
            listener=listener,
        )
    from bpnet.report.sweep import draw_sweep

    figures = draw_sweep(done)
    if as_json:
        about = {"folder": str(done.folder), "title": done.title, "axes": done.axes, "measure": done.measure}
        rows = [asdict(row) for row in done.rows]
        print(json.dumps({"format": FORMAT, **about, "cautions": done.cautions, "rows": rows}))
        return
    _print_summary(done)
    print()
    print_cautions(done.cautions)
    print(f"Table: {done.folder / 'sweep.csv'}\nPlots: {figures}")


def _print_summary(done: Sweep) -> None:
    columns = {
        key: (f"{fill(title, _HEADING_LETTERS)}\n{unit}".strip(), form)
        for key, (title, unit, form) in done._labels.items()
        if not key.startswith("net_") and key != "mean_backlog_packets"
    }
    lines: dict[tuple[object, ...], dict[str, SweepRow]] = {}
    for row in done.rows:
        lines.setdefault((row.point, *row.values, row.scheme), {})[row.measure] = row
    shown = {key: each for key, each in columns.items() if any(key in line for line in lines.values())}
    cells = [
        [
            *start[1:],
            *(_cell(done, line[key], form) if key in line else "-" for key, (_, form) in shown.items()),
        ]
        for start, line in lines.items()
    ]
    print(f"\n{done.title}\n")
    header = [*(name.replace(",", "\n") for name in done.axes), "scheme", *(h for h, _ in shown.values())]
    print_table(header, cells, left=len(done.axes) + 1)


def _cell(done: Sweep, row: SweepRow, form: str) -> str:
    from bpnet.results.reading.run import Results

    if row.measure == "bytes_per_slot" and not row.value:
        settings = Results(done.folder / row.run).scenario["schemes"][row.scheme]
        if "rounds" not in settings:
            return NOT_COUNTED
    return format(row.value, form)
