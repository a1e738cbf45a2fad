"""`Ranking` reads the folder of a ranking, format 1. `docs/ranking.md` describes its files."""

from pathlib import Path
from typing import Any

from bpnet.arguments import PATH, checked
from bpnet.errors import InputError, check_format
from bpnet.results.reading import display, export
from bpnet.results.storage import read_json, reading

FORMAT = 1
_FIGURES = {
    "delivered_mbps": display.Label("delivered", "Mbit/s", ",.2f"),
    "delay_95_ms": display.Label("95th percentile of delay", "ms", ",.1f"),
    "over_baseline": display.Label("over reuse-1"),
    "mean_over_baseline": display.Label("arithmetic mean over reuse-1"),
    "over_best_other": display.Label("over the best other"),
    "bytes": display.Label("bytes a slot", form=",.0f"),
}
_LABELS = {**_FIGURES, "longest_gap_ms": display.Label("longest gap", "ms", ",.0f")}


class Ranking:
    """The results of a ranking."""

    folder: Path
    summary: dict[str, Any]
    """`ranking.json`."""

    @checked(folder=PATH)
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        if not (self.folder / "ranking.json").is_file():
            raise InputError(
                f"{folder} holds no finished ranking: it has no ranking.json. `bpnet rank` writes one."
            )
        with reading(self.folder / "ranking.json", "Repeat the ranking with --resume.") as path:
            self.summary = read_json(path)
            check_format(path, self.summary["format"], FORMAT)
            self._lines(), self.table()  # A damaged file is named here, and not at its first use.

    def __repr__(self) -> str:
        return f"Ranking({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return display.as_html("The ranking", self._lines(), self.summary["notes"])

    def table(self) -> list[dict[str, Any]]:
        """Give a dict for each case and scheme, at the scheme's best settings.

        `value` says how many times better the scheme is than the reference, which `against` names.
        It is paired by drop, and `low` and `high` are its 95% interval. A `free` scheme does not compete.
        """
        return [
            {
                "case": name,
                "scheme": run["protocol"],
                **_ends(run["quality"]),
                "measure": case["measure"],
                "against": case.get("compared_with", case["against"]),
                "free": run.get("free", False),
                **{key: _ends(run.get(key))["value"] for key in _FIGURES},
                **{key: run.get(key) for key in ("longest_gap_ms", "starved", "rounds", "drops", "settings")},
            }
            for name, case, run in self._ranked()
        ]

    @checked(file=PATH)
    def save_table(self, file: str | Path) -> None:
        """Write the main measures as LaTeX, to a `.tex` file, or as Markdown, to a `.md` file."""
        export.save(Path(file), self._lines(), self.summary["notes"])

    def _ranked(self) -> list[tuple[str, dict[str, Any], dict[str, Any]]]:
        cases = self.summary["cases"].items()
        return [(name, case, run) for name, case in cases for run in case["runs"] if run["ranked"]]

    def _lines(self) -> display.Lines:
        rows = []
        for name, _, run in self._ranked():
            figures = {**run, "longest_gap_ms": "longest_gap_ms" in run and {"value": run["longest_gap_ms"]}}
            scheme = run["protocol"] + " (free)" * run.get("free", False)
            rows += [
                {"case": name, "scheme": scheme, "measure": key, **_ends(figures[key])}
                for key in _LABELS
                if figures.get(key)
            ]
        return display.lines_of(["case"], _LABELS, rows)


def _ends(figure: dict[str, Any] | None) -> dict[str, float | None]:
    low, high = (figure and figure.get("interval")) or (None, None)
    return {"value": figure["value"] if figure else None, "low": low, "high": high}
