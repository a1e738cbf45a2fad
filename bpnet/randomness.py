"""Random numbers as a pure function of a key, such as (seed, stream, drop, slot, who).

No generator carries state from one draw to the next, so a value never depends on what else was
drawn, in which order, or in which process. That is what makes one seed give one result.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

Keys = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


class Stream(IntEnum):
    """What a draw is for. The values are part of every seeded result, so they never change."""

    LAYOUT = 1
    SHADOWING = 2
    FADING = 3
    GAIN_ERROR = 4
    ARRIVALS = 5
    NODE = 6
    LOSS = 7
    BURST = 8
    DELAY = 9
    TURN = 10
    DOPPLER = 11
    HEADING = 12
    PLANNING = 13
    PEERS = 14
    START = 15
    JITTER = 16
    CONTROLLER = 17
    MAIL = 18


def key(*parts: ArrayLike) -> Keys:
    """Hash integers, broadcast against each other, with the SplitMix64 finaliser.

    The result may be the first part of a longer key.
    """
    state = np.zeros(1, np.uint64)
    for part in parts:
        state = (state ^ np.asarray(part).astype(np.uint64)) + _GOLDEN
        state = (state ^ (state >> np.uint64(30))) * _MIX[0]
        state = (state ^ (state >> np.uint64(27))) * _MIX[1]
        state ^= state >> np.uint64(31)
    return state


def uniform(*parts: ArrayLike) -> NDArray[np.float64]:
    """Uniform on the open interval (0, 1)."""
    return ((key(*parts) >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52


def complex_normal(*parts: ArrayLike) -> NDArray[np.complex128]:
    """Circular complex normal with unit mean power (Box-Muller)."""
    base = key(*parts)
    return np.sqrt(-np.log(uniform(base, 0))) * np.exp(2j * np.pi * uniform(base, 1))


def normal(*parts: ArrayLike) -> NDArray[np.float64]:
    """Standard normal."""
    return np.sqrt(2.0) * complex_normal(*parts).real


def generator(*parts: int) -> np.random.Generator:
    """A numpy generator of its own for one key."""
    return np.random.default_rng(int(key(*parts)[0]))
