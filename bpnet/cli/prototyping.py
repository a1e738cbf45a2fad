"""`bpnet new` starts a protocol, and `bpnet check` tries it."""

import json
from pathlib import Path
from shlex import join
from textwrap import indent
from typing import Annotated

import typer

from bpnet.cli import flags
from bpnet.cli.terminal import print_table, quiet_stdout, warn
from bpnet.errors import RunError

_FIRST_STUDY = "femto-onoff"


def new(
    file: Annotated[Path, typer.Argument(metavar="FILE.py", help="The file to write.")],
    parent: Annotated[
        str | None, flags.flag("--from", "PROTOCOL", "Write a variant of this shipped protocol.")
    ] = None,
) -> None:
    """Write a small working protocol to start from, or a variant of a shipped one.

    \b
    Examples:
      bpnet new mine.py
      bpnet new mine.py --from gaussian
    """
    from bpnet.scenario.shipped import describe_scenarios, write_template

    write_template(file, parent)
    scenario, rival, fairly = _FIRST_STUDY, parent or "gaussian", []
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
