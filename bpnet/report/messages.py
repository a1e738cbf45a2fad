"""A scheme's messages by kind and round, from the ledger's pages in `summary.json`."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bpnet.channel.ledger import OTHER
from bpnet.report.measures import SchemeOutcome
from bpnet.report.style import PARTS, chart, key, whole_numbers

_OTHERS = "other kinds"


class MessageKind(NamedTuple):
    """The frames of one name from one role. Counts are means over all slots."""

    label: str
    counts: dict[str, float]
    """By the ledger's names."""
    frames: dict[int, float]
    """By round."""
    colour: str = ""


def label_of(role: str, kind: str) -> str:
    return f"{role.upper()} {kind}"


def kinds_by_scheme(outcomes: list[SchemeOutcome], slots: int) -> dict[str, list[MessageKind]]:
    """A kind keeps its colour from one scheme to the next, unless another of its scheme has taken it."""
    found, earlier = {}, dict[str, str]()
    for outcome in outcomes:
        kinds, taken = _kinds(outcome, slots), dict[str, str]()
        for kind in sorted(kinds, key=lambda kind: kind.label not in earlier):
            free = (colour for colour in (earlier.get(kind.label), *PARTS) if colour not in taken.values())
            taken[kind.label] = next(filter(None, free))
        found[outcome.name] = [kind._replace(colour=taken[kind.label]) for kind in kinds]
        earlier = taken | earlier
    return found


def _kinds(outcome: SchemeOutcome, slots: int) -> list[MessageKind]:
    """In order of first use. If colours run out, the last kinds are counted together."""
    pages = outcome.entry["by_round"]
    used = list(
        dict.fromkeys(label_of(p["role"], p["kind"]) for p in pages if p["broadcasts"] + p["unicasts"])
    )
    own = used if len(used) <= len(PARTS) else used[: len(PARTS) - 1]
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    frames: dict[str, Counter[int]] = defaultdict(Counter)
    for page in pages:
        # The fate of a delivery is booked on the page of its listener.
        sent, heard = (label_of(role, page["kind"]) for role in (page["role"], OTHER[page["role"]]))
        sent, heard = (label if label in own else _OTHERS for label in (sent, heard))
        counts[sent].update({name: page[name] for name in ("broadcasts", "unicasts", "numbers", "bytes")})
        counts[heard].update({name: page[name] for name in ("received", "lost", "late")})
        frames[sent][page["round"]] += page["broadcasts"] + page["unicasts"]
    return [
        MessageKind(
            label,
            defaultdict(float, {name: total / slots for name, total in counts[label].items()}),
            {round: total / slots for round, total in frames[label].items() if total},
        )
        for label in (own if own is used else [*own, _OTHERS])
    ]


def by_round(kinds: list[MessageKind], rounds: int) -> Figure:
    figure, axes = chart({kind.label: key(kind.colour, "s", markersize=8) for kind in kinds}, height=2.3)
    half = 0.35 if rounds <= 40 else 0.5  # Of a bar's width. Among many bars, gaps would only flicker.
    stacked = np.zeros(rounds + 1)
    for kind in kinds:
        at = np.array(list(kind.frames))
        low, high = stacked[at], stacked[at] + list(kind.frames.values())
        # One path for all of a kind's bars: an artist for each would take seconds at 100 rounds.
        corners = np.array([[at - half, low], [at - half, high], [at + half, high], [at + half, low]])
        bars = Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
        axes.add_artist(PathPatch(bars, facecolor=kind.colour, linewidth=0))
        stacked[at] = high
    whole_numbers(axes)
    axes.grid(axis="x", visible=False)
    axes.set(xlim=(0.4, rounds + 0.6), ylim=(0, 1.05 * stacked.max()), xlabel="Round", ylabel="Frames a slot")
    return figure
