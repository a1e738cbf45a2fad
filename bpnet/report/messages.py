"""A scheme's messages are drawn as totals by kind and round, and as a sequence diagram of the sample slot."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bpnet.channel.ledger import OTHER
from bpnet.report.measures import SchemeOutcome
from bpnet.report.style import INK, PARTS, chart, key, whole_numbers
from bpnet.results.traces import Frame

_OTHERS = "other kinds"
LINKS = 3
MOST_ROWS = 76
"""Of frames. More would not fit a page."""
_MOST_ROUND_LABELS = 25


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
    sending = (p for p in pages if p["broadcasts"] + p["unicasts"])
    used = list(dict.fromkeys(label_of(p["role"], p["kind"]) if p["round"] else p["kind"] for p in sending))
    own = used if len(used) <= len(PARTS) else used[: len(PARTS) - 1]
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    frames: dict[str, Counter[int]] = defaultdict(Counter)
    for page in pages:
        sent = heard = page["kind"]  # Any event-driven node can send to any other.
        if page["round"]:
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


def frames_among(frames: Iterable[Frame], links: Sequence[int]) -> tuple[list[Frame], bool]:
    """The frames among these links, and whether that is all. Otherwise it is the whole rounds that fit."""
    kept: list[Frame] = []
    for frame in frames:
        if frame.message.sender in links and frame.message.to in (None, *links):
            if len(kept) == MOST_ROWS:
                return [each for each in kept if each.message.round < frame.message.round] or kept, False
            kept.append(frame._replace(deliveries=[d for d in frame.deliveries if d.listener in links]))
    return kept, True


def sequence(frames: list[Frame], links: Sequence[int], kinds: list[MessageKind]) -> Figure:
    """TXs stand on the left and RXs on the right, and time runs down."""
    lifelines = [(role, link) for role in ("tx", "rx") for link in sorted(links)]
    x_of = {node: place + 0.5 * (node[0] == "rx") for place, node in enumerate(lifelines)}
    colours = {kind.label: kind.colour for kind in kinds}
    strokes: dict[tuple[str, float], list[tuple[float, float]]] = defaultdict(list)
    marks: dict[tuple[str, str], list[tuple[float, float]]] = defaultdict(list)
    bands, y, used = {}, 0.0, set()
    for round, in_round in groupby(frames, lambda frame: frame.message.round):
        top = y
        for frame in in_round:
            y += 1
            broadcast, label = frame.message.to is None, label_of(frame.role, frame.message.kind)
            colour, start = colours.get(label, kinds[-1].colour), x_of[frame.role, frame.message.sender]
            listeners, head = ("rx", ">") if frame.role == "tx" else ("tx", "<")
            used.add(colour)
            marks[colour, "broadcast" if broadcast else "unicast"].append((start, y))
            ends = [x_of[listeners, each.listener] for each in frame.deliveries]
            for end, (_, fate, arrival, _) in zip(ends, frame.deliveries, strict=True):
                fate = "delayed" if fate == "received" and arrival > round else fate
                marks[colour, head if fate == "received" else fate].append((end, y))
            line = [(min([start, *ends]), y), (max([start, *ends]), y), (np.nan, np.nan)]
            strokes[colour, 1.8 if broadcast else 0.8] += line
        y = max(y + 1, top + 3)
        bands[round] = (top, y)

    looks = {
        "unicast": key(INK, "o", markersize=2.2),
        "broadcast": key(INK, "o", markersize=5),
        "lost": key(INK, "x", markersize=4.5, markeredgewidth=1.3),
        "delayed": key(INK, "D", markersize=3.5, markerfacecolor="white"),
        "late": key(INK, "s", markersize=4, markerfacecolor="white"),
        **{head: key(INK, head, markersize=3.8) for head in "<>"},
    }
    legend = {kind.label: key(kind.colour, linestyle="-") for kind in kinds if kind.colour in used}
    legend |= {name: looks[name] for name in list(looks)[:5] if any(name == mark for _, mark in marks)}
    row_inches = min(0.13, max(0.062, 3.0 / y))  # Rows share 3 inches, while that leaves them legible.
    figure, axes = chart(legend, height=0.45 + max(y, 12) * row_inches)
    for top, bottom in list(bands.values())[::2]:
        axes.axhspan(top, bottom, color="#f3f3f3", linewidth=0, zorder=0)
    for (colour, width), points in strokes.items():
        axes.plot(*np.transpose(points), color=colour, linewidth=width)
    for (colour, mark), points in marks.items():
        axes.plot(*np.transpose(points), **{**looks[mark], "color": colour})
    axes.set(xlim=(-0.4, max(x_of.values()) + 0.4), ylim=(y, 0), ylabel="Round")
    gap = " " if max(links) < 100 else "\n"
    axes.set_xticks(list(x_of.values()), [f"{role.upper()}{gap}{link}" for role, link in lifelines])
    every = len(bands) // _MOST_ROUND_LABELS + 1
    axes.set_yticks([sum(band) / 2 for band in bands.values()][::every], [str(r) for r in bands][::every])
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x", color="#aaaaaa")
    axes.spines[:].set_visible(False)
    return figure
