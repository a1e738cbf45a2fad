"""A plain node's quick utility for a few numbers is the general one, bit for bit."""

import numpy as np
import pytest

import bpnet


class ComparingTx(bpnet.Tx):
    def decide(self, inbox):
        z = np.array([0.0, -1.0, np.inf, *self.noise * 10 ** self.rng.uniform(-3, 6, 5)])[:, None]
        general = self.utility(z[None])[:, 0]
        assert self.utility(z).tobytes() == general.tobytes()
        for each, column in zip(z, general.T, strict=True):
            assert self.utility(each).tobytes() == self.utility(each.item()).tobytes() == column.tobytes()
        return int(bool(self._one_band))


@pytest.mark.parametrize(
    ("changes", "is_quick"),
    [
        ({}, True),
        ({"utility.over_time": "fixed", "candidates.levels": 9}, True),
        ({"utility.over_time": "fixed", "utility.kind": "alpha-fair", "rate.gap_db": 3}, True),
        ({"utility.price_per_w": 100}, False),
    ],
)
def test_both_ways_give_the_same_bytes(tmp_path, changes, is_quick):
    protocol = bpnet.Protocol(ComparingTx, bpnet.Rx, rounds=0)
    settings = {"drops": 2, "slots": 2, **changes}
    results = bpnet.run(
        "femto-onoff", set=settings, schemes=[protocol], out=tmp_path, backend="local", report=False
    )
    assert (results.choices("comparing") == is_quick).all()
