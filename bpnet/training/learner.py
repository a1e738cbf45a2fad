"""Glance's networks in torch, and one step of learning.

The words are not rounded on their way back, so the gradient of a decision flows through the frames
to the nodes that sent them.
"""

from functools import partial
from typing import Any

import numpy as np
import torch

from bpnet.model.arrays import Floats, Mask
from bpnet.protocols.glance import frames
from bpnet.protocols.glance.features import Features, features
from bpnet.protocols.glance.memory import Memory, level
from bpnet.protocols.glance.network import OUTPUTS, shapes, think
from bpnet.training.rollouts import Rollout
from bpnet.training.scenarios import SEED

_MOST_BENEFIT = 12.0
"""A starved link's weight can be huge, and must not drown the rest of a step."""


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
    said: Floats = words.detach().numpy().astype(float)
    sent = frames.pack(sender.weight, level(sender.expected[..., 0]), said)
    heard = heard & sender.audible()[rollout.neighbours]
    listener.hear(heard, *frames.unpack(sent[rollout.neighbours], rollout.bands))
    sender.said = said
    arrived = (words - words.detach()).index_select(0, _tensor(rollout.neighbours.ravel()))
    arrived = arrived.reshape(*heard.shape, *words.shape[1:]).swapaxes(1, 2)
    return _tensor(listener.words) + arrived * _tensor(heard[:, None, :, None])
