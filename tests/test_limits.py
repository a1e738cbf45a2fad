"""Input that is too deep, too long or too large, by every way in, is refused in a line."""

import io
import json
import os
import pty
import re
import shutil
import subprocess
import sys
import zipfile
from functools import reduce

import msgpack
import numpy as np
import pytest

import bpnet
from bpnet.radio.fading import Fading
from bpnet.report.page import write_report
from bpnet.results.reading.trace_lines import json_line, text_line
from bpnet.results.traces import END, read_trace
from bpnet.scenario.loading import load_study
from bpnet.scenario.overrides import parse_settings, parse_value
from bpnet.study.sweep_plan import grid_points, parse_axis
from tests import fuzzing

HEADER = msgpack.packb({"type": "bpnet trace", "format": 1})
DEEP, LONG = "nests more than 16 levels", "more than 300 digits"
VALUES = [
    ("[" * 5000, DEEP),
    ("[" * 300 + "]" * 300, DEEP),
    ("{a=" * 900, DEEP),
    ("{" + "a." * 30_000 + "a=1}", DEEP),
    ("{" + '"a" . ' * 30_000 + "a=1}", DEEP),
    ("{a.b.c.d=" * 10 + "1" + "}" * 10, DEEP),
    ("9" * 5000, LONG),
    ("-" + "9" * 400, LONG),
    ("0x" + "f" * 5000, LONG),
    ("0x" + "f" * 290, LONG),
    ("[1, +" + "9_" * 5000 + "9]", LONG),
]


def short(value):
    return value[:24] if isinstance(value, str) else type(value).__name__


def refusal(call, *arguments, **keywords):
    with pytest.raises(bpnet.InputError) as caught:
        call(*arguments, **keywords)
    assert str(caught.value).isprintable()
    assert len(str(caught.value)) < 2100
    return str(caught.value)


def nested(wrap, depth):
    return reduce(lambda inner, _: wrap(inner), range(depth), 0)


@pytest.mark.parametrize(("value", "said"), VALUES, ids=short)
def test_a_value_in_a_file_or_a_flag(tmp_path, value, said):
    (tmp_path / "a.toml").write_text(f"drops = 1\nseed = {value}\n")
    assert re.search(f"a.toml.*{said}", refusal(load_study, tmp_path / "a.toml"))
    assert re.match(f"--set title .*{said}", refusal(parse_settings, [f"title={value}"], "--set"))
    assert refusal(parse_axis, f"seed=1,{value}").startswith("--vary seed")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (" " * 300_000 + "\ndorps = 1", "line 2: dorps is not a key"),
        (
            " " * 300_000 + "# a\n" + "\t" * 300_000 + "dorps" + " " * 300_000 + "= 1",
            "line 2: dorps is not a key",
        ),
        (
            'title = """\n' + "[" * 300_000 + "\na" + " " * 300_000 + '"""\ndorps = 1',
            "line 4: dorps is not a key",
        ),
        ("drops = 1\n" + "a." * 30_000 + "a = 1", f"line 2 {DEEP}"),
        ("[" + "a." * 30_000 + "a]", DEEP),
        ("a" * 60_000 + " = 1", "is not a key here"),
        ('title = "' + '\\"' * 300_000, "not valid TOML"),
        ("".join(f"[schemes.s{k}]\nprotocol = 'reuse-1'\n" for k in range(5000)), "more than 1,000 schemes"),
        ("[network]\nkind = 'd2d'\ncarrier_ghz = 1e-300", "line 3: network.carrier_ghz is not valid"),
        ("[schemes.a]\nprotocol = '~nobody-has-this-name/a.py'", "cannot name a file"),
        ('[schemes.a]\nprotocol = "a\\u0000.py"', "cannot name a file"),
        (f"[rate]\ntable_file = '{'x' * 5000}'", "cannot name a file"),
    ],
    ids=short,
)
def test_a_scenario_file(tmp_path, text, said):
    (tmp_path / "a.toml").write_text(text)
    assert said in refusal(load_study, tmp_path / "a.toml")


@pytest.mark.parametrize("quotes", ['"', "'", '"""', "'''"])
def test_texts_and_comments_may_hold_anything(quotes):
    text = "[{" * 20 + "a." * 20 + " " + "9" * 400
    assert parse_value(f"{quotes}{text}{quotes} # {text}") == text
    assert DEEP in refusal(parse_value, f"[{quotes}#{quotes}, {'[' * 20}")


def test_a_second_line_of_a_value_is_not_dropped():
    assert parse_value("1\nseed = 2") == "1\nseed = 2"


ITSELF = []
ITSELF.append(ITSELF)


@pytest.mark.parametrize(
    ("value", "said"),
    [
        (nested(lambda inner: [inner], 5000), DEEP),
        (nested(lambda inner: {"a": inner}, 5000), DEEP),
        (ITSELF, DEEP),
        (np.array([None, 10**5000]), LONG),
        ({10**5000}, LONG),
        (range(10**30), "10,000,000 values"),
        (np.broadcast_to(1.0, (10**6, 10**6)), "10,000,000 values"),
        ([[0] * 10**6] * 10**4, "10,000,000 values"),
        ({1: 2}, "Keys are text"),
        ("\udcff", "not UTF-8"),
    ],
    ids=short,
)
def test_a_value_from_python(value, said):
    assert said in refusal(load_study, {"title": value})
    assert said in refusal(load_study, "femto-onoff", {"utility.weights": value})
    for keyword in ("options", "channel"):
        assert said in refusal(bpnet.solve, [[1.0]], backend="local", **{keyword: {"loss": value}})


def test_long_keys_and_huge_options():
    assert DEEP in refusal(load_study, "femto-onoff", {"a." * 30_000 + "a": 1})
    assert "limit is 1,000" in refusal(
        grid_points, [parse_axis(",".join(map(str, range(20_000))) + "=1")], []
    )
    for keyword in ("rounds", "seed", "levels", "noise", "alpha", "gap_db"):
        assert LONG in refusal(bpnet.solve, [[1.0]], backend="local", **{keyword: 10**5000})
    assert "one so large" in refusal(bpnet.run, 10**5000)
    assert bpnet.Option(1.0).convert(10**400) is None


def trace_of(tmp_path, payload):
    record = msgpack.packb([0, 0, "tx", b"\x94\0\0\x01" + payload, []])
    (tmp_path / "trace").write_bytes(HEADER + msgpack.packb({"scheme": "a", "kinds": ["b"]}) + record + END)
    return tmp_path / "trace"


def records(depth):
    return msgpack.packb(nested(lambda inner: msgpack.ExtType(127, b"ab" + msgpack.packb([inner])), depth))


@pytest.mark.parametrize(
    "payload",
    [records(300), b"\x91" * 900 + b"\0", b"\x81\0" * 900 + b"\0", b"\x81" + b"\x91" * 900 + b"\0\0"],
    ids=short,
)
def test_a_deep_payload_in_a_trace(tmp_path, payload):
    assert "is damaged" in refusal(list, read_trace(trace_of(tmp_path, payload)))


def test_the_deepest_payload_that_can_be_sent_is_printed(tmp_path):
    (frame,) = read_trace(trace_of(tmp_path, records(64)))
    assert text_line(frame).endswith("(" * 64 + "0" + ")" * 64)
    assert json.loads(json_line(frame))["payload"] == nested(lambda inner: [inner], 64)


def test_an_array_of_countless_empty_rows_is_printed_as_empty(tmp_path):
    (frame,) = read_trace(trace_of(tmp_path, msgpack.packb(msgpack.ExtType(4, b"\xff" * 6 + b"\0\0"))))
    assert text_line(frame).endswith(" []")
    assert json.loads(json_line(frame))["payload"] == []


@pytest.mark.filterwarnings("error")
def test_a_scale_that_overflows_is_read_without_a_warning(tmp_path):
    (frame,) = read_trace(trace_of(tmp_path, msgpack.packb(msgpack.ExtType(24, b"\xff\x7f\0"))))
    assert frame.message.payload == np.inf


@pytest.mark.parametrize(
    "rest", [b"\xdd\x7f\xff\xff\xff" * 50, b"\x91" * 5000, msgpack.packb("the end")], ids=short
)
def test_a_trace_with_a_false_length_or_end(tmp_path, rest):
    (tmp_path / "trace").write_bytes(HEADER + rest)
    assert "is damaged" in refusal(list, read_trace(tmp_path / "trace"))


def run_in(folder, **more):
    return bpnet.run({}, schemes=["gaussian"], out=folder, report=False, backend="local", **more)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return run_in(tmp_path_factory.mktemp("finished")).folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.mark.parametrize(
    "name", ["summary.json", "scenario.toml", "run.json", "schemes/0-gaussian/sample.json"]
)
@pytest.mark.parametrize(
    "value", ["[" * 100_000, "[" * 500 + "]" * 500, "9" * 5000, "9" * 400, None], ids=short
)
def test_a_file_of_a_results_folder(folder, name, value):
    (folder / name).unlink()
    if value is None:
        os.mkfifo(folder / name)
    else:
        (folder / name).write_text(f"format = {value}" if name.endswith("toml") else f'{{"format": {value}}}')
    assert str(folder) in refusal(
        lambda: run_in(folder, resume=True).sample("gaussian") and bpnet.Results(folder)
    )


@pytest.mark.parametrize(
    ("name", "about"),
    [("0-1", "[" * 100_000), ("0-1", None), ("0-1 (copy)", "{}"), (f"0-{10**30}", "{}")],
    ids=short,
)
def test_a_saved_batch(folder, name, about):
    (folder / "summary.json").unlink()
    (folder / "batches/0").mkdir(parents=True)
    path = folder / f"batches/0/{name}.npz"
    np.savez(path, about=about or "{}", mean_rates=np.ones((1, 5)))
    path.write_bytes(path.read_bytes()[: None if about else 100])
    assert f"{name}.npz is damaged" in refusal(run_in, folder, resume=True)
    path.unlink()
    assert run_in(folder, resume=True).rates("gaussian").shape == (1, 5)


def test_an_array_that_claims_more_than_its_file_holds(folder):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**15,)})
    with zipfile.ZipFile(folder / "schemes/0-gaussian/slots.npz", "w") as archive:
        archive.writestr("mean_rates.npy", header.getvalue())
    assert "damaged" in refusal(bpnet.Results(folder).rates, "gaussian")


@pytest.mark.parametrize("rounds", [10**12, "many"])
def test_a_summary_with_impossible_rounds(folder, rounds):
    summary = json.loads((folder / "summary.json").read_text())
    summary["schemes"]["gaussian"]["rounds"] = rounds
    (folder / "summary.json").write_text(json.dumps(summary))
    assert "damaged" in refusal(lambda: write_report(bpnet.Results(folder)))


@pytest.mark.parametrize("target", [fuzzing.Traces, fuzzing.Scenarios])
def test_seeded_damage_is_read_or_refused(tmp_path, target):
    made = target(tmp_path)
    assert 50 < sum(fuzzing.refuses(made, seed) for seed in range(200)) < 200


STEER = "\x1b]0;owned\x07"
NOISY = f"""
import logging, warnings, bpnet
class Tx(bpnet.Tx):
    def decide(self, inbox):
        warnings.warn("its file is named")
        print({STEER!r})
        return 0
protocol = bpnet.Protocol(Tx, bpnet.Rx, name="noisy", rounds=0)
"""


@pytest.mark.parametrize(
    "words",
    [
        ["scenarios", "a", "b", f"c{STEER}"],
        ["solve", f"{STEER}.csv", "--backend", "local"],
        ["run", "femto-onoff", "--set=drops=1", "--set=slots=1", "--backend=local", f"--scheme={STEER}/a.py"],
    ],
    ids=["a usage message", "a log", "a warning and a print under live bars"],
)
@pytest.mark.slow
def test_no_escape_code_reaches_the_terminal(tmp_path, words):
    (tmp_path / f"{STEER}.csv").write_bytes("# café\n1,0.1\n0.1,1\n".encode("cp1252"))
    (tmp_path / STEER).mkdir()
    (tmp_path / STEER / "a.py").write_text(NOISY)
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "bpnet", *words], cwd=tmp_path, stdout=theirs, stderr=theirs
    ):
        os.close(theirs)
        shown = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, pytest.raises(OSError, match="Input/output"):
            while True:
                shown += terminal.read(4096)
    assert rb"\x1b]0;owned\x07" in shown
    assert b"\x07" not in shown


def test_an_error_in_python_spells_out_escape_codes():
    assert r"\x1b]0;owned\x07\u202e" in refusal(load_study, f"{STEER}\u202e.toml")


def test_loading_crowded_cells_draws_no_fading(monkeypatch):
    monkeypatch.delattr(Fading, "amplitudes")
    study = load_study("cells-reuse", {"network.users_per_cell": 1500})
    assert study.scenario.network.users_per_cell == 1500
