"""What a link is worth: the utility f(x, z) of the general problem, and its slope in z."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask

_STEP = 1e-5
"""Relative. About the cube root of a double's precision, where a second-order difference errs least."""


@dataclass(frozen=True)
class Reception:
    """What a receiver meets. The leading axes of all fields broadcast against each other."""

    x: Floats
    """[..., X] the candidate that its own TX uses."""
    signal: Floats
    """[..., Z] that candidate through the serving channel, A_ii x."""
    interference: Floats
    """[..., Z] the sum z over the other TXs, without noise."""
    noise: Floats
    """[Z] in the units of the interference."""
    link: Ints
    """[...] which link it is."""
    user_weights: Floats | None = None
    """[..., users] in a cell, whose z has an entry for each of its users and bands."""


Function = Callable[[Reception], Floats]


@dataclass(frozen=True)
class Objective:
    """The form of utility that a network's links share. Each link multiplies it by its weight."""

    noise: Floats
    """[Z]. An entry of z with positive noise is a power; one with zero noise may have either sign."""
    rate: Function
    """[...] in bit/s/Hz."""
    value: Function
    """[...] the utility."""
    exact_slope: Function | None = None
    """[..., Z] the derivative of `value` in the interference, where it is known."""
    value_of_sinr: Callable[[Floats], Floats] | None = None
    """`value`, for a link on one band whose utility depends on its SINR alone."""

    @property
    def is_power(self) -> Mask:
        return self.noise > 0

    def slope(self, at: Reception) -> Floats:
        """[..., Z] the derivative of the utility in the interference."""
        return self.exact_slope(at) if self.exact_slope else self.derivative(self.value, at)

    def derivative(self, function: Function, at: Reception) -> Floats:
        """The derivative of `function` in each entry of z, on a new last axis.

        The difference is one-sided, of second order, because a power of zero cannot step down.
        Its step follows the size of z and of the noise, which may be 1e-16 W.
        """
        z = at.interference
        level = np.abs(z) + at.noise
        if not self.is_power.all():
            level = np.where(self.is_power, level, level[..., self.is_power].min(axis=-1, keepdims=True))
        here = function(at)
        columns = []
        for unit in np.eye(len(at.noise)):
            step = _STEP * level * unit
            near, far = (function(replace(at, interference=z + k * step)) for k in (1, 2))
            size = step.sum(axis=-1, keepdims=here.ndim == z.ndim)
            columns.append((4 * (near - here) - (far - here)) / (2 * size))
        return np.stack(columns, axis=-1)
