"""`bpnet run`."""

import json
from typing import Annotated, Any

import typer

from bpnet.cli import flags
from bpnet.cli.terminal import print_cautions, progress, quiet_stdout


@flags.with_session
def run(
    scenario: flags.Scenario,
    out: flags.Out = None,
    overrides: flags.Set = None,
    schemes: flags.Schemes = None,
    resume: flags.Resume = False,
    overwrite: flags.Overwrite = False,
    trace: Annotated[
        bool, typer.Option("--trace", help="Record frames; trace.drops and trace.slots choose.")
    ] = False,
    session: Any = None,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Run a study, and write its results folder and report.

    \b
    Examples:
      bpnet run femto-onoff
      bpnet run femto-onoff --set drops=20 --set channel.loss=0.1
      bpnet run femto-onoff --scheme mine.py --scheme gaussian
    """
    from bpnet import api
    from bpnet.cli.summary_tables import print_summary
    from bpnet.report.page import write_report
    from bpnet.report.replay import replay_if_traced
    from bpnet.scenario.overrides import parse_settings

    settings = parse_settings(overrides or [], "--set")
    with flags.debugging(debug), session, progress(not debug) as listener, quiet_stdout():
        results = api.run(
            scenario,
            set=settings,
            schemes=schemes or (),
            out=out,
            resume=resume,
            overwrite=overwrite,
            trace=trace,
            report=False,
            session=session,
            listener=listener,
        )
    replay = replay_if_traced(results)
    page = write_report(results)
    if as_json:
        print(json.dumps({**results.summary, "folder": str(results.folder)}))
        return
    print_summary(results)
    print_cautions(results.cautions)
    print(f"Results: {results.folder}\nReport:  {page}")
    if replay:
        print(f"Replay:  {replay}")
