"""The networks that glance learns on, as mean gains from `bpnet.gains`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

import bpnet
from bpnet.model.arrays import Floats

SEED = 2000


@dataclass(frozen=True)
class TrainingScenario:
    scenario: str
    drops: int
    """How many layouts there are to draw from."""
    turns: int
    """Its share of the training steps."""
    changes: Mapping[str, Any] = field(default_factory=dict)
    bands: int = 1
    gap_db: float = 0.0
    holds: tuple[int, ...] = (2, 4, 6, 8, 12)
    """A rollout draws its period from these."""
    control_bps_per_hz: tuple[float, float] = (2.0, 7.0)
    """A drop draws its control rate from this range."""
    fast: float = 0.15
    """The share of drops whose fading is new in every slot."""
    varied: float = 0.3
    """The share of drops with other powers, caps, weights and losses than the scenario's."""

    @cached_property
    def snr(self) -> Floats:
        """[drops, rx, tx] mean received powers over the noise."""
        changes = {"seed": SEED, "drops": self.drops, "slots": 1, **self.changes}
        gains = bpnet.gains(self.scenario, set=changes)
        return gains.mean * gains.power_w / np.sum(gains.noise_w)


_SHORT = (1, 2, 3, 4, 6)
_OPEN_PLAN = {"network.links": 20, "network.wall_loss_db": 0}
_THIN_WALLS = {"network.links": 3, "network.wall_loss_db": 3}
_CROWD = {"network.links": 12, "network.side_m": 130, "network.longest_m": 60}

SCENARIOS = (
    TrainingScenario("femto-onoff", 20_000, 11, holds=(1,), control_bps_per_hz=(4, 6), fast=1, varied=0),
    TrainingScenario("femto-onoff", 8000, 3, holds=(2, 3, 4, 4, 6), fast=0.7),
    TrainingScenario(
        "femto-queues", 2000, 2, holds=(1, 1, 2, 3), control_bps_per_hz=(3, 10), fast=0.8, varied=0.6
    ),
    TrainingScenario("femto-onoff", 3000, 2, bands=4, holds=_SHORT),
    TrainingScenario("femto-onoff", 1000, 1, _THIN_WALLS, holds=_SHORT, fast=0.5, varied=1),
    TrainingScenario("femto-onoff", 1000, 2, _OPEN_PLAN, fast=0.3, varied=0.8),
    TrainingScenario("femto-onoff", 600, 1, {"network.links": 32}),
    TrainingScenario("d2d-50", 400, 2, gap_db=6, holds=(4, 6, 8, 12), control_bps_per_hz=(3, 10)),
    TrainingScenario("d2d-50", 1000, 2, _CROWD, holds=_SHORT, fast=0.3, varied=1),
)
