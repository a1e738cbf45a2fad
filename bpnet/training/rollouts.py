"""A fast stand-in for the air, in which many drops of a scenario unfold one coordination at a time.

Arrays are [rows, Z, N] as in glance's memory, with a row for each link of each drop. Air time is
left out, since what is learned changes neither the size of a frame nor who sends one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import bpnet
from bpnet.model.arrays import Complexes, Floats, Mask
from bpnet.protocols.glance import frames
from bpnet.protocols.glance.memory import Memory, level

SEED = 2000
_CASES = 900
"""Links times bands in one rollout."""
_AVERAGE_STEP = 0.1
_SAMPLES = 2
"""So many slots stand for all those of a hold after its first."""
_COORDINATIONS = (15, 70)
_SLOW, _FAST = (0.03, 0.16), 9.0
"""How fast fading turns, in radians a slot. 10 Hz at 2 ms is 0.09, and from pi it is new in every slot."""
_STILL = 0.35
"""The share of varied drops without fading."""
_FIXED_WEIGHTS = (0.15, 0.6)
"""The share of varied drops whose weights are not fair ones, with fading and without."""
_MUST_SEND = 0.8
"""The share of drops with bands in which a link must use one."""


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


class _RandomSetting(NamedTuple):
    """A number that is uniform from `low` to `high` in a `share` of the varied drops."""

    usual: float
    low: float
    high: float
    share: float


_POWER_DB = _RandomSetting(0, -35, 15, share=0.6)
_SERVING_DB = _RandomSetting(0, -25, 5, share=0.4)
_CAP = _RandomSetting(np.inf, 4, 9, share=0.15)
_LOSS = _RandomSetting(0, 0, 0.3, share=0.15)
_CONTROL_SHARE = _RandomSetting(1, 0.05, 1, share=0.5)
_JITTER = _RandomSetting(0, 0, 1.2, share=0.4)
"""The spread of the logarithm of the weights."""


def _linear(db: Floats) -> Floats:
    return 10 ** (db / 10)


class Rollout:
    def __init__(self, scenario: TrainingScenario, rng: np.random.Generator) -> None:
        self.rng, self.bands, links = rng, scenario.bands, scenario.snr.shape[1]
        self.drops = _CASES // (links * self.bands)
        self.left = int(rng.integers(*_COORDINATIONS))
        rows, link = self.drops * links, np.arange(links)
        self._drop = np.arange(rows) // links
        order = np.array([[own, *np.delete(link, own)] for own in link])
        self.neighbours = (links * np.arange(self.drops)[:, None, None] + order).reshape(rows, links)
        """[rows, N] rows."""
        self._back = np.tile(np.argsort(order)[order, link[:, None]], (self.drops, 1))
        self._varied = rng.random(self.drops) < scenario.varied
        snr = scenario.snr[rng.integers(len(scenario.snr), size=self.drops)][:, link[:, None], order]
        self.mean = snr.reshape(rows, 1, links) * _linear(self._draw(_POWER_DB))[:, None, None]
        self.mean[..., 0] *= _linear(self._draw(_SERVING_DB))[:, None]
        self.gap, self.cap, self.loss = 10 ** (scenario.gap_db / 10), self._draw(_CAP), self._draw(_LOSS)
        moving, self.jitter = ~self._some(_STILL, varied=True), self._draw(_JITTER)
        self.fair = ~np.where(moving, *(self._some(share, varied=True) for share in _FIXED_WEIGHTS))
        self.must_send = self._some(_MUST_SEND * (self.bands > 1)).astype(float)
        control_bps_per_hz = self._uniform(*scenario.control_bps_per_hz) * self._draw(_CONTROL_SHARE)
        self.threshold = self.gap * (2**control_bps_per_hz - 1)
        self.hold = int(rng.choice(scenario.holds))
        self.speed = np.where(self._some(scenario.fast), _FAST, self._uniform(*_SLOW)) * moving
        self.amplitudes, self.slopes, self.average = self._noise(), self._noise(), np.ones(rows)
        self.base = np.exp(self.jitter * rng.standard_normal(rows) / 2)
        self.tx, self.rx = Memory(rows, self.bands, links), Memory(rows, self.bands, links)

    def _uniform(self, low: float, high: float) -> Floats:
        """[rows] one number for each drop."""
        return self.rng.uniform(low, high, self.drops)[self._drop]

    def _some(self, share: float, varied: bool = False) -> Mask:
        """[rows] picks that share of the drops, or of the varied ones."""
        return ((self.rng.random(self.drops) < share) & (self._varied | (not varied)))[self._drop]

    def _draw(self, setting: _RandomSetting) -> Floats:
        varied = self._some(setting.share, varied=True)
        return np.where(varied, self._uniform(setting.low, setting.high), setting.usual)

    def begin(self) -> tuple[Mask, Mask]:
        """Show the nodes a new slot, and give [rows, N] whom the RXs and the TXs will decode."""
        self.left -= 1
        self.gains = self._gains(self.amplitudes)
        weight = self.base * np.where(self.fair, 1 / np.maximum(self.average, 1e-9), 1.0)
        weight *= np.exp(self.jitter * self.fair * self.rng.standard_normal(len(weight)))
        heard = []
        for memory, gains in ((self.rx, self.gains), (self.tx, self._at_tx(self.gains))):
            memory.observe(self._with_gap(gains), weight, self.hold)
            lost = self.rng.random(self.neighbours.shape) < self.loss[:, None]
            heard.append((gains.mean(axis=1) >= self.threshold[:, None]) & ~lost)
        return heard[0], heard[1]

    def deliver(self, words: Floats, sender: Memory, listener: Memory, decodable: Mask) -> Mask:
        """Send these words [rows, Z, WORDS] in frames, and give [rows, N] whom the listeners heard."""
        sent = frames.pack(sender.weight, level(sender.expected[..., 0]), words)
        heard = decodable & sender.audible()[self.neighbours]
        listener.hear(heard, *frames.unpack(sent[self.neighbours], self.bands))
        sender.said = words
        return heard

    def settle(self, on: Mask) -> Floats:
        """Play the hold, and give [rows, Z] what each TX adds to the weighted sum rate by being on.

        The others' choices stay as they are. The unit is the weighted rate of a typical link of the drop.
        """
        rates, benefits = self._outcome(self.gains, on)
        last, samples = 0.0, min(_SAMPLES, self.hold - 1)
        rates, benefits = rates / self.hold, benefits / self.hold
        for sample in range(samples):
            slot = 0.5 + (self.hold - 1) * (sample + 0.5) / samples
            self._fade(last, slot)
            rate, benefit = self._outcome(self._gains(self.amplitudes), on)
            share, last = (1 - 1 / self.hold) / samples, slot
            rates, benefits = rates + share * rate, benefits + share * benefit
        self._fade(last, self.hold)
        self.rates = rates.mean(axis=1)
        self.average += (1 - (1 - _AVERAGE_STEP) ** self.hold) * (self.rates - self.average)
        self.tx.chose(on)
        alone = np.minimum(level(self.mean[:, 0, 0] / self.gap), self.cap) * self.tx.weight
        crowd = 1 + (self.mean[:, 0, 1:] / (self.mean[:, 0, 1:] + np.sqrt(self.mean[:, 0, :1]))).sum(axis=1)
        return benefits / (alone / crowd)[self.neighbours].mean(axis=1, keepdims=True)

    def _outcome(self, gains: Floats, on: Mask) -> tuple[Floats, Floats]:
        sending = on[self.neighbours].swapaxes(1, 2)
        signal, cap = gains[..., :1] / self.gap, self.cap[:, None, None]
        floor = 1 + (gains[..., 1:] * sending[..., 1:]).sum(axis=-1, keepdims=True)
        rate = np.minimum(level(signal / floor), cap)
        toggled = np.maximum(floor + np.where(sending, -gains, gains), 1.0)
        effect = -np.abs(np.minimum(level(signal / toggled), cap) - rate) * on[..., None]
        effect[..., :1] = rate
        return rate[..., 0] * on, self._at_tx(effect * self.rx.weight[:, None, None]).sum(axis=-1)

    def _at_tx(self, at_rx: Floats) -> Floats:
        return np.ascontiguousarray(at_rx[self.neighbours, :, self._back].swapaxes(1, 2))

    def _with_gap(self, gains: Floats) -> Floats:
        return np.concatenate([gains[..., :1] / self.gap, gains[..., 1:]], axis=-1)

    def _gains(self, amplitudes: Complexes) -> Floats:
        return self.mean * (amplitudes.real**2 + amplitudes.imag**2)

    def _fade(self, since: float, until: float) -> None:
        """Amplitudes trade places with their slopes, which keeps them smooth, and the slopes are renewed."""
        angle = np.minimum(self.speed * (until - since), np.pi / 2)[:, None, None]
        cos, sin, before = np.cos(angle), np.sin(angle), self.amplitudes
        self.amplitudes = cos * before + sin * self.slopes
        self.slopes = cos * (cos * self.slopes - sin * before) + sin * self._noise()

    def _noise(self) -> Complexes:
        parts = self.rng.standard_normal((len(self.mean), self.bands, self.mean.shape[2], 2))
        return parts.view(complex)[..., 0] / np.sqrt(2)
