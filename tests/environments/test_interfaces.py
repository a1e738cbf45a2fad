"""What learners rely on: the libraries' own conventions, the order of the drops, and the observations."""

import pickle
import subprocess
import sys
from dataclasses import dataclass

import cloudpickle
import numpy as np
import pytest
from gymnasium.vector import VectorEnv
from gymnasium.wrappers.vector import DictInfoToList, RecordEpisodeStatistics
from pettingzoo.test import parallel_api_test, parallel_seed_test

import bpnet
from bpnet.cli.summary_tables import print_summary
from bpnet.report.measures import Measures
from bpnet.report.tables import time_table
from tests.environments.talkers import BATCH, PLAIN

SHORT = {"slots": 3}
ALL_ON = np.ones((2, 5), int)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("scenario", "protocol"), [("femto-air", None), ("femto-air", PLAIN), ("cells-muting", BATCH)]
)
def test_pettingzoos_own_tests_pass(scenario, protocol):
    def make():
        return bpnet.parallel_env(scenario, protocol, {"slots": 8, "warmup_slots": 0})

    parallel_api_test(make())
    parallel_seed_test(make)


def test_gymnasiums_wrappers_follow_the_episodes():
    inner = bpnet.vector_env("femto-air", 2, set=SHORT | {"candidates.levels": [2, 3, 4, 2, 2]})
    assert isinstance(inner, VectorEnv) and inner.single_action_space.nvec.tolist() == [2, 3, 4, 2, 2]
    env = DictInfoToList(RecordEpisodeStatistics(inner))
    env.reset(seed=3)
    steps = [env.step(env.action_space.sample()) for _ in range(7)]
    assert all(step[0] in env.observation_space for step in steps)
    assert [step[4][1]["drop"] for step in steps] == [1, 1, 1, 3, 3, 3, 3]
    assert steps[3][1].tolist() == [0, 0]
    last = steps[6][4][1]
    assert last["episode"]["l"] == 3
    assert last["episode"]["r"] == pytest.approx(3 * last["mean_rates"].sum())


def test_a_seed_begins_at_its_first_drop_and_each_reset_goes_on():
    gains = bpnet.gains("femto-air", set={"seed": 9, "drops": 4, "slots": 1})
    own = np.log2(1 + gains.slots[:, 0].diagonal(0, 1, 2) * gains.power_w / gains.noise_w)
    many, one = bpnet.vector_env("femto-air", 2), bpnet.parallel_env("femto-air")
    for seed, first in ((9, 0), (None, 2), (np.int64(9), 0)):
        np.testing.assert_allclose(many.reset(seed=seed)[0][..., 4], own[first : first + 2], rtol=1e-6)
    for seed, drop in ((9, 0), (None, 1), (None, 2), (9, 0)):
        assert one.reset(seed=seed)[0]["tx3"][4] == pytest.approx(own[drop, 3])


def test_a_reset_of_some_drops_is_refused():
    env = bpnet.vector_env("femto-air", 2)
    assert env.reset(options={"reset_mask": np.array([True, True])})[1]["drop"].tolist() == [0, 1]
    with pytest.raises(bpnet.InputError, match="reset_mask"):
        env.reset(options={"reset_mask": np.array([True, False])})


def test_the_default_observation_by_hand(tmp_path):
    """TX 0 reaches five other RXs, TX 1 reaches one, and the rest reach none."""
    gains = np.diag([63.0, 15, 7, 7, 7, 7])
    gains[1:, 0], gains[0, 1] = [3, 1, 31, 7, 15], 8
    np.save(tmp_path / "gains.npy", gains)
    scenario = {
        "slots": 2,
        "network": {"kind": "gains", "file": tmp_path / "gains.npy"},
        "radio": {"power_dbm": 30, "noise_dbm": 30},
        "utility": {"weights": [3, 1, 1, 1, 1, 1]},
    }
    env = bpnet.parallel_env(scenario)
    assert env.reset()[0]["tx0"].tolist() == pytest.approx([2, 0, 0, 0, 6, 5, 4, 3, 2])
    seen, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, 1))
    assert seen["tx0"].tolist() == pytest.approx([2, 3, 0, np.log2(9), 6, 5, 4, 3, 2])
    assert seen["tx1"].tolist() == pytest.approx([1, np.log2(19 / 4), 0, 2, 4, np.log2(9), 0, 0, 0])
    assert (rewards["tx0"], infos["tx0"]["weight"]) == pytest.approx((3, 3))
    assert infos["tx1"]["weights"].tolist() == [3, 1, 1, 1, 1, 1]
    assert infos["tx1"]["weighted_rates"][0] == pytest.approx(9)


def test_a_tx_observes_its_queue():
    env = bpnet.vector_env("femto-queues", 2, set={"slots": 30})
    packets = [
        2 ** env.reset()[0][..., 2] - 1,
        *(2 ** env.step(0 * ALL_ON)[0][..., 2] - 1 for _ in range(20)),
    ]
    np.testing.assert_allclose(packets, np.round(packets), atol=0.01)
    assert (np.diff(packets, axis=0) >= 0).all() and (packets[-1] > packets[0]).all()


def test_a_steps_weights_are_those_under_which_its_rates_were_earned():
    env = bpnet.vector_env("femto-air", 2, set=SHORT)
    env.reset()
    first, second = env.step(ALL_ON)[4], env.step(ALL_ON)[4]
    np.testing.assert_allclose(first["weights"], 1)
    np.testing.assert_allclose(second["weights"], 1 / (0.9 + 0.1 * first["rates"]))
    np.testing.assert_allclose(second["weighted_rates"], second["weights"] * second["rates"])


def test_a_cells_weighted_rate_counts_the_weight_of_the_user_that_it_served(tmp_path):
    np.save(tmp_path / "users.npy", [[15.0], [3.0]])
    scenario = {
        "network": {"kind": "cells", "file": tmp_path / "users.npy"},
        "radio": {"power_dbm": 30, "noise_dbm": 30},
        "utility": {"kind": "sum-rate", "over_time": "fixed", "weights": [1, 7]},
    }
    env = bpnet.vector_env(scenario, 1)
    assert env.reset()[0][0, 0].tolist() == pytest.approx([3, 0, 0, 0, 4, 0, 0, 0, 0])
    info = env.step([[1]])[4]
    assert [info[key].item() for key in ("rates", "weights", "weighted_rates")] == pytest.approx([2, 1, 14])


def test_a_scheme_of_the_scenario_brings_its_settings():
    mine = {"protocol": "tests.environments.talkers:UNDECIDED", "channel": {"every_slots": 4}}
    env = bpnet.vector_env({"slots": 6, "network": {"links": 5}, "schemes": {"mine": mine}}, 2, "mine")
    env.reset()
    assert [env.step(ALL_ON)[4]["slots"][0] for _ in range(2)] == [4, 2]


def test_an_environment_can_be_sent_to_another_process():
    env = bpnet.vector_env("femto-air", 2, BATCH)
    env.reset(seed=4)
    copy = pickle.loads(cloudpickle.dumps(env))
    with pytest.raises(bpnet.InputError, match="Call reset"):
        copy.step(ALL_ON)
    np.testing.assert_array_equal(copy.reset()[0], env.reset()[0])
    np.testing.assert_array_equal(copy.step(ALL_ON)[1], env.step(ALL_ON)[1])


def test_a_setting_that_does_nothing_gets_a_warning(caplog):
    bpnet.parallel_env("femto-air")
    assert not caplog.text
    bpnet.parallel_env("femto-air", set={"channel.every_slots": 5})
    assert "channel.every_slots = 5 affects no scheme" in caplog.text


def test_a_policy_can_be_pickled_and_ranked(tmp_path):
    policy = pickle.loads(pickle.dumps(bpnet.policy(lambda seen: (seen[:, 0] > 0).astype(int))))
    case = {"drops": 2, "slots": 2, "network": {"links": 2}}
    ranking = bpnet.rank(case, schemes=[policy], quick=True, out=tmp_path, backend="local", report=False)
    values = {row["scheme"]: row["value"] for row in ranking.table()}
    assert values["policy"] == values["reuse-1"]


def test_a_policy_that_sends_nothing_is_not_called_a_baseline(tmp_path, capsys):
    schemes = ["reuse-1", "exhaustive", bpnet.policy(lambda seen: seen[:, 0] > 0)]
    options = {"out": tmp_path, "backend": "local", "report": False}
    results = bpnet.run("femto-air", set={"drops": 1, "slots": 1}, schemes=schemes, **options)
    print_summary(results)
    rows = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert all(row in rows for row in (["reuse-1", "baseline"], ["exhaustive", "central"], ["policy", "0"]))
    roles = time_table(Measures(results))[0].cells
    assert [cell.text for cell in roles] == ["baseline", "central", "no frames"]


@pytest.mark.slow
@pytest.mark.parametrize("protocol", [None, PLAIN])
def test_agents_cope_with_the_awkward_networks_of_the_check(protocol):
    assert bpnet.check(bpnet.policy(lambda seen: np.zeros(len(seen), int), protocol))["faults"] == []


def test_a_tx_reads_its_last_action_unless_it_has_its_own():
    class Own(PLAIN.tx):
        def start(self):
            self.last_action = 7

    for protocol, first, second in (
        (PLAIN, -1, [1, 0]),
        (BATCH, -1, [1, 0]),
        (PLAIN.changed(tx=Own), 7, [7, 7]),
    ):
        env = bpnet.vector_env("femto-air", 1, protocol, {"network.links": 2})
        assert (env.reset()[0][..., 2] == first).all()
        assert env.step([[1, 0]])[0][0, :, 2].tolist() == second


def test_a_subclass_of_protocol_keeps_its_own_policy(run):
    @dataclass(frozen=True)
    class Mine(bpnet.Protocol):
        policy: str = "greedy"

    mine, changes = Mine(PLAIN.tx, PLAIN.rx, name="mine", rounds=1), {"drops": 1, "slots": 2}
    np.testing.assert_array_equal(run("femto-air", mine, changes)[0], run("femto-air", PLAIN, changes)[0])
    assert mine.policy == "greedy"


def test_without_the_extra_a_policy_runs_and_the_environments_name_the_cure(tmp_path):
    script = """
import sys
sys.modules["gymnasium"] = sys.modules["pettingzoo"] = None
from bpnet import *
print(solve([[3.0]], protocol=policy(lambda seen: [1]), backend="local").rates.item())
for make in (lambda: parallel_env("femto-air"), lambda: vector_env("femto-air", 2)):
    try:
        make()
    except InputError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    assert float(lines[0]) == pytest.approx(2)
    assert [line.endswith("pip install '.[rl]'") for line in lines[1:]] == [True, True]
