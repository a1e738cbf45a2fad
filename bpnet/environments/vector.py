"""Many drops at once, as a Gymnasium vector environment. Each drop is one of its sub-environments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bpnet.environments.episodes import Episodes, Info
from bpnet.errors import InputError
from bpnet.model.arrays import Floats, Mask
from bpnet.node.protocol import Observations


class DropsEnv(VectorEnv[Observations, Any, Any]):
    """What `bpnet.vector_env` gives. Its drops all end in the same step."""

    def __init__(self, episodes: Episodes) -> None:
        self._episodes, self.num_envs = episodes, episodes.drops
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}
        shape = (len(episodes.counts), episodes.observation_size)
        self.single_observation_space = Box(-np.inf, np.inf, shape, np.float32)
        self.single_action_space = MultiDiscrete(episodes.counts)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Observations, Info]:
        """Begin the first drops of that seed, or else the next drops. All drops begin together."""
        if isinstance(options, Mapping) and not np.all(options.get("reset_mask", True)):
            raise InputError("All drops begin and end together, so leave the option reset_mask out.")
        observations, info = self._episodes.reset(seed)
        super().reset(seed=None if seed is None else int(seed))
        return observations, self._with_masks(info)

    def step(self, actions: Any) -> tuple[Observations, Floats, Mask, Mask, Info]:
        """Decide with the actions [drops, links], and play on until the next decision is due.

        As Gymnasium has it, the step after an episode's last ignores its actions, and begins the next drops.
        """
        episodes = self._episodes
        observations, info = episodes.reset(None) if episodes.is_over else episodes.step(actions)
        terminated, truncated = np.zeros(self.num_envs, bool), np.full(self.num_envs, episodes.is_over)
        return observations, info["rates"].sum(axis=1), terminated, truncated, self._with_masks(info)

    def _with_masks(self, info: Info) -> Info:
        """Gymnasium's wrappers read `_key` to learn which sub-environments have `key`."""
        return info | {f"_{key}": np.ones(self.num_envs, bool) for key in info}
