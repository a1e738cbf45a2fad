import json

import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app


def printed(*words):
    return json.loads(CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False).stdout)


def test_check_gives_what_the_command_prints():
    assert bpnet.check("itlinq", rounds=1) == printed("check", "itlinq", "--rounds", 1)


def test_check_returns_a_fault_and_does_not_raise_it():
    class BrokenTx(bpnet.Tx):
        def decide(self, inbox):
            raise KeyError("mine")

    found = bpnet.check(bpnet.Protocol(BrokenTx, bpnet.Rx, rounds=0))
    assert not found["passed"]
    assert "KeyError" in found["faults"][0]["what"]


@pytest.mark.slow
def test_complexity_gives_what_the_command_prints(tmp_path):
    found = bpnet.complexity(bpnet.protocol("first-order"), rounds=1, out=tmp_path / "a")
    wanted = printed("complexity", "--protocol", "first-order", "--rounds", 1, "--out", tmp_path / "b")
    assert json.loads(json.dumps(found)) == wanted | {"folder": str(tmp_path / "a")}
