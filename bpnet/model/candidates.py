"""Candidates come in families, each with the mixing that turns a candidate into received power."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from bpnet.arguments import Kind, checked
from bpnet.errors import InputError
from bpnet.model.arrays import Complexes, Floats, Ints, best, near_best

MAX_CANDIDATES = 4096
"""Of one link: 12 on/off bands. Work and tables grow with it at every neighbour."""


def _is_square(matrices: ArrayLike) -> bool:
    array = np.asarray(matrices)
    return array.dtype.kind in "biufc" and array.ndim > 1 and array.shape[-1] == array.shape[-2]


@checked(hermitian=Kind("a square matrix of numbers, or a stack of them", _is_square))
def lift(hermitian: ArrayLike) -> Floats:
    """A Hermitian matrix [..., M, M] as M^2 real numbers, so that trace(P Q) = lift(P) . lift(Q).

    The diagonal comes first; then sqrt(2) times the real, and the imaginary, parts above it.
    """
    hermitian = np.asarray(hermitian)
    rows, columns = np.triu_indices(hermitian.shape[-1], 1)
    upper = np.sqrt(2.0) * hermitian[..., rows, columns]
    return np.concatenate([np.diagonal(hermitian, 0, -2, -1).real, upper.real, upper.imag], axis=-1)


def steering(angle: Floats, antennas: int) -> Complexes:
    """[..., antennas] the response of an array along x, half a wavelength apart."""
    return np.exp(1j * np.pi * np.cos(angle)[..., None] * np.arange(antennas))


class Family(ABC):
    """Candidates for a largest power of 1 W, and their mixing matrices."""

    @property
    @abstractmethod
    def power_entries(self) -> Floats:
        """[X] ones on the entries of x that add up to the transmitted power."""

    @property
    @abstractmethod
    def gain_weights(self) -> Floats:
        """[Z, X] such that sum(A * gain_weights) is the gain, averaged over bands or antennas."""

    @abstractmethod
    def vectors(self) -> Floats:
        """[C, X]."""

    @abstractmethod
    def mixing(self, gain: Floats, angle: Floats | None, fading: Complexes | None) -> Floats:
        """[E, Z, X] from each pair's power gain, direction and fading amplitudes [E, paths]."""

    @property
    def paths(self) -> int:
        """How many amplitudes of a pair fade independently."""
        return int(self.power_entries.sum())


@dataclass(frozen=True)
class Bands(Family):
    """Power levels in each of several bands. One band with two levels is on/off.

    A band takes one of `levels` powers, evenly spaced up to 1/bands of the largest power. With
    `shared_budget` it may take up to all of that power, as long as the bands together do not exceed it.
    """

    bands: int = 1
    levels: int = 2
    shared_budget: bool = False
    allow_off: bool = True
    step_db: float | None = None
    """If given, the levels above off are this many dB apart, and not evenly spaced in watts."""

    @property
    def power_entries(self) -> Floats:
        return np.ones(self.bands)

    @property
    def gain_weights(self) -> Floats:
        return np.eye(self.bands) / self.bands

    def vectors(self) -> Floats:
        top = self.levels - 1
        steps: list[tuple[int, ...]] = [()]
        for _ in range(self.bands):
            grown = (
                (*rest, level)
                for rest in steps
                for level in range(self.levels - (sum(rest) if self.shared_budget and top > 1 else 0))
            )
            steps = list(islice(grown, MAX_CANDIDATES + 1))
            if len(steps) > MAX_CANDIDATES:
                raise InputError(
                    f"{self.levels} levels in {self.bands} band(s) make more than {MAX_CANDIDATES} "
                    "candidates. Use fewer levels or bands."
                )
        powers = np.array(steps[0 if self.allow_off else 1 :], float)[:, ::-1] / top
        if self.step_db:
            powers = np.where(powers > 0, 10 ** (np.rint((powers - 1) * top) * self.step_db / 10), 0.0)
        if not self.shared_budget:
            return powers / self.bands
        # On/off bands split the budget evenly among those that are on.
        return powers / np.maximum(powers.sum(axis=1, keepdims=True), 1.0)

    def mixing(self, gain: Floats, angle: Floats | None, fading: Complexes | None) -> Floats:
        faded = gain[:, None] if fading is None else gain[:, None] * (fading.real**2 + fading.imag**2)
        return faded[:, :, None] * np.eye(self.bands)


@dataclass(frozen=True)
class Beams(Family):
    """A codebook [C, antennas]. Beam b is received through channel h with the power |h^H b|^2."""

    codebook: Complexes

    @staticmethod
    def fan(antennas: int, count: int) -> "Beams":
        """Unit-norm beams steered at `count` angles from 0 to pi inclusive."""
        return Beams(steering(np.linspace(0, np.pi, count), antennas) / np.sqrt(antennas))

    @property
    def power_entries(self) -> Floats:
        return lift(np.eye(self.codebook.shape[1], dtype=complex))

    @property
    def gain_weights(self) -> Floats:
        return self.power_entries[None] / self.codebook.shape[1]

    def vectors(self) -> Floats:
        return _outer(self.codebook)

    def mixing(self, gain: Floats, angle: Floats | None, fading: Complexes | None) -> Floats:
        if fading is None:
            if angle is None:
                raise InputError(
                    "Line-of-sight beams need positions, and this network has only gains. "
                    'Set radio.fading = "rayleigh", or use a network with positions.'
                )
            fading = steering(angle, self.codebook.shape[1])
        return (gain[:, None] * _outer(fading))[:, None, :]


def _outer(vectors: Complexes) -> Floats:
    return lift(vectors[..., :, None] * vectors[..., None, :].conj())


def best_aimed(scores: Floats, powers_w: Floats, signal: Floats, noise: Floats) -> Ints:
    """The best candidate. Beams tie under a capped or stepped rate, and the strongest signal then wins."""
    power = np.take_along_axis(powers_w, best(scores)[:, None], axis=1)
    rivals = near_best(scores) & np.isclose(powers_w, power, rtol=1e-9, atol=0)
    return best(np.where(rivals, signal[..., noise > 0].sum(axis=-1) / noise.max(), -np.inf))


def full_reuse(candidates: Floats, powers_w: Floats, signal: Floats, noise: Floats, rates: Floats) -> Ints:
    """The most power, spread the most evenly; among beams, which all tie, the one with the best rate."""
    peak = (candidates**2).sum(axis=-1)
    peak = np.where(powers_w >= powers_w.max(axis=1, keepdims=True) * (1 - 1e-9), peak, np.inf)
    even = peak <= peak.min(axis=1, keepdims=True) * (1 + 1e-9)
    return best_aimed(np.where(even, rates, -np.inf), powers_w, signal, noise)
