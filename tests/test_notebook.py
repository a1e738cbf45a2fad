"""The first example of `docs/python.md`, in a real Jupyter kernel and on Ray."""

import ast
import os
import re
from pathlib import Path

import numpy as np
import pytest
from jupyter_client import KernelManager

import bpnet

ROOT = Path(__file__).parents[1]
WALK = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.DOTALL)[1]
LEARNED = """
import numpy as np
import bpnet

class Tx(bpnet.Tx):
    def decide(self, inbox):
        with open("weights.npy", "rb") as file:
            return int(np.load(file)[self.link])

session = bpnet.Session(actors=2)  # It keeps one Ray for all the cells.
learned = bpnet.Protocol(Tx, bpnet.Rx, name="learned", rounds=0)
"""
RUN_LEARNED = """
results = bpnet.run({}, schemes=[learned], out="out", overwrite=True, report=False, session=session)
results.choices("learned")[0, 0].tolist()
"""


@pytest.fixture
def cell(tmp_path):
    """Runs code, and gives all that it displayed."""
    manager = KernelManager(transport="ipc", connection_file=str(tmp_path / "k.json"))
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("RAY_", "MPLB"))}
    environment |= {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(tmp_path / "ipython")}
    manager.start_kernel(cwd=tmp_path, env=environment)
    client = manager.blocking_client()

    def run(code):
        said = []
        reply = client.execute_interactive(code, timeout=300, output_hook=said.append)["content"]
        assert reply["status"] == "ok", "\n".join(reply["traceback"])
        assert [each["content"]["text"] for each in said if each["msg_type"] == "stream"] == []
        return [each["content"]["data"] for each in said if "data" in each["content"]]

    try:
        client.start_channels()
        client.wait_for_ready(120)
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel()


@pytest.mark.ray
def test_from_a_variant_to_a_plot(cell, tmp_path):
    cell(LEARNED)
    for weights in ([1, 0, 1, 0, 1], [0, 0, 1, 1, 0]):
        np.save(tmp_path / "weights.npy", weights)
        assert ast.literal_eval(cell(RUN_LEARNED)[-1]["text/plain"]) == weights

    assert len(WALK.splitlines()) < 30
    shown = cell(WALK)
    assert "image/png" in shown[-1]
    assert any('<progress value="100" max="100">' in each.get("text/html", "") for each in shown)
    assert "<td>sparing</td>" in cell("session.close(); sweep")[0]["text/html"]

    assert bpnet.Results(tmp_path / "sparing" / "runs" / "0").summary["runtime"]["backend"] == "ray"
    rows = bpnet.Sweep(tmp_path / "sparing").table()
    sent = {
        row["scheme"]: row["value"] for row in rows if (row["point"], row["measure"]) == (0, "bytes_per_slot")
    }
    assert sent["sparing"] < 0.9 * sent["gaussian"]
