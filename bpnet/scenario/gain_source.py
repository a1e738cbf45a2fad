"""A file gives a network its mean gains, and perhaps its gains in each slot."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bpnet.errors import Caution, InputError
from bpnet.files.gain_format import GainFormat, Gains
from bpnet.model.arrays import Floats
from bpnet.scenario.schema import Scenario


class FileGains(NamedTuple):
    mean: Floats
    """[instance, rx or user, tx]. They decide the edges, and the users' stations."""
    over_time: Floats | None
    """[instance, slot, rx or user, tx]."""


def file_gains(
    read: Callable[[Path, GainFormat], Gains],
    path: Path,
    form: GainFormat,
    scenario: Scenario,
    notes: list[str],
    settled: dict[str, Any],
) -> FileGains:
    """Read the gains for this scenario. `settled` collects the network keys that the file set."""
    gains, slots = read(path, form), scenario.slots
    settled["rows"] = gains.rows
    notes.append(gains.note)
    if not (gains.slots or form.over_time):
        return FileGains(gains.values, None)
    settled["over_time"], held = True, gains.slots or len(gains.values)
    if slots > held:
        raise InputError(
            f"{path} holds the gains of {held:,} slot(s), and the run has {slots:,}. Set slots = {held}."
        )
    over_time = gains.values.reshape(-1, held, *gains.values.shape[1:])
    mean, origin = over_time.mean(axis=1), "their mean over the slots"
    if gains.has_mean:
        mean, origin = read(path, replace(form, variable="mean", rows=gains.rows)).values, "its array 'mean'"
    if mean.shape != over_time[:, 0].shape or (over_time.any(axis=1) & (mean == 0)).any():
        raise InputError(
            f"The array 'mean' of {path} does not fit its gains over time. It needs a matrix for each of the "
            f"{len(over_time):,} drop(s), with no zero where a slot has a gain. Correct it, or delete it."
        )
    notes.append(f"Those are {len(mean):,} drop(s) of {held:,} slot(s). Edges and stations go by {origin}.")
    if shift := scenario.first_drop % len(mean):
        advice = "To begin with the file's first drop, set first_drop = 0."
        notes.append(Caution(f"The run begins with drop {shift} of {path}, counted from 0. {advice}"))
    return FileGains(mean, over_time[:, :slots])
