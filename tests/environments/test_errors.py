import numpy as np
import pytest

import bpnet
from tests.environments.talkers import BATCH, PLAIN, UNDECIDED

SHORT = {"drops": 2, "slots": 2}
ALL_ON = {f"tx{link}": 1 for link in range(5)}


@pytest.mark.parametrize(
    ("protocol", "words"),
    [
        ("dcf", "event-driven"),
        ("gaussian", r"GaussianTx gives an agent nothing to observe.*observe\(self, inbox\)"),
        ("exhaustive", "centralised search"),
        ("gausian", "Did you mean 'gaussian'"),
        (3, "protocol must be"),
    ],
)
def test_a_protocol_that_cannot_have_agents_is_refused(protocol, words):
    with pytest.raises(bpnet.InputError, match=words):
        bpnet.parallel_env("femto-air", protocol)
    with pytest.raises(bpnet.InputError, match=words):
        bpnet.policy(np.argmax, protocol)


def test_a_protocol_that_only_observes_cannot_run_alone(run):
    with pytest.raises(bpnet.InputError, match=r"nothing decides for it.*bpnet.policy"):
        run("femto-air", UNDECIDED, SHORT)


@pytest.mark.parametrize("drops", [0, -1, 2.0, True, None, "2", 10**15])
def test_a_bad_number_of_drops_is_refused(drops):
    with pytest.raises(bpnet.InputError, match="drops"):
        bpnet.vector_env("femto-air", drops)


def test_a_step_needs_an_episode():
    one, many = bpnet.parallel_env("femto-air", set={"slots": 1}), bpnet.vector_env("femto-air", 1)
    for env, actions in ((one, ALL_ON), (many, [[1] * 5])):
        with pytest.raises(bpnet.InputError, match=r"No episode is under way. Call reset\(\)"):
            env.step(actions)
        with pytest.raises(bpnet.InputError, match="seed must be a whole number"):
            env.reset(seed=[1, 2])
    one.reset()
    one.step(ALL_ON)
    with pytest.raises(bpnet.InputError, match="The episode is over"):
        one.step(ALL_ON)


def test_a_refused_action_names_its_place_and_changes_nothing():
    env = bpnet.parallel_env("femto-air", BATCH)
    env.reset(seed=1)
    expected = env.step(ALL_ON)[1]
    env.reset(seed=1)
    for actions, words in [
        (ALL_ON | {"tx2": 2}, "tx2 in drop 0 is 2, but its candidates are numbered from 0 to 1"),
        (ALL_ON | {"tx2": -1}, "tx2 in drop 0 is -1"),
        (ALL_ON | {"tx2": 0.5}, "tx2 is 0.5"),
        (ALL_ON | {"tx2": [0, 1]}, r"tx2 is \[0, 1\]"),
        (ALL_ON | {"tx5": 1}, "no agent 'tx5'"),
        ({"tx0": 1}, "tx1 is missing"),
        ([1] * 5, "Give a dict"),
    ]:
        with pytest.raises(bpnet.InputError, match=words):
            env.step(actions)
    assert env.step(ALL_ON)[1] == expected


@pytest.mark.parametrize(
    "actions", [np.ones((2, 5)), np.ones(10, int), np.ones((5, 2), int), [[1], []], None]
)
def test_the_vector_form_says_what_shape_is_due(actions):
    env = bpnet.vector_env("femto-air", 2)
    env.reset()
    with pytest.raises(bpnet.InputError, match=r"whole numbers of shape \(2, 5\)"):
        env.step(actions)


def observing(protocol, observe):
    return protocol.changed(tx=type("MyTx", (protocol.tx,), {"observe": observe}))


@pytest.mark.parametrize(
    ("protocol", "observe", "words"),
    [
        (BATCH, lambda tx, inbox: tx.weight, r"shape \(5,\).*an array \[5, D\]"),
        (PLAIN, lambda tx, inbox: None, "returned None"),
        (PLAIN, lambda tx, inbox: [1.0, [2.0]], "different shapes"),
        (PLAIN, lambda tx, inbox: [1.0, tx.backlog_packets], "inf as entry 1"),
        (PLAIN, lambda tx, inbox: [np.nan], "nan as entry 0"),
        (PLAIN, lambda tx, inbox: [0] * (1 + tx.link), r"(?s)TX 1 failed.*must keep one size"),
        (PLAIN, lambda tx, inbox: 1 / 0, r"(?s)test_errors.py.*ZeroDivisionError"),
    ],
)
def test_a_bad_observation_is_reported_at_once(protocol, observe, words):
    with pytest.raises(bpnet.RunError, match=words):
        bpnet.parallel_env("femto-air", observing(protocol, observe))


def test_an_observation_may_not_change_its_size_between_drops():
    size = [1]
    env = bpnet.parallel_env("femto-air", observing(PLAIN, lambda tx, inbox: np.zeros(size)))
    size[0] = 2
    with pytest.raises(bpnet.RunError, match="must keep one size"):
        env.reset()


def test_after_a_node_has_failed_only_reset_goes_on():
    env = bpnet.parallel_env("femto-air", observing(PLAIN, lambda tx, inbox: [1 / (1 - tx.slot)]))
    env.reset()
    with pytest.raises(bpnet.RunError, match="slot 1"):
        env.step(ALL_ON)
    with pytest.raises(bpnet.InputError, match="Call reset"):
        env.step(ALL_ON)
    assert env.reset()[0]["tx0"] == 1


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda seen: seen[:, 0], "whole number"),
        (lambda seen: 1, "returned 1"),
        (lambda seen: np.full(len(seen), 2), "chose 2, but this TX has the candidates 0 to 1"),
        (lambda seen: seen[:, 99], "IndexError"),
    ],
)
def test_a_bad_policy_is_reported_with_its_line(function, words, run):
    with pytest.raises(bpnet.RunError, match=rf"(?s)test_errors.py.*{words}"):
        run("femto-air", bpnet.policy(function), SHORT)


def test_a_policy_must_be_a_function():
    with pytest.raises(bpnet.InputError, match="function must be a function"):
        bpnet.policy(None)
