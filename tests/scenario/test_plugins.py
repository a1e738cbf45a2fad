"""Every way to load a plug-in gives the same protocol, here and on actors."""

import importlib
import os
import sys

import numpy as np
import pytest

import bpnet
from bpnet.scenario.plugins import describe_protocols, load_protocol
from bpnet.scenario.shipped import shipped_plugins

GAINS = [[9.0, 1.0], [2.0, 7.0]]
NODES = """
import bpnet
{top}
class MyTx(bpnet.Tx):
    def decide(self, inbox):
        {inside}
        return {level}
protocol = bpnet.Protocol(MyTx, bpnet.Rx, rounds=0)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder whose modules are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if (vars(module).get("__file__") or "").startswith(str(tmp_path)):
            del sys.modules[name]


def write(path, text):
    """Every version of a file has the same time, as quick edits do."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    os.utime(path, (1e9, 1e9))
    return str(path)


def plugin(path, level, top="", inside="pass"):
    return write(path, NODES.format(level=level, top=top, inside=inside))


def level_of(protocol, session):
    choices = bpnet.solve(GAINS, levels=10, protocol=protocol, session=session).choices
    assert choices[0, 0] == choices[0, 1]
    return choices[0, 0]


def test_by_path_and_by_module(folder, session):
    plugin(folder / "kit" / "mine.py", "LEVEL", "from kit.level import LEVEL")
    write(folder / "kit" / "level.py", "LEVEL = 4")
    plugin(folder / "a folder" / "my-own.v2.py", 3)
    assert level_of("a folder/my-own.v2.py", session) == 3
    assert level_of("a folder/my-own.v2.py:protocol", session) == 3
    assert level_of("kit.mine:protocol", session) == 4


def test_by_entry_point(folder, session):
    plugin(folder / "site" / "their_package.py", 6)
    write(folder / "site" / "theirs-1.dist-info" / "METADATA", "Name: theirs\nVersion: 1\n")
    points = "[bpnet.protocols]\ntheirs = their_package:protocol\nbroken = missing_package:protocol\n"
    write(folder / "site" / "theirs-1.dist-info" / "entry_points.txt", points)
    sys.path.append(str(folder / "site"))
    assert level_of("theirs", session) == 6
    listed = {each["name"]: each for each in describe_protocols([])}
    assert (listed["theirs"]["source"], listed["theirs"]["rounds"]) == ("installed", 0)
    assert "missing_package" in listed["broken"]["error"]


def test_as_an_object_from_notebook_cells(folder, session):
    write(folder / "lazily.py", "BASE = 2")
    sys.path.append(str(folder))
    cells = {"__name__": "__main__", "STEP": 1}
    exec(NODES.format(top="", inside="from lazily import BASE", level="BASE + STEP"), cells)
    assert level_of(cells["protocol"], session) == 3
    cells["STEP"] = 5
    assert level_of(cells["protocol"], session) == 7


@pytest.mark.parametrize(
    ("statement", "level"),
    [
        ("import helper", "helper.LEVEL"),
        ("from . import helper", "helper.LEVEL"),
        ("import os, kit.deep", "kit.deep.LEVEL"),
        ("import kit.deep as deep", "deep.LEVEL"),
        ("from kit import LEVEL", "LEVEL"),
        ("from loose.deep import LEVEL", "LEVEL"),
    ],
)
@pytest.mark.parametrize("where", ["top", "inside"])
def test_an_edit_to_a_module_beside_it_counts_in_the_next_run(folder, session, statement, level, where):
    path = plugin(folder / "own" / "mine.py", level, **{where: statement})
    write(folder / "own" / "kit" / "__init__.py", "from kit.deep import LEVEL")
    for package in ("kit", "loose"):
        write(folder / "own" / package / "deep.py", "from helper import *")
    for value in (1, 2):
        write(folder / "own" / "helper.py", f"LEVEL = {value}")
        assert level_of(path, session) == value


def test_two_folders_keep_their_own_helpers_in_one_run(folder, session):
    for name, level in (("off", 0), ("on", 1)):
        plugin(folder / name / f"{name}.py", "helper.LEVEL", inside="import helper")
        write(folder / name / "helper.py", f"LEVEL = {level}")
    results = bpnet.run(
        {"network": {"links": 2}}, schemes=["off/off.py", "on/on.py"], session=session, report=False
    )
    assert (results.choices("off") == 0).all()
    assert (results.choices("on") == 1).all()


def test_an_edit_after_loading_changes_nothing(folder, session):
    path = plugin(folder / "mine.py", "helper.LEVEL", inside="import helper")
    write(folder / "helper.py", "LEVEL = 1")
    loaded = load_protocol(path)
    plugin(folder / "mine.py", 8)
    (folder / "helper.py").unlink()
    assert level_of(loaded, session) == 1


def test_an_imported_module_stays_as_it_is_until_it_is_reloaded(folder, session):
    plugin(folder / "imported.py", 1)
    assert level_of("imported:protocol", session) == 1
    plugin(folder / "imported.py", 2)
    assert level_of("imported:protocol", session) == 1
    importlib.reload(sys.modules["imported"])
    assert level_of("imported:protocol", session) == 2


@pytest.mark.parametrize("name", ["random", "numpy", "bpnet", "msgpack"])
def test_a_file_named_like_a_library_hides_nothing(folder, session, name):
    write(
        folder / "helper.py", "import random, numpy\nLEVEL = random.Random(0).randint(5, 5) * numpy.int8(1)"
    )
    path = plugin(folder / f"{name}.py", "helper.LEVEL", "import helper, msgpack\nassert msgpack.packb(1)")
    assert level_of(path, session) == 5


RECORDS = """
from __future__ import annotations
from dataclasses import dataclass
import bpnet
@dataclass(frozen=True)
class Bid:
    gains: dict[int, float]
    def loudest(self):
        return int(max(self.gains.values()))
class MyRx(bpnet.Rx):
    def step(self, inbox):
        self.unicast(self.link, "bid", Bid(self.gains))
class MyTx(bpnet.Tx):
    def decide(self, inbox):
        assert type(inbox[0].payload) is Bid
        return inbox[0].payload.loudest()
protocol = bpnet.Protocol(MyTx, MyRx, rounds=2)
"""


def test_a_dataclass_arrives_as_the_same_class(folder, session):
    cells = {"__name__": "__main__"}
    exec(RECORDS, cells)
    for protocol in (write(folder / "bids.py", RECORDS), cells["protocol"]):
        assert bpnet.solve(GAINS, levels=10, protocol=protocol, session=session).choices.tolist() == [[9, 7]]


def test_the_two_forms_mix_and_agree(session):
    plain, batch = (
        load_protocol(str(shipped_plugins()[f"best_response{each}.py"])) for each in ("", "_batch")
    )
    gains = 10 ** np.random.default_rng(1).uniform(0, 2, (6, 3, 3))
    chosen = [
        bpnet.solve(gains, levels=3, protocol=each, options={"move": 1.0}, session=session).choices.tolist()
        for each in (plain, batch, plain.changed(rx=batch.rx), plain.changed(tx=batch.tx))
    ]
    assert chosen[1:] == chosen[:1] * 3
    assert len(np.unique(chosen[0])) > 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\ndef f(:\n", r'mine.py", line 2.*\n    def f\(:\nSyntaxError'),
        ("import helper", r'helper.py", line 1, in <module>\n    1 / 0\nZeroDivisionError'),
        ("import absent_module", r'mine.py", line 1.*\n.*\nModuleNotFoundError'),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("x = 1", "defines no protocol"),
        ("protocol = 3", "not a bpnet.Protocol"),
        (
            "import bpnet\nbpnet.Protocol(bpnet.Rx, bpnet.Tx)",
            r'mine.py", line 2.*\n.*\nProtocol\(tx, rx\) needs',
        ),
        ("from bpnet import EXACT\na, b = EXACT.changed(), EXACT.changed()", r"Name one, as in mine.py:a"),
        ("# caf\xe9", "mine.py is not UTF-8"),
    ],
)
def test_a_file_that_cannot_be_loaded_is_explained(folder, text, message):
    (folder / "mine.py").write_bytes(text.encode("latin-1"))
    write(folder / "helper.py", "1 / 0")
    with pytest.raises(bpnet.InputError, match=message):
        load_protocol("mine.py")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gausian", "Did you mean 'gaussian'"),
        ("no.py", "bpnet new no.py"),
        ("no.such:x", "no module 'no.such'"),
    ],
)
def test_a_wrong_name_is_explained(spec, message):
    with pytest.raises(bpnet.InputError, match=message):
        load_protocol(spec)


def test_an_installed_protocol_keeps_a_name_that_an_event_driven_one_has_since_taken(folder, monkeypatch):
    write(folder / "site" / "mine-1.dist-info" / "METADATA", "Name: mine\nVersion: 1\n")
    write(folder / "site" / "mine-1.dist-info" / "entry_points.txt", "[bpnet.protocols]\ndcf = bpnet:EXACT\n")
    monkeypatch.syspath_prepend(folder / "site")
    assert bpnet.protocol("dcf") is bpnet.EXACT


def test_a_scheme_that_is_only_called_controller_is_still_like_its_model(folder):
    scenario = {"schemes": {"gaussian": {"rounds": 2}, "controller": {"like": "gaussian"}}}
    results = bpnet.run(scenario, out=folder / "out", backend="local", report=False)
    assert results.scenario["schemes"]["controller"] == results.scenario["schemes"]["gaussian"]
