from importlib.util import find_spec

import numpy as np
import pytest
import typer

import bpnet
from bpnet.training.__main__ import train
from bpnet.training.rollouts import Rollout, TrainingScenario


def test_a_benefit_is_what_a_link_adds_to_the_weighted_sum_rate():
    rng = np.random.default_rng(0)
    rollout = Rollout(TrainingScenario("femto-onoff", 3, 1, bands=2, gap_db=3, holds=(1,), varied=0), rng)
    rollout.base = rng.uniform(0.5, 2, len(rollout.base))
    rollout.begin()
    on, weights = rng.random((len(rollout.base), 2)) < 0.5, rollout.rx.weight[:5]
    gains = np.zeros((2, 5, 5))
    for rx in range(5):
        gains[:, rx, rollout.neighbours[rx]] = rollout.gains[rx]

    def worth(band, link, state):
        x = np.where(np.arange(5) == link, state, on[:5, band])
        signal = np.diag(gains[band]) * x
        return weights @ np.log2(1 + signal / 10**0.3 / (1 + gains[band] @ x - signal))

    expected = [[worth(band, link, 1) - worth(band, link, 0) for band in range(2)] for link in range(5)]
    units = rollout.settle(on)[:5] / expected
    np.testing.assert_allclose(units, abs(units[0, 0]), rtol=1e-6)


def test_training_overwrites_nothing(tmp_path):
    (tmp_path / "mine.npz").write_text("mine")
    with pytest.raises(typer.BadParameter, match="must be a new file"):
        train(tmp_path / "mine.npz")


@pytest.mark.skipif(find_spec("torch") is not None, reason="torch is installed")
def test_without_torch_it_names_the_extra(tmp_path, capsys):
    with pytest.raises(typer.Exit):
        train(tmp_path / "mine.npz")
    assert "[train]" in capsys.readouterr().err


@pytest.mark.skipif(find_spec("torch") is None, reason="needs the extra 'train'")
def test_a_short_training_gives_weights_that_beat_reuse_1_in_the_emulator(tmp_path, monkeypatch):
    scenario = TrainingScenario("femto-onoff", 200, 1, holds=(1,), varied=0)
    monkeypatch.setattr("bpnet.training.learner.SCENARIOS", [scenario])
    train(tmp_path / "mine.npz", steps=200)
    with np.load(tmp_path / "mine.npz") as file:
        weights = dict(file)
    monkeypatch.setattr("bpnet.protocols.glance.network.shipped_weights", lambda: weights)
    changes, schemes = {"drops": 20, "slots": 30}, ["glance", "reuse-1"]
    results = bpnet.run(
        "femto-onoff", set=changes, schemes=schemes, out=tmp_path / "run", backend="local", report=False
    )
    assert results.compare(*schemes).low > 1.1
