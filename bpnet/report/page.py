"""`report.html`: one file that needs no network and runs no script. Its figures are saved beside it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from bpnet.errors import InputError
from bpnet.report import answer, cells, curves, messages, tables, timeline
from bpnet.report.beliefs import beliefs, courses
from bpnet.report.event_timeline import event_timeline
from bpnet.report.measures import Measures, SchemeOutcome
from bpnet.report.messages import MessageKind, by_round, kinds_by_scheme
from bpnet.report.network_map import MOST_EDGES, network_map
from bpnet.report.rate_over_time import is_worth_drawing, rate_over_time
from bpnet.report.side_by_side import side_by_side
from bpnet.report.style import save, styled, visible
from bpnet.results.reading.run import Results
from bpnet.results.storage import DAMAGE, read_json, write_text
from bpnet.results.traces import read_records, read_trace
from bpnet.scenario import schema

_FIGURES_AT_ONCE = 32


class Picture(NamedTuple):
    stem: str
    """Its name under `figures/`."""
    svg: Markup
    scheme: SchemeOutcome | None = None
    note: str = ""


class _Drawing(NamedTuple):
    topic: str
    stem: str
    figure: Figure
    scheme: SchemeOutcome | None = None
    note: str = ""


def write_report(results: Results) -> Path:
    """Draw `report.html` and `figures/` from the folder alone, and give the page's path."""
    try:
        with styled():
            html = _page(Measures(results))
    except (InputError, OSError):
        raise
    except (*DAMAGE, jinja2.UndefinedError) as error:
        raise InputError(
            f"Cannot draw {results.folder} ({error!r}). If a file in it was changed, restore it, "
            "or run the scenario again."
        ) from error
    write_text(results.folder / "report.html", html)
    return results.folder / "report.html"


def _page(measures: Measures) -> str:
    results, scenario = measures.results, measures.scenario
    counts_rounds = not any(each.is_event_driven for each in measures.outcomes)
    overall = {
        "rate-cdf": curves.rate_cdf,
        "utility-cdf": curves.utility_cdf,
        "quality-bytes": curves.against_bytes,
        **({"quality-rounds": curves.against_rounds} if counts_rounds else {}),
        **({"backlog": curves.backlog, "delay-cdf": curves.delay_cdf} if scenario.traffic else {}),
        **({"edge-mean": cells.edge_against_mean} if scenario.has_cells else {}),
        **({"rate-time": rate_over_time} if is_worth_drawing(measures) else {}),
    }
    kinds = kinds_by_scheme(measures.outcomes, scenario.drops * scenario.slots)
    drawings = (_Drawing(stem, stem, draw(measures)) for stem, draw in overall.items())
    pictures = _saved(results, chain(drawings, _scheme_drawings(measures, kinds)))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bpnet.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(visible=visible, number=tables.number)
    return environment.get_template("report.html").render(
        measures=measures,
        scenario=scenario,
        summary=results.summary,
        findings=answer.findings(measures),
        worth=answer.worth(measures),
        tables=tables,
        kinds=kinds,
        overall={stem: pictures.pop(stem)[0] for stem in overall},
        each_scheme=pictures,
        sample=results.sample(results.schemes[0]),
        most_edges=MOST_EDGES,
        timeline_links=timeline.LINKS,
        sequence_links=messages.LINKS,
        names_choices=_names_choices(measures),
        toml=(results.folder / "scenario.toml").read_text("utf-8"),
    )


def _scheme_drawings(measures: Measures, kinds: dict[str, list[MessageKind]]) -> Iterator[_Drawing]:
    """Draw each topic for every scheme that has something to show."""
    results = measures.results
    for each in measures.outcomes:
        sample, rounds = results.sample(each.name), each.entry["rounds"]
        figures, links = {"map": _map(measures, each, sample)}, sample["watched"][: messages.LINKS]
        if each.is_event_driven:
            records = read_records(results.path(each.name, "sample.msgpack"))
            if figure := event_timeline(records, sample["watched"], each.scenario):
                figures["events"] = figure, ""
        elif each.sends:
            figures["messages"] = by_round(kinds[each.name], rounds), ""
            frames, whole = messages.frames_among(
                read_trace(results.path(each.name, "sample.msgpack")), links
            )
            if frames:
                note = "" if whole else f"up to round {frames[-1].message.round} of {rounds}"
                figures["sequence"] = messages.sequence(frames, links, kinds[each.name]), note
        if each.is_net and rounds:
            figures["timeline"] = _timeline(results, each, sample), ""
        if shown := courses(sample, each.settings):
            figures["beliefs"] = beliefs(shown, rounds), ""
        for topic, (figure, note) in figures.items():
            stem = f"{topic}-{results.path(each.name, 'sample.json').parent.name}"
            yield _Drawing(topic, stem, figure, each, note)


def _map(measures: Measures, outcome: SchemeOutcome, sample: dict[str, Any]) -> tuple[Figure, str]:
    if measures.scenario.has_cells:
        snapshot = read_json(measures.results.path(outcome.name, "cells.json"))
        muted = [not any(bands) for bands in snapshot["band_powers_w"]]
        return cells.cell_map(snapshot, outcome.look["color"]), f"{sum(muted):,} of {len(muted):,} muted"
    note = f"{sum(power > 0 for power in sample['powers_w']):,} of {len(sample['choices']):,} on"
    return network_map(sample, outcome.look["color"], _names_choices(measures)), note


def _timeline(results: Results, outcome: SchemeOutcome, sample: dict[str, Any]) -> Figure:
    took_ms = results.array(outcome.name, "coordination_ms")[0, 0]
    period = timeline.Period(took_ms, outcome.entry["hold_slots"], sample.get("half_rounds", []))
    frames = read_trace(results.path(outcome.name, "sample.msgpack"))
    return timeline.timeline(period, frames, sample["watched"][: timeline.LINKS], outcome.scenario)


def _names_choices(measures: Measures) -> bool:
    """On or off shows in a map's markers. Any richer choice is written beside its TX."""
    scenario = measures.scenario
    return scenario.network.kind == "problem" or scenario.candidates != schema.PowerLevels(levels=2)


def _saved(results: Results, drawings: Iterator[_Drawing]) -> dict[str, list[Picture]]:
    """Save the drawings under `figures/`, and give their pictures by topic."""
    pictures = defaultdict(list)
    while some := list(islice(drawings, _FIGURES_AT_ONCE)):
        svgs = side_by_side(
            [partial(save, each.figure, results.folder / "figures" / each.stem) for each in some]
        )
        for each, svg in zip(some, svgs, strict=True):
            pictures[each.topic].append(Picture(each.stem, _inline(svg, each.stem), each.scheme, each.note))
    return pictures


def _inline(svg: str, stem: str) -> Markup:
    """The SVG as part of a page, where ids are shared. Only tags are rewritten, never the text between."""

    def own_ids(tag: re.Match[str]) -> str:
        text = re.sub(r"\s+", " ", re.sub(r'^<g id="[^"]*"', "<g", tag[0]))
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{stem}-", text)

    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], flags=re.DOTALL)
    return Markup(re.sub(r"\s*\n\s*", "", re.sub(r"<[^>]+>", own_ids, svg)))
