"""A program written against the first release decides and sends just what it did then."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "released.json").read_text())
# Version 0.2.0 corrects the results with traffic. This is the script, with the key that brings them back.
WITH_OLD_TRAFFIC = """
import runpy, sys
script = runpy.run_path(sys.argv[1])
script["STUDIES"]["queues"][1]["traffic.idle_links_transmit"] = True
script["main"](*sys.argv[2:])
"""


def test_a_users_script_gives_the_released_decisions_counts_and_rates(tmp_path):
    command = [sys.executable, "-c", WITH_OLD_TRAFFIC, HERE / "users_script.py", tmp_path, "local"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert list(found) == list(RELEASED)
    for name, entry in RELEASED.items():
        rates = {key: pytest.approx(entry[key], rel=1e-9) for key in ("geomean_rate", "net_sum_rate")}
        assert found[name] == {**entry, **rates}, name
