"""The report of a run on the air and on a backhaul."""

import re

import numpy as np
import pytest
from matplotlib.collections import PolyCollection

import bpnet
from bpnet.report import page
from bpnet.report.measures import Measures


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    schemes = {
        "reuse-1": {},
        "drawn": {
            "protocol": "gaussian",
            "rounds": 1,
            "airtime": {"turns": 2},
            "channel": {"every_slots": 2},
        },
        "wired": {"protocol": "flashlinq", "rounds": 1, "channel": {"medium": "backhaul"}},
    }
    out = tmp_path_factory.mktemp("air") / "out"
    return bpnet.run("femto-air", set={"drops": 2, "slots": 4, "schemes": schemes}, out=out, backend="local")


@pytest.mark.slow
def test_the_page_gives_milliseconds_losses_and_only_delivered_rates(results):
    html, entry = (results.folder / "report.html").read_text("utf-8"), results.summary["schemes"]["drawn"]
    table = re.search(r'<table class="wide" id="coordination">.*?</table>', html, re.S)[0]
    lost = [f"{100 * entry[key] / entry['messages']['due']:.1f}" for key in ("too_weak", "collided")]
    for text in ("baseline", "backhaul", "2.000", f"{entry['coordination_ms']:.3f}", *lost):
        assert f"<b>{text}</b>" in table
    assert "Highest delivered" in html and "Net of air time" not in html
    assert (results.folder / "figures" / "timeline-2-wired.svg").is_file()


@pytest.mark.slow
def test_the_timeline_draws_every_turn_and_each_sender_inside_one(results):
    figure = page._timeline(results, Measures(results).outcomes[1], results.sample("drawn"))
    period, coordination = figure.axes
    took_ms = results.array("drawn", "coordination_ms")[0, 0]
    assert period.get_title() == f"{1 - took_ms / 2:.0%} of the period is left for data"
    turns, *senders = (
        np.array([(min(path.vertices[:, 0]), max(path.vertices[:, 0])) for path in bars.get_paths()])
        for bars in coordination.collections
        if isinstance(bars, PolyCollection)
    )
    assert len(turns) == 4 and len(senders) == 10
    assert turns[-1, 1] + 20 == pytest.approx(1000 * took_ms)
    for start, end in np.concatenate(senders):
        assert any(start == pytest.approx(turn[0]) and end <= turn[1] + 1e-9 for turn in turns)
    assert sum(len(line.get_xdata()) for line in coordination.lines) > 0
