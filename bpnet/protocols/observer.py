"""What an agent observes if it is given no protocol. Its TX sends nothing, and so pays nothing."""

import numpy as np

from bpnet.model.arrays import Floats
from bpnet.node.batch import BatchRx, BatchTx
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Protocol

STRONGEST = 4
"""So many of a TX's gains to other links are observed in each band."""


class ObserverTx(BatchTx):
    def observe(self, inbox: Inbox) -> Floats:
        """[B, 3 + (2 + STRONGEST) * bands], as `docs/environments.md` lists them.

        A cell observes the largest of its users' weights and powers, and the sum of their rates and queues.
        """
        rows = len(self.link)
        reach = self._over_noise(self.effects.max(axis=2))
        others = np.concatenate([reach[:, 1:], np.zeros((rows, STRONGEST, reach.shape[-1]))], axis=1)
        strongest = np.sort(others, axis=1)[:, : -STRONGEST - 1 : -1]
        backlog = self.backlog_packets.reshape(rows, -1).sum(axis=1)
        wide_ranging = (
            self.user_weights.max(axis=1),
            np.where(np.isfinite(backlog), backlog, 0.0),
            self._over_noise(self.last_interference),
            reach[:, 0],
            strongest.reshape(rows, -1),
        )
        levels = np.log2(1 + np.maximum(np.column_stack(wide_ranging), 0.0))
        return np.column_stack([levels[:, 0], self.last_rate.reshape(rows, -1).sum(axis=1), levels[:, 1:]])

    def _over_noise(self, powers: Floats) -> Floats:
        """[..., bands] from [..., Z]. An entry of z that has no noise is no power, and is left out."""
        is_power, users = self.noise > 0, self.user_weights.shape[1]
        ratios = powers[..., is_power] / self.noise[is_power]
        return ratios.reshape(*powers.shape[:-1], users, -1).max(axis=-2)


OBSERVER = Protocol(ObserverTx, BatchRx, name="agents", rounds=0)
