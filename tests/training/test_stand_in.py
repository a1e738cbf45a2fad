"""The stand-in for the air, in which glance trains, against the emulator's air. It needs no torch."""

from collections import defaultdict

import numpy as np
import pytest

import bpnet
from bpnet.training.rollouts import Rollout, TrainingScenario

GLANCE = bpnet.protocol("glance")
DROPS, LINKS, COORDINATIONS = 12, 5, 5
REMEMBERED = ("heard", "expected", "weight", "weights", "levels", "words", "said")


def recording_glance(kept):
    """`kept[role, slot, name][row]` is what a node remembers once its part of the round is over."""

    def keep(node, role):
        for name in REMEMBERED:
            rows = node._view.site.drop * LINKS + node.link
            kept[role, node.slot, name].update(zip(rows, getattr(node.memory, name).copy(), strict=True))

    class Tx(GLANCE.tx):
        def decide(self, inbox):
            choice = super().decide(inbox)
            keep(self, "tx")
            return choice

    class Rx(GLANCE.rx):
        def step(self, inbox):
            super().step(inbox)
            keep(self, "rx")

    return GLANCE.changed(name="recording", tx=Tx, rx=Rx)


class OnGivenGains(Rollout):
    """Only its fading is replaced, by that of a run."""

    def __init__(self, scenario, gains):
        super().__init__(scenario, np.random.default_rng(0))
        snr = (gains.slots * gains.power_w / gains.noise_w).swapaxes(0, 1)
        self.snr = np.take_along_axis(snr.reshape(len(snr), -1, LINKS), self.neighbours[None] % LINKS, axis=2)
        self.slot = 0

    def _fade(self, since, until):
        self.slot += round(until - since)

    def _gains(self, amplitudes):
        return self.snr[self.slot][:, None]


@pytest.mark.parametrize(("hold", "gap_db", "control_mbps"), [(1, 0, 25), (3, 3, 15)])
def test_on_the_same_gains_nodes_hear_and_get_the_same(hold, gap_db, control_mbps, tmp_path, monkeypatch):
    monkeypatch.setattr("bpnet.training.rollouts._CASES", DROPS * LINKS)
    changes = {
        "drops": DROPS,
        "slots": hold * COORDINATIONS,
        "rate.gap_db": gap_db,
        "channel.every_slots": hold,
        "airtime.control_mbps": control_mbps,
        "airtime.slot_ms": 1e8,  # The stand-in leaves air time out.
        # Over a hold, the stand-in moves fair weights by the mean rate, which is not exact.
        **({"utility": {"kind": "sum-rate"}} if hold > 1 else {}),
    }
    kept = defaultdict(dict)
    run = bpnet.run(
        "femto-air",
        set=changes,
        schemes=[recording_glance(kept)],
        out=tmp_path,
        backend="local",
        report=False,
    )
    real = {key: np.array([rows[row] for row in range(DROPS * LINKS)]) for key, rows in kept.items()}
    control = (control_mbps / 5,) * 2  # femto-air has 5 MHz.
    scenario = TrainingScenario(
        "femto-air", 1, 1, gap_db=gap_db, holds=(hold,), control_bps_per_hz=control, varied=0
    )
    rollout = OnGivenGains(scenario, bpnet.gains("femto-air", set=changes))
    rollout.fair &= hold == 1

    for slot in range(0, changes["slots"], hold):
        at_rx, at_tx = rollout.begin()
        rollout.deliver(real["tx", slot, "said"], rollout.tx, rollout.rx, at_rx)
        rollout.deliver(real["rx", slot, "said"], rollout.rx, rollout.tx, at_tx)
        for role, memory in (("tx", rollout.tx), ("rx", rollout.rx)):
            for name in REMEMBERED:
                found, expected = getattr(memory, name), real[role, slot, name]
                np.testing.assert_allclose(found, expected, rtol=1e-6, err_msg=f"{role} {name}, slot {slot}")
        rollout.settle(run.choices("recording")[:, slot].reshape(-1, 1) > 0)
        rates = run.array("recording", "rates")[:, slot : slot + hold].mean(axis=1)
        np.testing.assert_allclose(rollout.rates, rates.ravel(), rtol=1e-6)
    assert 0.05 < rollout.rx.heard[:, 1:].mean() < 0.95
    assert 0.05 < run.choices("recording").mean() < 0.95


@pytest.mark.parametrize(("doppler_hz", "speed"), [(10, 0.09), (None, 9.0)])
@pytest.mark.parametrize("hold", [1, 4, 8])
def test_its_fading_changes_about_as_much_in_a_hold(doppler_hz, speed, hold):
    def change(before, after):
        return np.mean(((after - before) / (after + before)) ** 2)

    changes = {"drops": 100, "slots": hold + 1, "airtime.slot_ms": 2}
    gains = bpnet.gains("femto-air", set=changes | ({"radio.doppler_hz": doppler_hz} if doppler_hz else {}))
    rollout = Rollout(TrainingScenario("femto-air", 1, 1, holds=(hold,), varied=0), np.random.default_rng(0))
    rollout.speed[:] = speed
    rollout.begin()
    before = rollout.gains
    rollout.settle(np.ones((len(before), 1), bool))
    rollout.begin()
    real = change(gains.slots[:, 0], gains.slots[:, hold])
    assert change(before, rollout.gains) == pytest.approx(real, rel=0.2)
    assert np.mean(rollout.gains / rollout.mean) == pytest.approx(1, rel=0.05)
