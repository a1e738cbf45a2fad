"""The round-based engine, halted between the rounds and the decision so that agents can make it."""

from dataclasses import replace

import numpy as np

from bpnet.emulator.host_group import HostCall, LocalHostGroup
from bpnet.emulator.rounds.dispatcher import Coordination
from bpnet.emulator.rounds.engine import RoundEngine
from bpnet.emulator.rounds.host import RoundHost
from bpnet.emulator.scheme import Job, Scheme
from bpnet.errors import InputError
from bpnet.model.arrays import Ints, Mask
from bpnet.node.protocol import Observations
from bpnet.radio.world import Episode


def for_agents(scheme: Scheme) -> Scheme:
    """Give the scheme with TXs that observe, and whose choices `AgentEngine.act` fills in later."""
    if scheme.protocol is None:
        raise InputError(
            f"'{scheme.name}' is a centralised search, so it has no TX that an agent could decide for. "
            "Give a round-based protocol, or none."
        )
    return replace(scheme, protocol=replace(scheme.protocol, agent_policy=_undecided))


def _undecided(observations: Observations) -> Ints:
    return np.zeros(len(observations), np.int64)


class AgentEngine(RoundEngine):
    """In a slot in which a coordination is due, call `observe` and `act` before `play`."""

    def __init__(self, job: Job, episode: Episode) -> None:
        super().__init__(job, episode, LocalHostGroup(1))
        (agents,) = self._group.get([self._group.send(0, HostCall(RoundHost.agents))])
        assert agents
        self._agents = agents

    def observe(self, slot: int) -> Observations:
        """Play the rounds, and give [rows, D]. A cell without users has no TX, and observes zeros."""
        self._coordination = self._nodes.coordinate(slot, None, None)
        observed = self._agents.observations
        observations = np.zeros((self._episode.rows, observed.shape[1]), observed.dtype)
        observations[self._agents.rows] = observed
        return observations

    def act(self, actions: Ints) -> None:
        """Take [rows] the agents' candidates as the decision."""
        rows = self._agents.rows
        self._coordination.patterns[rows, 0] = actions[rows]
        self._agents.acted(actions[rows])

    def _coordinate(self, slot: int, traced: Mask | None, watched: Mask | None) -> Coordination:
        return self._coordination
