"""`bpnet report`."""

from pathlib import Path
from typing import Annotated

import typer

from bpnet.cli.terminal import printable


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
