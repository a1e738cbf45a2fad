"""The `bpnet` command: its list of commands, and how errors become exit statuses.

A command imports what it needs when it runs, so that `--help` is quick.
"""

import io
import os
import signal
import sys
import time
from contextlib import suppress
from typing import Annotated

import typer

from bpnet.cli.inspecting import gains, report, table, trace, view
from bpnet.cli.listing import protocols, scenarios
from bpnet.cli.prototyping import check, complexity, new
from bpnet.cli.rank import rank, tune
from bpnet.cli.run import run
from bpnet.cli.solve import solve
from bpnet.cli.sweep import sweep
from bpnet.cli.terminal import escaping, printable
from bpnet.errors import BpnetError, Caller, InputError

COMMANDS = (
    run,
    solve,
    sweep,
    gains,
    complexity,
    tune,
    rank,
    trace,
    view,
    report,
    table,
    new,
    check,
    protocols,
    scenarios,
)
_ECHO_SECONDS = 0.25
"""A wrapper such as `timeout` or `uv run` may deliver one signal twice."""
_SHOW_CURSOR = b"\x1b[?25h\n"
"""Progress bars hide it."""

app = typer.Typer(
    add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False
)
for _command in COMMANDS:
    app.command()(_command)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"bpnet {version('bpnet-emu')}")
        raise typer.Exit


@app.callback()
def _about(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Emulate interference coordination on Ray actors, and count every message.

    \b
    Example:
      bpnet run femto-onoff
    """
    Caller.at_command_line = True
    context.call_on_close(lambda: setattr(Caller, "at_command_line", False))


def _interrupt(number: int, frame: object) -> None:
    """The first signal starts the clean-up. A second ends the command, and Ray's processes follow."""
    first_at = time.monotonic()

    def again(number: int, frame: object) -> None:
        if time.monotonic() > first_at + _ECHO_SECONDS:
            with suppress(OSError):
                os.write(2, _SHOW_CURSOR * os.isatty(2))
            os._exit(130)

    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, again)
    raise KeyboardInterrupt


def main() -> None:
    """Exit with 0 on success, 1 if a run or a check failed, 2 for bad input and 130 if interrupted."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, _interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with escaping():
            app(prog_name="bpnet")
    except BpnetError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        sys.exit(f"Error: {printable(str(error.filename or 'output'))}: {error.strerror}.")
    except MemoryError:
        sys.exit("Error: out of memory. Use fewer links, candidates or slots, or a smaller --batch.")
    except KeyboardInterrupt:
        sys.exit(130)
