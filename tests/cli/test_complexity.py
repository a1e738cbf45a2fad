"""`bpnet complexity`, as a user runs it."""

import json
from xml.etree import ElementTree

import pytest

from tests.cli.test_commands import bpnet

CHATTY = """
import bpnet

class Tx(bpnet.Tx):
    def step(self, inbox):
        print("noise")
        for link in self.neighbours[: self.options.reach]:
            self.unicast(link, "hello", 1 / (len(self.neighbours) - self.options.fatal))

    def decide(self, inbox):
        return 0

protocol = bpnet.Protocol(
    Tx,
    bpnet.Rx,
    rounds=1,
    options={"reach": bpnet.Option(100), "fatal": bpnet.Option(0)},
    claims=bpnet.Claims(tx_communication="1"),
    unfit=lambda size: "on/off only" if size.candidates > 2 else None,
)
"""
NAME = "$x$ <b>"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / f"{NAME}.py").write_text(CHATTY)
    return tmp_path


@pytest.mark.slow
def test_a_false_claim_gives_status_1_with_json_alone_and_plots(folder):
    done = bpnet(folder, "complexity", "--protocol", f"{NAME}.py", "--json", "--out", "out")
    answer = json.loads(done.stdout)
    (cell,) = answer["cells"]
    keys = ("protocol", "role", "cost", "claimed", "measured", "verdict")
    assert [cell[key] for key in keys] == [NAME, "tx", "communication", "1", "weak^1.0 strong^1.0", "fails"]
    assert done.returncode == 1
    assert "'hello'" in cell["why"]
    assert "refuses more candidates" in done.stderr
    assert json.loads((folder / "out" / "complexity.json").read_text())["cells"] == answer["cells"]
    (plot,) = (folder / "out").glob("*.svg")
    assert plot.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert f"{NAME}: the cost" in "".join(ElementTree.parse(plot).getroot().itertext())


@pytest.mark.slow
def test_a_true_claim_gives_status_0_and_a_table(folder):
    done = bpnet(folder, "complexity", "--protocol", f"{NAME}.py", "--option", "reach=2", "--rounds", "2")
    assert done.returncode == 0
    assert f"{NAME} TX communication 1 weak^0.0 strong^0.0 holds" in " ".join(done.stdout.split())
    assert len(list(folder.glob("results/complexity-*/*.svg"))) == 1


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        (["--protocol", "reuse-1"], 2, "makes no claims"),
        (["--protocol", "exhaustive"], 2, "no nodes"),
        (["--out", "."], 2, "is not empty"),
        (["--protocol", f"{NAME}.py", "--option", "fatal=6"], 1, "4 weak and 1 strong"),
    ],
)
def test_trouble_is_a_message(folder, words, status, said):
    done = bpnet(folder, "complexity", *words)
    assert (done.returncode, done.stdout) == (status, "")
    assert said in done.stderr
    assert "Traceback" not in done.stderr
    assert status == 2 or "line 8, in step" in done.stderr
