"""A browser, and two small runs that are drawn once: an ordinary one, and one that is awkward."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import bpnet

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
HOSTILE = ("<script>", "$x", "$x$", "=1+1", '_漢字 id="a" url(#b) {{ 7*7 }} [red]')


class OddTx(bpnet.Tx):
    def step(self, inbox):
        self.broadcast("<b>$k$</b>", self.weight)
        self.show("scores", [[], np.zeros((2, 3)), [np.nan, np.inf], 7.0][self.round % 4])
        self.show("$price$", self.link + 1 / self.round)

    def decide(self, inbox):
        return 0


class OddRx(bpnet.Rx):
    def step(self, inbox):
        self.unicast(self.link, f"kind {self.round % 9}", None)
        self.show("strong", [[0.5]] if self.link else [True] * 9)


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("There is no Chromium on PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    def run(scenario, report=False, **more):
        out = tmp_path_factory.mktemp("run")
        return bpnet.run(scenario, backend="local", out=out, report=report, **more)

    return run


@pytest.fixture(scope="session")
def femto(run):
    schemes = ["reuse-1", "exhaustive", "gaussian", "first-order"]
    return run("femto-onoff", report=True, set={"drops": 6, "slots": 12}, schemes=schemes)


@pytest.fixture(scope="session")
def awkward(run, tmp_path_factory):
    """One drop with no positions, hostile names, traffic, loss, delay and a plug-in that never transmits."""
    gains = tmp_path_factory.mktemp("gains") / "gains.npy"
    np.save(gains, 1e-9 * np.array([[9, 1, 12], [1, 8, 0.1], [2, 0.5, 7]]))
    scenario = {
        "title": "</title><script>alert(1)</script>",
        "slots": 4,
        "network": {"kind": "gains", "file": str(gains)},
        "traffic": {"arrival_mbps": 5},
        "utility": {"over_time": "queue"},
        "channel": {"loss": 0.3, "delay_rounds": 1, "delay_probability": 0.5},
        "schemes": {name: {"protocol": "reuse-1"} for name in HOSTILE},
    }
    odd = bpnet.Protocol(OddTx, OddRx, name="odd", rounds=100)
    return run(scenario, report=True, schemes=[*HOSTILE, odd])


@pytest.fixture
def hostile():
    return HOSTILE
