"""What `replay.html` holds, and when it is written. `test_replay_browser.py` plays it."""

import json
import re
import shlex
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import bpnet
from bpnet.report import replay
from tests.results.test_event_traces import command

FIXTURES = Path(__file__).parents[1] / "fixtures"


def viewed(folder, *words):
    """Give the page's content, and its notes."""
    command("view", folder, *words)
    page = (folder / "replay.html").read_text("utf-8")
    content = json.loads(re.search(r'id="content">(.*?)</script>', page)[1], parse_constant=pytest.fail)
    return content, " ".join(re.findall(r'(?m)^<p class="note">.*', page))


@pytest.fixture(scope="module")
def air(run):
    schemes = ["reuse-1", "gaussian", "dcf"]
    return run("femto-air", set={"drops": 3, "first_drop": 4, "slots": 22}, schemes=schemes, trace=True)


def test_it_holds_the_ledgers_frames_and_the_runs_rates_and_each_drops_positions(air, run):
    content, notes = viewed(air.folder)
    assert not notes and [drop["number"] for drop in content["drops"]] == [4, 5, 6]
    for index, name in enumerate(air.schemes):
        runs, totals = (
            [drop["runs"][index] for drop in content["drops"]],
            air.summary["schemes"][name]["messages"],
        )
        frames = [frame for each in runs for frame in each["frames"]]
        assert sum(len(frame[-2]) // 2 for frame in frames) == totals["bytes"]
        assert sum(fate[1] == "lost" for frame in frames for fate in frame[-1]) == totals["lost"]
        np.testing.assert_allclose([each["rates"] for each in runs], 5 * air.array(name, "rates"), atol=1e-4)
        assert [each["on"] for each in runs] == air.choices(name).tolist()
    alone = run("femto-air", set={"drops": 1, "first_drop": 6, "slots": 1}, schemes=["reuse-1"])
    assert content["drops"][2]["positions"] == alone.sample("reuse-1")["positions_m"]


def test_a_link_with_nothing_to_send_is_silent_whatever_it_chose(run):
    results = run("femto-bursts", set={"drops": 1, "slots": 60}, schemes=["reuse-1"], trace=True)
    on = np.array(viewed(results.folder)[0]["drops"][0]["runs"][0]["on"])
    assert 0 < on.mean() < 1 and on.tolist() == (results.array("reuse-1", "rates")[0] > 0).tolist()


def test_following_the_notes_of_a_cut_trace_shows_every_slot_of_a_drop_once(air, monkeypatch):
    monkeypatch.setattr(replay, "MOST_BYTES", 6000)
    content, notes = viewed(air.folder, "--drop", 5, "--scheme", "gaussian")
    slots = [content["drops"][0]["slots"]]
    while advice := re.search(r"To see what follows, run: bpnet view (.*?)</p>", notes):
        folder, *words = shlex.split(advice[1])
        content, notes = viewed(Path(folder), *words)
        slots.append(content["drops"][0]["slots"])
    assert [each["name"] for each in content["schemes"]] == ["gaussian"]
    assert len(slots) > 1 and [slot for part in slots for slot in part] == list(range(22))


def test_a_slot_or_a_network_that_is_too_large_is_cut_too(air, monkeypatch):
    monkeypatch.setattr(replay, "MOST_BYTES", 900)
    monkeypatch.setattr(replay, "MOST_LINKS", 3)
    content, notes = viewed(air.folder)
    (drop,) = content["drops"]
    assert "Even one slot of &#39;gaussian&#39;" in notes and "3 of the 5 links" in notes
    nodes = [node for each in drop["runs"][1]["frames"] for node in (each[3], each[-1][0][0])]
    assert {node // 2 for node in nodes} == set(drop["links"]) and 0 < len(nodes) / 2 < 4 * 9


@pytest.mark.parametrize("stored", ["format-1/run", "release-2/air", "release-3/bursts"])
def test_a_stored_trace_is_shown_with_all_its_frames_and_a_note_on_what_it_lacks(stored, tmp_path):
    folder = shutil.copytree(FIXTURES / stored, tmp_path / "run")
    content, notes = viewed(folder)
    frames = [frame for drop in content["drops"] for each in drop["runs"] for frame in each["frames"]]
    assert len(frames) == len(command("trace", folder).splitlines()) and "older trace has no powers" in notes


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--scheme gausian", "Did you mean"),
        ("--drop 0", "which are 4, 5, 6"),
        ("--from-slot 22", "with slot 21"),
    ],
)
def test_a_part_that_is_not_there_is_refused(air, words, said):
    with pytest.raises(bpnet.InputError, match=said):
        command("view", air.folder, *words.split())


def test_a_run_without_a_trace_gets_no_page_and_no_link(femto):
    with pytest.raises(bpnet.InputError, match="again with --trace"):
        command("view", femto.folder)
    assert "replay.html" not in (femto.folder / "report.html").read_text("utf-8")


def test_damage_to_the_trace_is_refused_or_drawn_but_never_crashes(run, tmp_path):
    results = run({"network": {"links": 2}, "schemes": {"first-order": {"rounds": 1}}}, trace=True)
    path, rng, drawn = results.folder / "trace.msgpack", np.random.default_rng(2), 0
    whole = path.read_bytes()
    for place in rng.integers(len(whole), size=60):
        path.write_bytes(whole[:place] + rng.bytes(1) + whole[place + 1 :])
        with suppress(bpnet.InputError):
            drawn += bool(replay.write_replay(results))
    assert 0 < drawn < 60


@pytest.mark.slow
def test_a_traced_run_writes_it_and_links_it_and_overwriting_knows_whose_it_is(tmp_path):
    page, given = tmp_path / "replay.html", {"schemes": ["reuse-1"], "backend": "local", "overwrite": True}
    words = "--set drops=1 --set slots=1 --scheme reuse-1 --backend local --trace --out"
    assert f"Replay:  {page}" in command("run", "femto-onoff", *words.split(), tmp_path)
    assert '<a href="replay.html">' in (tmp_path / "report.html").read_text("utf-8")
    bpnet.run({}, out=tmp_path, trace=True, report=False, **given)
    assert not list(tmp_path.glob("replay*"))
    page.write_text("mine")
    bpnet.run({"title": "From Python"}, out=tmp_path, trace=True, **given)
    assert (tmp_path / "replay.kept-1.html").read_text() == "mine" and "From Python" in page.read_text(
        "utf-8"
    )
