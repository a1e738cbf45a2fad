"""What a run of event-driven schemes stores and prints: its trace, its tables and its report."""

import json
import re
from collections import Counter

import msgpack
import numpy as np
import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app
from bpnet.results.reading.trace_lines import json_line, text_line
from bpnet.results.traces import read_records
from tests.report.test_folder_reference import undocumented


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def lines(folder, *filters):
    return list(map(json.loads, command("trace", folder, "--json", *filters).splitlines()))


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Schemes of both kinds, on all three media."""
    schemes = {
        "reuse-1": {},
        "flashlinq": {"rounds": 1},
        "co-sr": {},
        "controller": {"channel": {"medium": "backhaul", "jitter_ms": 4, "loss": 0.2}},
        "async-bp": {"channel": {"medium": "ideal"}, "gap_us": 5000},
    }
    changes, out = (
        {"drops": 2, "slots": 8, "network.links": 3, "schemes": schemes},
        tmp_path_factory.mktemp("run"),
    )
    return bpnet.run("wifi-flats", set=changes, out=out, backend="local", trace=True, report=False)


@pytest.mark.parametrize("name", ["flashlinq", "co-sr", "controller", "async-bp"])
def test_the_trace_adds_up_to_the_ledger(mixed, name):
    frames, total = [each for each in lines(mixed.folder, "--scheme", name) if "bytes" in each], Counter()
    for frame in frames:
        total.update(bytes=frame["bytes"], numbers=frame["numbers"], due=len(frame["deliveries"]))
        total.update(["unicasts" if frame.get("to_role") or frame["to"] is not None else "broadcasts"])
        total.update(each["fate"] for each in frame["deliveries"])
    assert total == +Counter(mixed.summary["schemes"][name]["messages"]) and frames


def test_its_bursts_add_up_to_the_rates(mixed):
    bits = np.zeros((2, 3))
    for burst in lines(mixed.folder, "--kind", "burst"):
        bits[burst["drop"], burst["sender"]] += burst["bits"]
    np.testing.assert_allclose(bits / (20e6 * 8 * 5e-3), mixed.rates("co-sr"), rtol=1e-12)


def test_the_file_has_a_new_format_and_the_documented_records(mixed):
    with (mixed.folder / "trace.msgpack").open("rb") as file:
        first, *values = msgpack.Unpacker(file)
    assert first == {"type": "bpnet trace", "format": 4}
    assert {"scheme": "controller", "kinds": ["hello", "report", "order"], "links": 3} in values
    named = {each[0]: len(each) for each in values if isinstance(each, list) and isinstance(each[0], str)}
    assert named == {"frame": 8, "burst": 8, "busy": 6, "shown": 7, "powers": 4, "places": 5}


def test_filters_take_the_controller_and_the_other_records(mixed):
    central = lines(mixed.folder, "--node", "controller")
    assert central == lines(mixed.folder, "--scheme", "controller")
    assert {each["role"] for each in lines(mixed.folder, "--kind", "order")} == {"controller"}
    assert {each["record"] for each in lines(mixed.folder, "--scheme", "co-sr")} == {"frame", "burst"}
    assert "senses a busy channel" in command("trace", mixed.folder, "--kind", "busy")
    assert re.search(
        r"async-bp  drop 0 slot \d at [\d,.]+ us  TX \d shows scores \[",
        command("trace", mixed.folder, "--kind", "shown"),
    )


def test_a_record_belongs_to_the_slot_in_which_it_began(mixed, tmp_path):
    changes = {"trace": {"drops": [1], "slots": [3]}}
    bpnet.run(
        mixed.folder / "scenario.toml", set=changes, out=tmp_path, backend="local", trace=True, report=False
    )
    chosen = lines(tmp_path)
    assert chosen == lines(mixed.folder, "--drop", 1, "--slot", 3)
    assert any(each.get("end_us", 0) > 20_000 for each in chosen)


def test_a_damaged_trace_is_refused_or_read_but_never_crashes(mixed, tmp_path):
    whole, rng, refused = mixed.path("co-sr", "sample.msgpack").read_bytes(), np.random.default_rng(1), 0
    for _ in range(300):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(600)] = rng.integers(256)
        (tmp_path / "trace").write_bytes(data)
        try:
            for record in read_records(tmp_path / "trace"):
                text_line(record), json.loads(json_line(record))
        except bpnet.InputError:
            refused += 1
    assert 50 < refused < 300


@pytest.mark.slow
def test_the_report_draws_each_schemes_stretch_and_calls_none_of_them_free(mixed):
    command("report", mixed.folder)
    figures = {path.stem: path.read_text("utf-8") for path in (mixed.folder / "figures").glob("events-*.svg")}
    assert sorted(figures) == ["events-2-co-sr", "events-3-controller", "events-4-async-bp"]
    assert all(f">{label}<" in figures["events-2-co-sr"] for label in ("data", "senses busy", "link 2"))
    assert all(f">{label}<" in figures["events-3-controller"] for label in ("controller", "lost to a fault"))
    page = (mixed.folder / "report.html").read_text("utf-8")
    table = re.search(r'id="coordination".*?</table>', page, re.DOTALL)[0]
    assert re.findall(r"<b>([a-z]+)</b>", table) == ["baseline", "air", "air", "backhaul", "ideal"]
    assert not undocumented(mixed.folder, {"events-K-NAME", "event_driven"})


def test_a_sweep_plays_them_again_for_each_channel(tmp_path):
    changes = {"drops": 1, "slots": 6, "channel.medium": "backhaul"}
    sweep = bpnet.sweep(
        "femto-onoff",
        {"channel.latency_ms": [1, 15]},
        set=changes,
        schemes=["controller"],
        out=tmp_path,
        backend="local",
        report=False,
    )
    near, far = (row["value"] for row in sweep.table() if row["measure"] == "messages_late")
    assert near == 0 < far
