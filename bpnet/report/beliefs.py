"""How a few nodes change their minds from round to round, from the values that they showed."""

import math
from collections import defaultdict
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from bpnet.report.network_map import FOCUS
from bpnet.report.style import PARTS, chart, key, literal, whole_numbers, widen_for_outliers

_PROBABILITY = "Belief in the final choice\n(probability)"
_LEAD = "Lead of the final choice\n(units of the scores)"
_MOST_MARKERS = 16


class Courses(NamedTuple):
    quantity: str
    nodes: dict[str, dict[int, float]]
    """For each node, a value by round."""


def courses(sample: dict[str, Any], settings: dict[str, Any]) -> Courses | None:
    """The TXs' "scores" if they show any, and otherwise the first single number shown that changes.

    With a finite option `u`, scores s become the belief exp(u s[choice]) / sum exp(u s). Otherwise they
    become the lead of the final choice over the best other candidate. Other shapes are passed over.
    """
    u, focus = settings.get("u"), sample["watched"][:FOCUS]
    sharpness = float(u) if isinstance(u, int | float) and 0 < u < math.inf else None
    found: dict[str, dict[str, dict[int, float]]] = defaultdict(lambda: defaultdict(dict))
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
            quantity, node = _PROBABILITY if sharpness else _LEAD, f"{node} chose #{choice}"
            with np.errstate(all="ignore"):
                gaps = np.delete(values, choice) - values[choice]
                value = 1 / (1 + np.exp(sharpness * gaps).sum()) if sharpness else -gaps.max()
        elif values.size == 1:
            quantity, value = literal(f"{each['name']}, at the {each['role'].upper()}", 28), values.item()
        else:
            continue
        # Beyond this, an axis cannot take the difference of its limits.
        if abs(value) < 1e100:
            found[quantity][node][each["round"]] = float(value)
    of_scores = (name for name in (_PROBABILITY, _LEAD) if name in found)
    moving = (name for name, nodes in found.items() if any(len(set(c.values())) > 1 for c in nodes.values()))
    chosen = next(chain(of_scores, moving), None)
    return None if chosen is None else Courses(chosen, dict(found[chosen]))


def beliefs(shown: Courses, rounds: int) -> Figure:
    legend = {
        node: key(colour, marker, "-", markersize=4.5, linewidth=1.3)
        for node, colour, marker in zip(shown.nodes, PARTS, "osD^v", strict=False)
    }
    figure, axes = chart(legend, height=2.5)
    for node, course in shown.nodes.items():
        every = len(course) // _MOST_MARKERS + 1
        axes.plot(list(course), list(course.values()), **legend[node], markevery=every)
    if shown.quantity == _PROBABILITY:
        axes.set_ylim(-0.04, 1.04)
    else:
        widen_for_outliers(axes, "y", [value for course in shown.nodes.values() for value in course.values()])
    if shown.quantity == _LEAD:
        axes.axhline(0, color="#555555", linewidth=0.8, zorder=1)
    whole_numbers(axes)
    # Nodes decide in a step of their own, after the last round. No other tick may crowd its label.
    ticks = [int(tick) for tick in axes.get_xticks() if axes.get_xlim()[0] <= tick <= 0.9 * (rounds + 1)]
    axes.set_xticks([*ticks, rounds + 1], [*map(str, ticks), "end"])
    axes.set(xlabel="Round", ylabel=shown.quantity)
    return figure
