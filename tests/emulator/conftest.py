import itertools

import numpy as np
import pytest

import bpnet


@pytest.fixture
def on_gains(tmp_path):
    """Runs pairs whose linear gains [rx, tx] are given, with 1 W over a noise of 1 W and slots of 1 ms."""
    numbers = itertools.count()

    def run(gains, scheme, changes, session=None, **more):
        name = tmp_path / str(next(numbers))
        np.save(name.with_suffix(".npy"), np.asarray(gains, float))
        scenario = {
            "network": {"kind": "gains", "file": str(name.with_suffix(".npy"))},
            "radio": {"power_dbm": 30, "noise_dbm": 30},
            "airtime": {"slot_ms": 1},
        }
        session = session or bpnet.Session("local")
        return bpnet.run(
            scenario, set=changes, schemes=[scheme], out=name, session=session, report=False, **more
        )

    return run
