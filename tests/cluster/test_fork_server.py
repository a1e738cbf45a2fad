"""The embedded Ray's workers are forks of one server, and start without it too."""

import os
import sys

import numpy as np
import psutil
import pytest

import bpnet
from bpnet.cluster import fork_server
from tests.cluster.test_surroundings import ended, start

pytestmark = [pytest.mark.ray, pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")]


def test_forks_do_not_share_the_state_of_numpys_global_generator(ray_session, capfd):
    class TellingTx(bpnet.Tx):
        def decide(self, inbox):
            print("told", os.getppid(), np.random.randint(2**62))  # noqa: NPY002
            return 0

    with bpnet.Session(actors="per-node", copies=1) as session:
        bpnet.solve(np.eye(3), protocol=bpnet.Protocol(TellingTx, bpnet.Rx, rounds=0), session=session)
    told = [line.split()[1:] for line in capfd.readouterr().err.splitlines() if line.startswith("told")]
    (parent,), draws = (set(each) for each in zip(*told, strict=True))
    assert len(draws) == 3 and fork_server.SERVE in psutil.Process(int(parent)).cmdline()


def test_workers_start_by_themselves_if_the_server_has_died(tmp_path):
    before = (
        "import subprocess\n"
        "class Dying(subprocess.Popen):\n"
        "    def __init__(self, words, *more, **options):\n"
        "        super().__init__(words, *more, **options)\n"
        "        if '--serve' in words: self.kill(); print('killed')\n"
        "subprocess.Popen = Dying"
    )
    status, _, told = ended(start(tmp_path, "solve", "gains.csv", "--actors", "1", before=before))
    assert status == 0 and "killed" in told, told
