"""The rate against time shows how fast a scheme settles, and how fast it recovers from a change."""

import numpy as np
from matplotlib.figure import Figure

from bpnet.model.arrays import Floats
from bpnet.report.measures import Measures
from bpnet.report.style import FAINT, chart, key, whole_numbers

_MOST_POINTS = 100
"""Slots are averaged in groups, so that neither fading nor a slot pattern hides the trend."""


def is_worth_drawing(measures: Measures) -> bool:
    """On the ideal medium, a network that stands still has little to show."""
    scenario = measures.scenario
    return scenario.slots > 1 and bool(
        scenario.changes or scenario.warmup_slots or measures.media != {"ideal"}
    )


def rate_over_time(measures: Measures) -> Figure:
    """With absences, the curves are those of the links that come or go."""
    scenario = measures.scenario
    absences = [each for each in scenario.network.absences if each.slots[0] < scenario.slots]
    coming = sorted({link for each in absences for link in each.links})
    legend = {each.name: {**each.look, "marker": ""} for each in measures.outcomes}
    marks = {"absent\u200b": key(FAINT, linestyle="-", linewidth=8)} if absences else {}
    figure, axes = chart(legend | marks, height=3.3)
    slot_ms, first = (
        scenario.airtime.slot_ms,
        np.arange(0, scenario.slots, -(-scenario.slots // _MOST_POINTS)),
    )
    bounds = np.append(first, scenario.slots)
    for each in measures.outcomes:
        rates: Floats = each.measured.array("rates")[..., coming or slice(None)].mean(axis=(0, 2))
        mbps = np.add.reduceat(rates, first) / np.diff(bounds) * measures.mhz
        axes.plot((bounds[:-1] + bounds[1:]) / 2 * slot_ms, mbps, **legend[each.name], linewidth=1.2)
    for absence in absences:
        start, last = absence.slots
        axes.axvspan(
            start * slot_ms, min(last + 1, scenario.slots) * slot_ms, color=FAINT, linewidth=0, zorder=0
        )
    if scenario.warmup_slots:
        axes.axvline(scenario.warmup_slots * slot_ms, color="#555555", linestyle=":", linewidth=1)
    noun = "cell" if scenario.has_cells else "link"
    whose = f"a {noun} that comes or goes" if coming else f"a {noun}"
    whole_numbers(axes)
    axes.set(
        xlim=(0, scenario.slots * slot_ms),
        xlabel="Time (ms)",
        ylabel=f"Mean {measures.rate} of\n{whose} (Mbit/s)",
    )
    axes.set_ylim(bottom=0)
    return figure
