import re
from pathlib import Path

import numpy as np

import bpnet

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "environments.md").read_text("utf-8")


def test_the_pages_code_runs_and_it_lists_every_key_of_the_info(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), names)
    assert names["results"].compare("policy", "reuse-1").value > 1
    env = names["env"]
    env.reset()
    last = [env.step(np.ones((8, 5), int)) for _ in range(4)][-1]
    assert last[3].all()
    assert {key for key in last[4] if key[0] != "_"} == set(
        re.findall(r"^\| `(\w+)` \| `\[", PAGE, re.MULTILINE)
    )


def test_the_examples_stored_policy_beats_reuse_1(tmp_path):
    schemes = ["reuse-1", DOCS / "examples" / "learned.py"]
    results = bpnet.run("femto-air", schemes=schemes, out=tmp_path, backend="local", report=False)
    value, low, high = results.compare("learned", "reuse-1")
    assert low > 1.15
    assert f"| The learned policy | no | {value:.2f} ({low:.2f} to {high:.2f}) |" in PAGE
