"""The course of training: which rollouts each step plays, and how it moves the weights."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from bpnet.training.learner import Learner
from bpnet.training.rollouts import Rollout
from bpnet.training.scenarios import SCENARIOS, SEED

_EPISODES_A_STEP = 2
_TEMPERATURES = (0.4, 0.04)
"""The entropy bonus at the start and at the end, in typical weighted rates of a link."""
_MATRIX_RATE, _OTHER_RATE, _DECAY, _MOMENTUM = 5e-3, 3e-3, 0.02, 0.95
_WARMING_STEPS, _COOLING_SHARE = 50, 0.8


def descend(learner: Learner, steps: int) -> Iterator[int]:
    """Yields after each step. Hidden matrices follow Jordan's Muon, and the rest follows Adam."""
    hidden = [layer for step in learner.layers.values() for name, layer in step.items() if name != "out"]
    momenta = {layer.weight: torch.zeros_like(layer.weight) for layer in hidden}
    parameters, rollouts = learner.parameters(), _rollouts(np.random.default_rng(SEED))
    adam = torch.optim.Adam(
        [each for each in parameters if each not in momenta], betas=(0.9, 0.99), fused=True
    )
    for step in range(steps):
        done = step / steps
        for each in parameters:
            each.grad = None
        for _ in range(_EPISODES_A_STEP):
            learner.loss(next(rollouts), _TEMPERATURES[0] ** (1 - done) * _TEMPERATURES[1] ** done).backward()
        torch.nn.utils.clip_grad_norm_(parameters, 1.0)
        pace = min(1.0, (step + 1) / _WARMING_STEPS, (1 - done) / _COOLING_SHARE)
        adam.param_groups[0]["lr"] = pace * _OTHER_RATE
        adam.step()
        with torch.no_grad():
            for matrix, momentum in momenta.items():
                momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
                direction = _orthogonal(matrix.grad.lerp(momentum, _MOMENTUM))
                matrix -= pace * _MATRIX_RATE * (direction + _DECAY * matrix)
        yield step + 1


def _rollouts(rng: np.random.Generator) -> Iterator[Rollout]:
    """Many rollouts run side by side, so that steps in a row have little in common."""
    scenarios = [scenario for scenario in SCENARIOS for _ in range(2 * scenario.turns)]
    running = [Rollout(scenario, rng) for scenario in scenarios]
    while True:
        for index in rng.permutation(len(scenarios)):
            if not running[index].left:
                running[index] = Rollout(scenarios[index], rng)
            yield running[index]


def _orthogonal(matrix: Any) -> Any:
    """About the same matrix with singular values of 1. torch's own Muon uses bfloat16, which is slow here."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        square = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * square @ square - 4.775 * square) @ matrix
    return matrix
