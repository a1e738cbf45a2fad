"""Plug-ins' data files on actors that share the command's disk. `test_two_machines` has those that do not."""

import json

import numpy as np
import pytest

import bpnet
from bpnet.study.progress import Listener
from bpnet.usercode.data_files import MOST_BYTES
from tests.cluster.tools import LEARNED_CHOICES, trained


class Interrupter(Listener):
    drop_slots = 0

    def advance(self, drop_slots):
        self.drop_slots += drop_slots
        if self.drop_slots > 2:
            raise KeyboardInterrupt


@pytest.mark.parametrize("actors", [1, 3])
def test_files_that_only_actors_open_are_fingerprinted(ray_session, tmp_path, actors):
    plugin, weights = trained(tmp_path), tmp_path / "model" / "weights.npz"
    with bpnet.Session(actors=actors, copies=1, batch=1) as session:

        def run(out, **more):
            return bpnet.run(
                {"drops": 5}, schemes=[plugin], out=tmp_path / out, session=session, report=False, **more
            )

        results = run("whole")
        assert results.choices("learned")[:, 0].tolist() == [LEARNED_CHOICES] * 5
        assert results.summary["runtime"]["recoveries"] == 0
        recorded = json.loads((tmp_path / "whole" / "run.json").read_text())["data_files"]
        assert set(recorded) == {str(tmp_path / name) for name in ("bias.txt", "model/a.json", weights)}

        with pytest.raises(KeyboardInterrupt):
            run("half", listener=Interrupter())
        np.savez(weights, w=[-1] * 5)
        with pytest.raises(bpnet.InputError, match=r"Cannot resume .*weights\.npz changed"):
            run("half", resume=True)
        assert run("again").choices("learned")[0, 0].tolist() == [0, 0, 1, 1, 0]

        with weights.open("wb") as file:
            file.truncate(MOST_BYTES + 1)
        with pytest.raises(bpnet.InputError, match=r"weights\.npz has 100\.0 MB"):
            run("large")
