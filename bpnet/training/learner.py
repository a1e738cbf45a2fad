"""Glance's networks in torch, and the gradient descent that trains them.

The words are not rounded on their way back, so the gradient of a decision flows through the frames
to the nodes that sent them.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

from bpnet.model.arrays import Mask
from bpnet.protocols.glance.features import Features, features
from bpnet.protocols.glance.memory import Memory
from bpnet.protocols.glance.network import OUTPUTS, shapes, think
from bpnet.training.rollouts import SCENARIOS, SEED, Rollout

_MOST_BENEFIT = 12.0
"""A starved link's weight can be huge, and must not drown the rest of a step."""

_ROLLOUTS_A_STEP = 2
_TEMPERATURES = (0.4, 0.04)
"""The entropy bonus at the start and at the end, in typical weighted rates of a link."""
_MATRIX_RATE, _OTHER_RATE, _DECAY, _MOMENTUM = 5e-3, 3e-3, 0.02, 0.95
_WARMUP_STEPS, _COOLING_SHARE = 50, 0.8


def _tensor(array: Any) -> Any:
    return torch.from_numpy(array.astype(np.float32) if array.dtype == float else array)


class Learner:
    def __init__(self) -> None:
        torch.manual_seed(SEED)
        self.layers = {
            step: {name: torch.nn.Linear(*shape) for name, shape in shapes(step).items()} for step in OUTPUTS
        }

    def parameters(self) -> list[Any]:
        return [
            each for step in self.layers.values() for layer in step.values() for each in layer.parameters()
        ]

    def weights(self) -> dict[str, Any]:
        """Give the weights in the form that `network.Dense` takes."""
        return {
            f"{step}.{name}": torch.vstack([layer.weight.T, layer.bias]).detach().half().numpy()
            for step, layers in self.layers.items()
            for name, layer in layers.items()
        }

    def logits(self, rollout: Rollout) -> Any:
        """Play a round, and give [rows, Z] how much each TX wants to be on."""
        at_rx, at_tx = rollout.begin()
        tx, rx, think_as = rollout.tx, rollout.rx, partial(self._think, rollout)
        spoken = torch.tanh(think_as("speak", tx, _tensor(tx.words), _tensor(tx.said)))
        words = _deliver(rollout, spoken, tx, rx, at_rx)
        answered = torch.tanh(think_as("answer", rx, words, _tensor(rx.said)))
        words = _deliver(rollout, answered, rx, tx, at_tx)
        return think_as("decide", tx, words, spoken)[..., 0]

    def loss(self, rollout: Rollout, temperature: float) -> Any:
        """Minus the expected weighted sum rate and an entropy bonus, as far as its gradient goes.

        Each TX's own choice is summed over exactly, and those of the others are sampled.
        """
        bands = rollout.bands
        choices = (np.arange(2**bands)[:, None] >> np.arange(bands) & 1).astype(np.float32)
        barred = _tensor(1e4 * rollout.must_send[:, None] * ~choices.any(axis=1))
        log_chances = torch.log_softmax(self.logits(rollout) @ _tensor(choices).T - barred, dim=1)
        drawn = (log_chances.detach().numpy() + rollout.rng.gumbel(size=log_chances.shape)).argmax(axis=1)
        benefits = np.clip(rollout.settle(choices[drawn] > 0), -_MOST_BENEFIT, _MOST_BENEFIT)
        worth = _tensor(benefits @ choices.T) - temperature * log_chances
        return -(log_chances.exp() * worth).sum(dim=1).mean() / bands

    def _think(self, rollout: Rollout, step: str, memory: Memory, words: Any, said: Any) -> Any:
        seen = features(memory, memory is rollout.tx, rollout.neighbours, rollout.cap, rollout.must_send)
        return think(torch, torch.relu_, self.layers[step], Features(*map(_tensor, seen)), words, said)


def _deliver(rollout: Rollout, words: Any, sender: Memory, listener: Memory, heard: Mask) -> Any:
    """[rows, Z, N, words] what the listeners now hold."""
    heard = rollout.deliver(words.detach().numpy().astype(float), sender, listener, heard)
    arrived = (words - words.detach()).index_select(0, _tensor(rollout.neighbours.ravel()))
    arrived = arrived.reshape(*heard.shape, *words.shape[1:]).swapaxes(1, 2)
    return _tensor(listener.words) + arrived * _tensor(heard[:, None, :, None])


def descend(learner: Learner, steps: int) -> Iterator[int]:
    """Train, and yield after each step. Hidden matrices follow Jordan's Muon, and the rest follows Adam."""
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
        for _ in range(_ROLLOUTS_A_STEP):
            learner.loss(next(rollouts), _TEMPERATURES[0] ** (1 - done) * _TEMPERATURES[1] ** done).backward()
        torch.nn.utils.clip_grad_norm_(parameters, 1.0)
        pace = min(1.0, (step + 1) / _WARMUP_STEPS, (1 - done) / _COOLING_SHARE)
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
