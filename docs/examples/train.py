"""Train one policy for all the links of femto-air with PPO, and save its layers for learned.py."""

from pathlib import Path

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

import bpnet

DROPS, LINKS, SEED, DECISIONS = 256, 5, 1000, 4_000_000
env = bpnet.vector_env("femto-air", DROPS)


class EachLink(VecEnv):  # The learner sees each link of each drop as an environment of its own.
    def reset(self):
        return env.reset(seed=SEED)[0].reshape(self.num_envs, -1) / 4 - 1

    def step_async(self, actions):
        self.actions = actions.reshape(DROPS, LINKS)

    def step_wait(self):
        seen, _, _, over, info = env.step(self.actions)
        seen = env.reset()[0] if over.all() else seen
        shared = info["weighted_rates"].sum(axis=1) / LINKS  # Every link gets its drop's weighted sum.
        infos = [{}] * self.num_envs
        return seen.reshape(self.num_envs, -1) / 4 - 1, shared.repeat(LINKS), over.repeat(LINKS), infos

    # VecEnv asks for these methods, and PPO has no use for them.
    close = get_attr = set_attr = env_method = env_is_wrapped = lambda self, *_, **__: [None]


torch.set_num_threads(1)
links = EachLink(DROPS * LINKS, Box(-np.inf, np.inf, env.single_observation_space.shape[1:]), Discrete(2))
settings = {"learning_rate": lambda left: 3e-3 * left, "n_steps": 25, "batch_size": 2000, "n_epochs": 2}
# The weights already stand for the future, so each decision is judged by its own reward: gamma is 0.
model = PPO("MlpPolicy", links, gamma=0, seed=SEED, **settings).learn(DECISIONS)
layers = [*model.policy.mlp_extractor.policy_net.parameters(), *model.policy.action_net.parameters()]
np.savez(Path(__file__).with_name("learned.npz"), *(each.detach().numpy() for each in layers))
