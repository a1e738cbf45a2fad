"""`bpnet protocols` and `bpnet scenarios` list what is shipped."""

import json
from pathlib import Path
from shlex import quote
from typing import Annotated

import typer

from bpnet.cli import flags
from bpnet.cli.terminal import print_table, printable, quiet_stdout


def protocols(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[PROTOCOL]...", help="Only these: names or files.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """List the shipped and installed protocols, with their options.

    \b
    Examples:
      bpnet protocols
      bpnet protocols first-order mine.py
    """
    from bpnet.scenario.plugins import LISTING_FORMAT, describe_protocols

    with quiet_stdout():
        listed = describe_protocols(names or [])
    if as_json:
        print(json.dumps({"format": LISTING_FORMAT, "protocols": listed}))
        return
    for each in listed:
        form = "Event-driven" if each.get("event_driven") else f"{each.get('rounds')} round(s)"
        about = each.get("error") or f"{form}. {each['summary']}"
        print(printable(f"{each['name']} ({each['source']}): {about}".rstrip()))
        if each.get("options"):
            rows = [
                (f"  {name}", _as_typed(option["default"]), option["allowed"], option["help"])
                for name, option in each["options"].items()
            ]
            print_table(["  option", "default", "range", "meaning"], rows, left=4)
        print()
    print(
        "Set an option, or rounds, with --set schemes.NAME.OPTION=VALUE, or --option OPTION=VALUE in solve."
    )


def _as_typed(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Copy this one, to edit.")] = None,
    to: Annotated[
        Path | None, typer.Argument(metavar="[TO]", help="The copy's file or folder. By default, here.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """List the shipped scenarios and example plug-ins, or copy one.

    \b
    Examples:
      bpnet scenarios
      bpnet scenarios femto-onoff flats.toml
    """
    from bpnet.scenario import shipped

    if name is not None:
        written = [str(path) for path in shipped.copy_shipped(name, to or Path())]
        if as_json:
            print(json.dumps({"format": shipped.FORMAT, "written": written}))
            return
        print(printable(f"Wrote {', '.join(written)}."))
        if written[0].endswith(".toml"):
            print(printable(f"Edit it, and then:\n  bpnet run {quote(written[0])}"))
        return
    listed, plugins = shipped.describe_scenarios(), shipped.describe_plugins()
    if as_json:
        print(json.dumps({"format": shipped.FORMAT, "scenarios": listed, "plugins": plugins}))
        return
    rows = [(each["name"], each["title"], ", ".join(each["schemes"])) for each in listed]
    print_table(["scenario", "title", "schemes"], rows, left=3)
    print()
    print_table(
        ["example plug-in", "what it is"], [(each["name"], each["summary"]) for each in plugins], left=2
    )
    print("\nRun a scenario with `bpnet run NAME`. Copy any of these with `bpnet scenarios NAME`.")
