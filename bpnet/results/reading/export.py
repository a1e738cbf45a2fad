"""A table is saved as LaTeX or as Markdown. A user's text stays text in both."""

import re
from collections.abc import Sequence
from pathlib import Path

from bpnet.errors import InputError, printable
from bpnet.results.reading.display import Lines
from bpnet.results.storage import write_text

_BRACKETS = "Brackets hold 95% intervals."
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # Each would be read as part of the line break before it.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def save(file: Path, lines: Lines, cautions: Sequence[str]) -> None:
    """The cautions go below the table, so that they travel with its figures."""
    if (form := {".tex": _latex, ".md": _markdown}.get(file.suffix.lower())) is None:
        raise InputError(f"{file} should end in .tex, for LaTeX, or in .md, for Markdown.")
    try:
        write_text(file, "\n".join(form(lines, [_BRACKETS, *cautions])) + "\n")
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Give another name or folder.") from None


def _latex(lines: Lines, remarks: list[str]) -> list[str]:
    """It needs no package."""

    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def text(given: str) -> str:
        return _one_line(given).translate(str.maketrans(_LATEX))

    body = (
        [text(value) + (interval and rf" {{\small {interval}}}") for value, interval in line]
        for line in lines.body
    )
    return [
        rf"\begin{{tabular}}{{{('l' * lines.names).ljust(len(lines.header), 'r')}}}",
        *(r"\hline", row([text(each) for each in lines.header]), r"\hline", *map(row, body), r"\hline"),
        r"\end{tabular}",
        *(f"% {_one_line(each)}" for each in remarks),
    ]


def _markdown(lines: Lines, remarks: list[str]) -> list[str]:
    def row(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    def text(given: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", _one_line(given))

    body = ([f"{text(value)} {interval}".strip() for value, interval in line] for line in lines.body)
    rule = ["---" if place < lines.names else "---:" for place in range(len(lines.header))]
    table = [row([text(each) for each in lines.header]), row(rule), *map(row, body)]
    return [*table, *(f"\n{text(each)}" for each in remarks)]


def _one_line(text: str) -> str:
    return printable(" ".join(text.split()))
