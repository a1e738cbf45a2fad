"""`Results` reads the folder of a finished run, and compares its schemes."""

import warnings
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnet.arguments import PATH, TEXT, checked
from bpnet.errors import InputError, check_format, shown, suggest
from bpnet.model.arrays import Floats, Ints
from bpnet.node.protocol import MAX_ROUNDS
from bpnet.protocols.baselines import REUSE_1, REUSE_3, SERVING_ONLY, SOFT_REUSE
from bpnet.results.reading import display, export
from bpnet.results.statistics import resampling
from bpnet.results.statistics.means import Estimate
from bpnet.results.statistics.measured import Measured, count_starved
from bpnet.results.statistics.summary import starved_warning, warnings_of
from bpnet.results.storage import (
    FORMAT,
    array_names,
    read_array,
    read_json,
    read_toml,
    reading,
    resume_command,
    scheme_folder,
)
from bpnet.scenario.schema import Scenario

_NOT_FROM_THE_SEED = ("seconds", "carried_bytes", "relayed_bytes")
_DECIDED_BY_ZEROS = ("geomean_rate", "harmonic_mean_rate")


class Comparison(NamedTuple):
    """A ratio with its 95% interval, whose ends are None for a single drop."""

    value: float
    low: float | None
    high: float | None


class Results:
    """The results of a run. Arrays are read from the folder when they are asked for."""

    folder: Path
    summary: dict[str, Any]
    """`summary.json`."""
    scenario: dict[str, Any]
    """`scenario.toml`, fully resolved."""

    @checked(folder=PATH)
    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        if not (self.folder / "summary.json").is_file():
            if (self.folder / "run.json").is_file():
                raise InputError(
                    f"The run in {folder} is not finished. Finish it: {resume_command(self.folder)}"
                )
            raise InputError(
                f"{folder} is no results folder: it has no summary.json. `bpnet run` writes one."
            )
        with reading(self.folder / "summary.json") as path:
            self._written, self.summary = path.stat().st_mtime_ns, read_json(path)
            check_format(path, self.summary["format"], FORMAT)
            self.schemes: list[str] = list(self.summary["schemes"])
            if not all(0 <= entry["rounds"] <= MAX_ROUNDS for entry in self.summary["schemes"].values()):
                raise ValueError("the report draws every round")
        with reading(self.folder / "scenario.toml") as path:
            self.scenario = read_toml(path)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        return display.as_html(self.summary["title"], self._lines(), self.cautions)

    @checked(file=PATH)
    def save_table(self, file: str | Path) -> None:
        """Write the main measures as LaTeX, to a `.tex` file, or as Markdown, to a `.md` file."""
        export.save(Path(file), self._lines(), self.cautions)

    def _lines(self) -> display.Lines:
        return display.lines_of([], display.main_measures(self._checked), self.table())

    @cached_property
    def _checked(self) -> Scenario:
        with reading(self.folder / "scenario.toml"):
            return Scenario.model_validate(self.scenario)

    @property
    def cautions(self) -> list[str]:
        """Sentences on whatever could make these results mislead."""
        # Earlier releases kept fewer of them.
        older = {name: entry for name, entry in self.summary["schemes"].items() if "starved" not in entry}
        found = (text for name, entry in older.items() for text in warnings_of(measured(self, name), entry))
        return list(dict.fromkeys([*self.summary.get("cautions", []), *found]))

    def table(self) -> list[dict[str, Any]]:
        """A dict for each scheme and measure: `scheme`, `measure`, `value`, and the 95% `low` and `high`."""
        return [
            columns(scheme, measure, estimate)
            for scheme in self.schemes
            for measure, estimate in estimates(self, scheme).items()
        ]

    @checked(a=TEXT, b=TEXT, measure=TEXT)
    def compare(self, a: str, b: str, measure: str | None = None) -> Comparison:
        """Scheme `a` over `b`, paired by drop: `.value`, and the 95% `.low` and `.high`.

        The `measure` is by default the run's own, or the throughput where there is traffic. With traffic,
        "mean_delay_ms" compares delays. A mean that starved links decide gets a warning.
        """
        return comparison(measured(self, a), measured(self, b), measure)

    def rates(self, scheme: str) -> Floats:
        """[drops, links] each link's mean rate over the slots, in bit/s/Hz. With traffic, its capacity."""
        return self.array(scheme, "mean_rates")

    def user_rates(self, scheme: str) -> Floats:
        """[drops, users] each user's mean rate, which is 0 if no station reaches it. A pair has one user."""
        return self.array(scheme, "user_rates" if "users" in self.summary else "mean_rates")

    def choices(self, scheme: str) -> Ints:
        """[drops, slots, links] the index of each chosen candidate."""
        return self.array(scheme, "choices").astype(np.int64)

    @checked(name=TEXT)
    def array(self, scheme: str, name: str) -> NDArray[Any]:
        """Any array of the scheme's `slots.npz`, such as "rates" [drops, slots, links]."""
        with reading(self.path(scheme, "slots.npz")) as path:
            if name not in (names := array_names(path)):
                raise InputError(f"{path} has no array '{name}'. {suggest(name, names)}")
            return read_array(path, name)

    def sample(self, scheme: str) -> dict[str, Any]:
        """The scheme's `sample.json`: the first slot of the first drop."""
        with reading(self.path(scheme, "sample.json")) as path:
            return read_json(path)

    @checked(scheme=TEXT, file=PATH)
    def path(self, scheme: str, file: str) -> Path:
        """One of a scheme's own files."""
        if scheme not in self.schemes:
            raise InputError(f"{self.folder} has no scheme '{scheme}'. {suggest(scheme, self.schemes)}")
        with reading(self.folder / "summary.json") as path:
            if path.stat().st_mtime_ns != self._written and read_json(path) != self.summary:
                raise InputError(f"{self.folder} holds other results by now. Open it again: bpnet.{self!r}")
        return scheme_folder(self.folder, self.schemes.index(scheme), scheme) / file


def comparison(above: Measured, below: Measured, measure: str | None) -> Comparison:
    measure = measure or above.lead
    if measure not in above.comparable:
        known = suggest(measure, above.comparable)
        raise InputError(f"Schemes cannot be compared by measure={shown(measure)}. {known}")
    for each in (above, below) if measure in _DECIDED_BY_ZEROS else ():
        if count := count_starved(each.rates):
            warnings.warn(starved_warning(each.name, count, each.scenario.has_cells, measure), stacklevel=4)
    ratio = above.over(below, measure)
    if ratio is None:
        raise InputError(
            f"The {measure} of '{below.name}' is zero, or too near it for a ratio. table() has both values."
        )
    return Comparison(ratio.value, *(ratio.interval or (None, None)))


def measured(results: Results, scheme: str) -> Measured:
    results.path(scheme, "")  # It refuses an unknown name.
    with reading(results.folder / "scenario.toml"):
        return Measured(scheme, results._checked, partial(results.array, scheme))


def is_baseline(scheme: Measured) -> bool:
    """A policy, or a user's protocol without rounds, sends nothing either, but is no baseline."""
    return scheme.protocol in (REUSE_1.name, REUSE_3.name, SERVING_ONLY.name, SOFT_REUSE.name)


def estimates(results: Results, scheme: str) -> dict[str, Estimate]:
    """The numbers of a scheme's summary that follow from the seed."""
    entry = results.summary["schemes"][scheme]
    flat = {
        **entry,
        **{f"percentile_{level}": value for level, value in entry["percentiles"].items()},
        **{
            f"delay_percentile_{level}": value
            for level, value in entry.get("delay_percentiles_ms", {}).items()
        },
        **{f"longest_gap_{name}_ms": value for name, value in entry.get("longest_gap_ms", {}).items()},
        **{f"messages_{name}": value for name, value in entry["messages"].items()},
    }
    intervals = dict(entry["intervals"])
    if "percentile_50" not in intervals:  # Not every folder of format 1 holds the resampled ones.
        intervals |= {name: each.interval for name, each in resampling.pooled(results.rates(scheme)).items()}
    return {
        name: Estimate(value, tuple(intervals.get(name) or ()) or None)
        for name, value in flat.items()
        if isinstance(value, int | float) and name not in _NOT_FROM_THE_SEED
    }


def columns(scheme: str, measure: str, estimate: Estimate) -> dict[str, Any]:
    low, high = estimate.interval or (None, None)
    return {"scheme": scheme, "measure": measure, "value": estimate.value, "low": low, "high": high}
