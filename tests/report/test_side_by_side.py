import os
import sys

import pytest

from bpnet.errors import Caller
from bpnet.report import side_by_side as module

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks"),
    pytest.mark.filterwarnings("ignore:This process .* is multi-threaded"),
]


@pytest.fixture(autouse=True)
def three_cpus(monkeypatch):
    monkeypatch.setattr(Caller, "at_command_line", True)
    monkeypatch.setattr(module, "usable_cpus", lambda: 3)


def test_results_keep_their_order_and_come_from_three_processes():
    done = [
        each.split() for each in module.side_by_side([lambda k=k: f"{k} {os.getpid()}" for k in range(7)])
    ]
    assert [int(k) for k, _ in done] == list(range(7)) and len({pid for _, pid in done}) == 3


def test_a_job_that_fails_in_a_child_raises_its_own_error_here():
    with pytest.raises(OSError, match="no such folder"):
        module.side_by_side([str, lambda: os.mkdir("/no such folder/figures"), str])  # noqa: PTH102
