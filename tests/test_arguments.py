"""Whatever is passed to the public API, it works or raises `InputError`."""

import inspect
import itertools
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import bpnet

ODD = [None, 3, 2.5, "x\0", b"x", [1], [[]], {1: 2}, np.ones(2), object()]
SCENARIO = {"drops": 1, "network": {"links": 2}, "schemes": {"reuse-1": {}}}
LOCAL = {"backend": "local", "report": False}
NODES = {"tx": bpnet.GaussianTx, "rx": bpnet.GaussianRx}


def problem(**given):
    return bpnet.solve(bpnet.Problem(**given), protocol="reuse-1", backend="local")


CALLS = {
    "run": (bpnet.run, {"scenario": SCENARIO, **LOCAL}),
    "sweep": (bpnet.sweep, {"scenario": SCENARIO, "vary": {"seed": [1]}, **LOCAL}),
    "solve": (bpnet.solve, {"problem": [[1.0]], "protocol": "reuse-1", "backend": "local"}),
    "read_gains": (bpnet.read_gains, {"path": "g.csv"}),
    "GainFormat": (lambda **form: bpnet.read_gains("g.csv", bpnet.GainFormat(**form)), {}),
    "Problem": (problem, {"candidates": [[0], [1]], "mixing": np.ones((1, 1, 1, 1)), "noise": 1}),
    "Option": (lambda **given: bpnet.Protocol(**NODES, options={"a": bpnet.Option(**given)}), {"default": 1}),
    "Protocol": (bpnet.Protocol, NODES),
    "protocol": (bpnet.protocol, {}),
    "lift": (bpnet.lift, {}),
    "Session": (partial(bpnet.Session, backend="local"), {}),
    "Results": (bpnet.Results, {}),
    "Sweep": (bpnet.Sweep, {}),
}


def escapes(call, names, sound):
    found = []
    for name, value in itertools.product(names, ODD):
        try:
            if (name, value is None) != ("backend", True):  # that would start Ray
                call(**{**sound, name: value})
        except bpnet.InputError:
            pass
        except Exception as error:
            found.append(f"{name}={value!r}: {type(error).__name__}")
    return found


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("g.csv").write_text("tx,rx,gain\n1,1,0.5\n")


@pytest.mark.parametrize("name", CALLS)
def test_an_odd_argument_is_an_input_error(name):
    call, sound = CALLS[name]
    names = [each for each in inspect.signature(getattr(bpnet, name)).parameters if each != "report"]
    assert escapes(call, names, sound) == []


def test_so_it_is_for_the_methods_of_results():
    results = bpnet.run(SCENARIO, out="out", **LOCAL)
    sound = {"scheme": "reuse-1", "name": "rates", "file": "sample.json", "a": "reuse-1", "b": "reuse-1"}
    for method in (results.array, results.path, results.compare):
        names = inspect.signature(method).parameters
        assert escapes(method, names, {name: sound.get(name) for name in names}) == []


def test_natural_types_are_taken():
    assert bpnet.lift([[1, 0], [0, 2]]).tolist() == [1, 2, 0, 0]
    form = bpnet.GainFormat(columns=[1, 2, 3], first=np.int64(1), where={3: [0.5]})
    assert bpnet.read_gains("g.csv", form).values == 0.5


@pytest.mark.parametrize(
    "call",
    [
        lambda huge: bpnet.sweep("femto-onoff", huge),
        lambda huge: bpnet.sweep("femto-onoff", {"seed": huge}),
        lambda huge: bpnet.protocol(huge),
        lambda huge: bpnet.Protocol(huge, bpnet.Rx),
        lambda huge: bpnet.GAUSSIAN.changed(rounds=huge),
        lambda huge: bpnet.GAUSSIAN.changed(send_if=huge),
        lambda huge: bpnet.GainFormat(unit=huge),
        lambda huge: bpnet.Session(deadline_s=-huge),
    ],
)
def test_a_number_too_long_to_print_still_gets_a_clear_error(call):
    with pytest.raises(bpnet.InputError):
        call(10**5000)
