"""The environments give what `bpnet.run` gives, and a policy decides in a run as it does in them."""

import numpy as np
import pytest

import bpnet
from tests.environments.talkers import BATCH, PLAIN, UNDECIDED, default_rule, rule

SMALL = {"drops": 2, "slots": 8, "seed": 5}
HELD = {"channel.every_slots": 3}
BACKHAUL = {"channel.medium": "backhaul", "channel.latency_ms": 0.7}
SPARSE = {"network.links": 12, "network.edges_below_noise_db": 0}
CELLS = {
    "network": {"kind": "cells", "file": "users.npy"},
    "radio": {"power_dbm": 30, "noise_dbm": 30, "fading": "rayleigh"},
    "utility": {"kind": "log", "over_time": "marginal"},
    "airtime": {"slot_ms": 1},
}
CASES = {
    "air": ("femto-air", HELD, 3, 0),
    "collisions": ("femto-air", {"airtime.turns": 2, "channel.stop_when_silent": True}, 1, 0),
    "ideal": ("femto-air", {"channel.medium": "ideal", "channel.loss": 0.3, "first_drop": 7}, 1, 0),
    "backhaul": ("femto-air", BACKHAUL, 2, 2),
    "warm-up": ("femto-air", {**HELD, "warmup_slots": 4}, 3, 0),
    "absences": ("femto-air", {**HELD, "network.absences": [{"links": [1], "slots": [2, 4]}]}, 3, 0),
    "sparse": ("femto-air", {**SPARSE, "candidates.levels": [2, 3] * 6}, 1, 0),
    "queues": ("femto-queues", HELD, 3, 0),
    "cells": (CELLS, BACKHAUL, 2, 2),
}
"""A scenario, its changes, for how many slots a decision holds, and how many slots it waits."""


@pytest.fixture(autouse=True)
def users(tmp_path, monkeypatch):
    """Cells of three users, of none, and of one."""
    monkeypatch.chdir(tmp_path)
    np.save("users.npy", [[50, 1, 9], [20, 2, 4], [9, 1, 8], [6, 1, 30.0]])


def replayed(env, decisions):
    """Give [drops, steps, links] the rates of these decisions in a vector environment, and its last info."""
    env.reset(seed=SMALL["seed"])
    steps = [env.step(actions) for actions in decisions.swapaxes(0, 1)]
    assert [step[3].all() for step in steps] == [False] * (len(steps) - 1) + [True]
    for _, rewards, terminated, _, info in steps:
        assert rewards.tolist() == info["rates"].sum(axis=1).tolist() and not terminated.any()
    return np.stack([step[4]["rates"] for step in steps], axis=1), steps[-1][4]


def replayed_by_agents(env, decisions):
    rewards = []
    for drop, steps in enumerate(decisions):
        env.reset(seed=None if drop else SMALL["seed"])
        rewards.append([[*env.step(dict(zip(env.agents, each, strict=True)))[1].values()] for each in steps])
        assert env.agents == []
    return rewards


@pytest.mark.parametrize("protocol", [BATCH, PLAIN], ids=["batch", "plain"])
@pytest.mark.parametrize("case", CASES)
def test_a_runs_choices_give_that_runs_rates(case, protocol, run):
    scenario, changes, hold, wait = CASES[case]
    choices, rates, mean_rates = run(scenario, protocol, changes := SMALL | changes)
    firsts = range(0, SMALL["slots"], hold)
    decisions = choices[:, np.minimum(np.add(firsts, wait), SMALL["slots"] - 1)]
    expected = np.stack([rates[:, first : first + hold].mean(axis=1) for first in firsts], axis=1)
    assert expected.any() and len(np.unique(decisions)) > 1

    found, info = replayed(bpnet.vector_env(scenario, 2, protocol, changes), decisions)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    np.testing.assert_array_equal(info["mean_rates"], mean_rates)
    by_agents = replayed_by_agents(bpnet.parallel_env(scenario, protocol, changes), decisions)
    np.testing.assert_allclose(by_agents, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("scenario", "scheme"),
    [
        ("femto-air", "exhaustive"),
        ("femto-subbands", "gaussian"),
        ("femto-beams", "serving-only"),
        ("mimo-precoding", "exhaustive"),
        ("cells-muting", "reuse-1"),
    ],
)
def test_without_a_protocol_the_choices_of_any_scheme_that_pays_nothing_give_its_rates(scenario, scheme, run):
    changes = SMALL | {"slots": 2, "warmup_slots": 0}
    choices, rates, _ = run(scenario, scheme, changes)
    np.testing.assert_array_equal(replayed(bpnet.vector_env(scenario, 2, set=changes), choices)[0], rates)


@pytest.mark.parametrize(
    ("case", "protocol", "function"),
    [("air", UNDECIDED, rule), ("cells", PLAIN, rule), ("ideal", None, default_rule)],
    ids=["air", "cells", "no protocol"],
)
def test_a_policy_makes_the_same_decisions_in_a_run(case, protocol, function, run, session):
    scenario, changes, hold, wait = CASES[case]
    changes = SMALL | changes
    env = bpnet.vector_env(scenario, 2, protocol, changes)
    observations, decisions = env.reset()[0], []
    for _ in range(0, SMALL["slots"], hold):
        decisions.append(function(observations.reshape(-1, observations.shape[-1])).reshape(2, -1))
        observations, _, _, _, info = env.step(decisions[-1])

    choices, _, mean_rates = run(scenario, bpnet.policy(function, protocol), changes, session)
    links = [0, 2] if case == "cells" else slice(None)  # The cell without users has no TX.
    held = choices[:, wait::hold, links]
    assert 0 < held.mean() < 1
    np.testing.assert_array_equal(held, np.stack(decisions, axis=1)[:, : held.shape[1], links])
    np.testing.assert_array_equal(mean_rates, info["mean_rates"])


def test_an_agents_frames_fade_and_cost_time():
    def first_step(changes):
        env = bpnet.vector_env("femto-air", 8, UNDECIDED, changes)
        return env.reset()[0][..., 1], env.step(np.ones((8, 5), int))[4]["rates"]

    (all_heard, free), (heard, paid) = first_step({"channel.medium": "ideal"}), first_step({})
    assert (heard <= all_heard).all() and 0 < heard.sum() < all_heard.sum() / 2
    assert (0.5 * free < paid).all() and (paid < 0.95 * free).all()


def test_a_tx_may_still_call_its_own_decide(run):
    class Advised(BATCH.tx):
        def step(self, inbox):
            self.advice = self.decide(inbox)

        def observe(self, inbox):
            return self.advice[:, None]

    following = bpnet.policy(lambda seen: seen[:, 0].astype(int), BATCH.changed(tx=Advised))
    np.testing.assert_array_equal(run("femto-air", following, SMALL)[0], run("femto-air", BATCH, SMALL)[0])
