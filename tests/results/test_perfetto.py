"""The timeline for Perfetto, against the ledger, the rates and the rules of its format."""

import json
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

import bpnet
from tests.results.test_event_traces import command, mixed  # noqa: F401


def exported(results, path, *filters):
    """Give each event with the names of its process and thread."""
    command("trace", results.folder, "--perfetto", path, *filters)
    events = json.loads(path.read_text(), parse_constant=pytest.fail)["traceEvents"]
    names = {(each["pid"], each.get("tid")): each["args"]["name"] for each in events if each["ph"] == "M"}
    return [
        each | {"process": names[each["pid"], None], "thread": names[each["pid"], each.get("tid")]}
        for each in events
        if each["ph"] != "M"
    ]


def test_it_has_every_frame_and_every_rate(mixed, tmp_path):  # noqa: F811
    events = exported(mixed, tmp_path / "all.json")
    for name, entry in mixed.summary["schemes"].items():
        own = [each for each in events if each["process"].startswith(f"{name}, drop ")]
        assert (
            sum(each["args"]["bytes"] for each in own if each.get("cat") == "frame")
            == entry["messages"]["bytes"]
        )
        rates = [each["args"]["Mbit/s"] for each in own if each["name"].startswith("link ")]
        np.testing.assert_allclose(rates, 20 * mixed.array(name, "rates").ravel())
    assert {each["thread"] for each in events if each["name"].startswith("order")} == {"controller"}
    assert {"shows scores", "TX 0 senses", "burst"} <= {each["name"] for each in events}


def test_slices_of_a_node_never_overlap_and_turns_end_with_the_coordination(tmp_path):
    changes, options = {"drops": 1, "slots": 21}, {"trace": True, "report": False, "backend": "local"}
    results = bpnet.run(
        "femto-air", set=changes, schemes=["gaussian", "dcf"], out=tmp_path / "out", **options
    )
    spans = defaultdict(list)
    for each in exported(results, tmp_path / "air.json"):
        if each["ph"] == "X":
            ends = round(1000 * each["ts"]), round(1000 * each["ts"]) + round(1000 * each["dur"])
            spans[each["process"], each["thread"]].append(ends)
    assert len(spans) >= 15
    assert all(one[1] <= other[0] for own in spans.values() for one, other in pairwise(sorted(own)))
    last_ns = max(end for (name, _), own in spans.items() if name.startswith("gaussian") for _, end in own)
    took_ms = results.array("gaussian", "coordination_ms")[0, 20]
    turnaround_ms = results.scenario["airtime"]["turnaround_us"] / 1000
    assert last_ns / 1e6 == pytest.approx(20 + took_ms - turnaround_ms, abs=1e-6)
    everything = exported(results, tmp_path / "air.json", "--scheme", "gaussian")
    moments = exported(results, tmp_path / "air.json", "--kind", "moments")
    assert moments == [each for each in everything if each["name"].startswith("moments")]


def test_a_coordination_that_overruns_overlaps_no_other(tmp_path):
    own = {"schemes.gaussian.channel.every_slots": 1, "schemes.gaussian.rounds": 9}
    options = {"schemes": ["gaussian"], "trace": True, "report": False, "backend": "local"}
    results = bpnet.run("femto-air", set={"drops": 1, "slots": 3, **own}, out=tmp_path / "out", **options)
    frames = [each for each in exported(results, tmp_path / "air.json") if each.get("cat") == "frame"]
    assert {each["ph"] for each in frames} == {"X", "i"}
    bars = sorted((each["tid"], each["ts"], each["dur"]) for each in frames if each["ph"] == "X")
    assert all(one[1] + one[2] < other[1] + 1e-6 for one, other in pairwise(bars) if one[0] == other[0])


def test_no_two_tracks_share_an_id(mixed, tmp_path):  # noqa: F811
    events = exported(mixed, tmp_path / "all.json")
    tracks = {(each.get("tid", each["pid"]), each["process"], each["thread"]) for each in events}
    assert len({number for number, _, _ in tracks}) == len(tracks)


def test_filters_narrow_it_and_only_an_earlier_timeline_is_replaced(mixed, tmp_path):  # noqa: F811
    assert exported(mixed, tmp_path / "out.json", "--drop", 0)
    events = exported(mixed, tmp_path / "out.json", "--scheme", "co-sr", "--drop", 1, "--kind", "burst")
    assert {(each["process"], each["name"]) for each in events} == {("co-sr, drop 1", "burst")}
    for name, said in {"summary.json": "is no timeline", "trace.msgpack": "ends in .json"}.items():
        before = (mixed.folder / name).read_bytes()
        with pytest.raises(bpnet.InputError, match=said):
            command("trace", mixed.folder, "--perfetto", mixed.folder / name)
        assert (mixed.folder / name).read_bytes() == before
