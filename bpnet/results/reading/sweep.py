"""Reading a sweep's folder, format 1. `docs/tradeoffs.md` describes its files."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bpnet.arguments import PATH, TEXT, checked
from bpnet.errors import Flag, InputError, at, check_format, suggest
from bpnet.results.reading import display, export
from bpnet.results.reading.run import Results, columns, comparison, estimates, measured
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.summary import starved_warning
from bpnet.results.storage import read_json, reading

FORMAT = 1
_SPELT_OUT = {"inf": math.inf, "-inf": -math.inf, "true": True, "false": False}
"""The values that `sweep.json` holds as text."""


@dataclass(frozen=True)
class SweepRow:
    """One measure of one scheme at one point."""

    point: int
    values: tuple[int | float | str, ...]
    """One for each axis."""
    scheme: str
    measure: str
    value: float
    interval: tuple[float, float] | None
    run: str
    """The results folder in which the scheme was played, relative to the sweep's."""


class Sweep:
    """The results of a sweep."""

    folder: Path
    title: str
    axes: list[str]
    """The varied keys."""
    measure: str
    """What the shares compare: `geomean_rate` or `mean_sum_rate`, as the first point's utility has it."""
    rows: list[SweepRow]
    cautions: list[str]
    """Those of its runs. One that not all of them share names its point."""

    @checked(folder=PATH)
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        path = self.folder / "sweep.json"
        if not path.is_file():
            raise InputError(
                f"{folder} is no sweep's folder: it has no sweep.json. `bpnet sweep` writes one."
            )
        with reading(path, "If it is whole, a summary.json under it is not. Restore that, or sweep again."):
            self._read(read_json(path))

    def __repr__(self) -> str:
        return f"Sweep({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return display.as_html(self.title, self._lines(), self.cautions)

    @checked(file=PATH)
    def save_table(self, file: str | Path) -> None:
        """Write the main measures as LaTeX, to a `.tex` file, or as Markdown, to a `.md` file."""
        export.save(Path(file), self._lines(), self.cautions)

    def _lines(self) -> display.Lines:
        return display.lines_of(self.axes, self._labels, self.table())

    def table(self) -> list[dict[str, Any]]:
        """A dict for each point, scheme and measure, with the columns of `sweep.csv`."""
        return [
            {
                "point": row.point,
                **self._by_axis(row.values),
                **columns(row.scheme, row.measure, Estimate(row.value, row.interval)),
                "run": row.run,
            }
            for row in self.rows
        ]

    @checked(a=TEXT, b=TEXT, measure=TEXT)
    def compare(self, a: str, b: str, measure: str | None = None) -> list[dict[str, Any]]:
        """Give scheme `a` over `b` at each point that has both, as `Results.compare` does.

        Each dict has the varied keys, the paired `value`, and the 95% `low` and `high`.
        """
        known = dict.fromkeys(row.scheme for row in self.rows)
        for name in (name for name in (a, b) if name not in known):
            raise InputError(f"The sweep has no scheme '{name}'. {suggest(name, known)}")
        compared = []
        for point in (each for each in self._points if {a, b} <= each["runs"].keys()):
            above, below = (measured(self._runs[point["runs"][name]], name) for name in (a, b))
            with at(f"At {describe(self.axes, point['values'])}"):
                compared.append(self._by_axis(point["values"]) | comparison(above, below, measure)._asdict())
        return compared

    def _by_axis(self, values: Iterable[Any]) -> dict[str, Any]:
        return {
            axis: _SPELT_OUT.get(value, value) if isinstance(value, str) else value
            for axis, value in zip(self.axes, values, strict=True)
        }

    def _read(self, plan: dict[str, Any]) -> None:
        check_format(self.folder / "sweep.json", plan["format"], FORMAT)
        self._points = points = plan["points"]
        names = dict.fromkeys(run for point in points for run in point["runs"].values())
        if missing := [run for run in names if not (self.folder / run / "summary.json").is_file()]:
            raise InputError(
                f"The sweep in {self.folder} is not finished: {missing[0]} has no summary.json. "
                f"Repeat the sweep with {Flag.RESUME}."
            )
        self._runs = runs = {name: Results(self.folder / name) for name in names}
        first = runs["runs/0"].summary
        self.title, self.measure, self.axes = first["title"], first["measure"], list(plan["axes"])
        self._labels = display.main_measures(*(run._checked for run in runs.values()))
        self.cautions = _cautions(self.axes, points, runs, self.measure)
        self.rows = list(_rows(points, runs, self.measure))
        if any(len(row.values) != len(self.axes) for row in self.rows):
            raise ValueError("a point has not one value for each axis")


def describe(names: Iterable[str], values: Iterable[object]) -> str:
    """Name a point of the grid."""
    return ", ".join(f"{name}={value}" for name, value in zip(names, values, strict=True))


def _cautions(
    axes: list[str], points: list[dict[str, Any]], runs: dict[str, Results], measure: str
) -> list[str]:
    by_run = {name: run.cautions for name, run in runs.items()}
    for name, run in runs.items():
        # A run that goes by the sum rate has not warned, but the sweep shows its geometric mean.
        for scheme in run.schemes if measure == "geomean_rate" != run.summary["measure"] else ():
            if (own := measured(run, scheme)).starved and not own.scenario.traffic:
                by_run[name].append(starved_warning(scheme, own.starved, own.scenario.has_cells, measure))
    shared = set.intersection(*map(set, by_run.values()))
    texts = (
        text if text in shared else f"At {describe(axes, points[int(Path(name).name)]['values'])}: {text}"
        for name, cautions in by_run.items()
        for text in cautions
    )
    return list(dict.fromkeys(texts))


def _rows(points: list[dict[str, Any]], runs: dict[str, Results], compared_by: str) -> Iterator[SweepRow]:
    for index, point in enumerate(points):
        results = {name: runs[run] for name, run in point["runs"].items()}
        optimum = next((name for name, each in results.items() if each.summary["optimum"] == name), None)
        for name, own in results.items():
            measures = estimates(own, name)
            measures.pop("share_of_optimum", None)  # The optimum may have been played at another point.
            against = {"share_of_optimum": optimum and (results[optimum], optimum)}
            if start := points[0]["runs"].get(name):
                against["share_of_first_point"] = (runs[start], name)
            for measure, other in against.items():
                by = own.summary["measure"] if measure == "share_of_optimum" else compared_by
                if other and (share := _share(own, name, *other, by)):
                    measures[measure] = share
            for measure, (value, interval) in measures.items():
                yield SweepRow(
                    index, tuple(point["values"]), name, measure, value, interval, point["runs"][name]
                )


def _share(own: Results, name: str, other: Results, its_name: str, measure: str) -> Estimate | None:
    """A paired comparison, where the two played the same drops."""
    if any(own.scenario[key] != other.scenario[key] for key in ("seed", "first_drop", "drops")):
        return None
    above, below = measured(own, name), measured(other, its_name)
    if bool(above.scenario.traffic) != bool(below.scenario.traffic):
        return None
    return above.over(below, above.lead if above.scenario.traffic else measure)
