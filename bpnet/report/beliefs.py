"""How a few nodes change their minds from round to round, from the values that they showed."""

import math
from collections import defaultdict
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bpnet.model.arrays import Floats, Mask
from bpnet.report.network_map import FOCUS
from bpnet.report.style import PARTS, chart, key, literal, whole_numbers, widen_for_outliers

_PROBABILITY = "Belief in the final choice\n(probability)"
_LEAD = "Lead of the final choice\n(units of the scores)"
_TRANSMITTING = "Belief in transmitting\n(probability)"
_LEAD_OVER_SILENCE = "Lead of transmitting\n(units of the scores)"
_MOST_MARKERS = 16


class Courses(NamedTuple):
    quantity: str
    nodes: dict[str, dict[int, float]]
    """For each node, a value by round."""


def courses(sample: dict[str, Any], settings: dict[str, Any]) -> Courses | None:
    """The TXs' "scores" if they show any, and otherwise the first single number shown that changes.

    With a finite option `u`, scores s become the share of sum exp(u s) that belongs to the candidates that
    transmit. Otherwise they become the lead of the best of those over silence. Where a TX cannot fall
    silent, its final choice takes the place of transmitting. Other shapes are passed over.
    """
    u, focus = settings.get("u"), sample["watched"][:FOCUS]
    sharpness = float(u) if isinstance(u, int | float) and 0 < u < math.inf else None
    found: dict[str, dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
    # Earlier releases did not store which candidates are silent.
    silent = dict(zip(focus, sample.get("silent", ()), strict=False))
    can_be_silent = bool(silent) and all(silent.values())
    for each in sample["shown"]:
        if each["link"] not in focus:
            continue
        values, choice = np.asarray(each["values"], float), sample["choices"][each["link"]]
        node = f"{each['role'].upper()} {each['link']}"
        if (
            (each["role"], each["name"]) == ("tx", "scores")
            and values.ndim == 1
            and len(values) > max(choice, 1)
        ):
            candidates, node = np.arange(len(values)), f"{node} chose #{choice}"
            if can_be_silent:
                quantity = _TRANSMITTING if sharpness else _LEAD_OVER_SILENCE
                value = _belief(values, ~np.isin(candidates, silent[each["link"]]), sharpness)
            else:
                quantity = _PROBABILITY if sharpness else _LEAD
                value = _belief(values, candidates == choice, sharpness)
        elif values.size == 1:
            quantity, value = literal(f"{each['name']}, at the {each['role'].upper()}", 28), values.item()
        else:
            continue
        # Beyond this, an axis cannot take the difference of its limits.
        if abs(value) < 1e100:
            found[quantity][node][each["round"]] = float(value)
    of_scores = (name for name in (_TRANSMITTING, _LEAD_OVER_SILENCE, _PROBABILITY, _LEAD) if name in found)
    moving = (name for name, nodes in found.items() if any(len(set(c.values())) > 1 for c in nodes.values()))
    chosen = next(chain(of_scores, moving), None)
    return None if chosen is None else Courses(chosen, dict(found[chosen]))


@np.errstate(all="ignore")
def _belief(scores: Floats, chosen: Mask, sharpness: float | None) -> float:
    """Give the probability of the chosen candidates or, without a sharpness, their lead over the others."""
    if not sharpness:
        return scores[chosen].max(initial=-math.inf) - scores[~chosen].max(initial=-math.inf)
    odds = np.exp(sharpness * (scores - scores.max()))
    return odds[chosen].sum() / odds.sum()


def beliefs(shown: Courses, rounds: int) -> Figure:
    legend = {
        node: key(colour, marker, "-", markersize=4.5, linewidth=1.3)
        for node, colour, marker in zip(shown.nodes, PARTS, "osD^v", strict=False)
    }
    figure, axes = chart(legend, height=2.5)
    for node, course in shown.nodes.items():
        every = len(course) // _MOST_MARKERS + 1
        axes.plot(list(course), list(course.values()), **legend[node], markevery=every)
    if shown.quantity in (_TRANSMITTING, _PROBABILITY):
        axes.set_ylim(-0.04, 1.04)
    else:
        widen_for_outliers(axes, "y", [value for course in shown.nodes.values() for value in course.values()])
    if shown.quantity in (_LEAD_OVER_SILENCE, _LEAD):
        axes.axhline(0, color="#555555", linewidth=0.8, zorder=1)
    whole_numbers(axes)
    # Nodes decide in a step of their own, after the last round. No other tick may crowd its label.
    ticks = [int(tick) for tick in axes.get_xticks() if axes.get_xlim()[0] <= tick <= 0.9 * (rounds + 1)]
    axes.set_xticks([*ticks, rounds + 1], [*map(str, ticks), "end"])
    axes.set(xlabel="Round", ylabel=shown.quantity)
    return figure
