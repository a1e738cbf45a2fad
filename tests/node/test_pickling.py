import copy
import pickle
import subprocess
import sys

import pytest

import bpnet
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.shipped import shipped_plugins

GAINS = [[1.0, 0.9, 0.1], [0.8, 1.0, 0.2], [0.1, 0.3, 1.0]]
SOLVING = f"""
import pickle, sys, bpnet
bpnet.protocol(sys.argv[1])  # This process has a private package of its own.
for protocol in pickle.load(sys.stdin.buffer):
    print(bpnet.solve({GAINS}, noise=0.01, protocol=protocol, backend="local").messages)
"""


@pytest.mark.parametrize("protocol", SHIPPED.values(), ids=SHIPPED)
def test_a_shipped_protocol_comes_back_as_itself(protocol):
    assert pickle.loads(pickle.dumps(protocol)) is protocol is copy.deepcopy(protocol)


def test_variants_lambdas_and_files_reach_a_fresh_process():
    plugins = shipped_plugins()
    protocols = [
        bpnet.protocol("accord").changed(name="short", rounds=2),
        bpnet.GAUSSIAN.changed(send_if=lambda node, kind, new, old: abs(new - old).max(axis=-1) > 0.1),
        bpnet.protocol(str(plugins["best_response.py"])),
    ]
    command = [sys.executable, "-c", SOLVING, plugins["loudest_two.py"]]
    there = subprocess.run(command, input=pickle.dumps(protocols), capture_output=True, check=True)
    here = [bpnet.solve(GAINS, noise=0.01, protocol=each, backend="local").messages for each in protocols]
    assert there.stdout.decode().splitlines() == list(map(str, here))
