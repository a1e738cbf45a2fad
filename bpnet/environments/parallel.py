"""One drop at a time, as a PettingZoo environment with an agent for each link."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from pettingzoo import ParallelEnv

from bpnet.emulator.rounds.agents import whole_numbers
from bpnet.environments.episodes import Episodes, Info
from bpnet.errors import InputError, shown
from bpnet.node.protocol import Observations

Infos = dict[str, dict[str, Any]]


class LinksEnv(ParallelEnv):  # type: ignore[misc]
    """What `bpnet.parallel_env` gives. All agents stay until the drop ends, also those of absent links."""

    render_mode = None

    def __init__(self, episodes: Episodes) -> None:
        self._episodes = episodes
        self.metadata = {"name": "bpnet", "render_modes": []}
        self.possible_agents = [f"tx{link}" for link in range(len(episodes.counts))]
        self.agents: list[str] = []
        self.action_spaces = self._by_agent(map(Discrete, episodes.counts))
        self.observation_spaces = self._by_agent(
            Box(-np.inf, np.inf, (episodes.observation_size,), np.float32) for _ in episodes.counts
        )

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Observations], Infos]:
        """Begin the first drop of that seed, or else the next drop. There are no options."""
        observations, info = self._episodes.reset(seed)
        self.agents = list(self.possible_agents)
        return self._by_agent(observations[0]), self._infos(info)

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observations], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Decide with a candidate for each agent, and play on until the next decision is due."""
        self._episodes.check_running()
        observations, info = self._episodes.step([self._in_order(actions)])
        if self._episodes.is_over:
            self.agents = []
        return (
            self._by_agent(observations[0]),
            self._by_agent(info["rates"][0].tolist()),
            dict.fromkeys(self.possible_agents, False),
            dict.fromkeys(self.possible_agents, self._episodes.is_over),
            self._infos(info),
        )

    def _in_order(self, actions: Mapping[str, Any]) -> list[int]:
        cure = f"Give a dict with the index of a candidate for each agent, from tx0 to {self.agents[-1]}."
        if not isinstance(actions, Mapping):
            raise InputError(f"The actions are {shown(actions)}. {cure}")
        if strangers := [agent for agent in actions if agent not in self.action_spaces]:
            raise InputError(f"There is no agent {shown(strangers[0])}. {cure}")
        for agent in self.agents:
            if whole_numbers(actions.get(agent), ()) is None:
                found = shown(actions[agent]) if agent in actions else "missing"
                raise InputError(f"The action of {agent} is {found}. {cure}")
        return [int(actions[agent]) for agent in self.agents]

    def _infos(self, info: Info) -> Infos:
        """Each agent gets the whole drop's part of the info, and its own `weight`."""
        shared = {key: values[0] for key, values in info.items()}
        return self._by_agent({**shared, "weight": weight} for weight in shared["weights"].tolist())

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))
