"""A user's own instance of the general problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from bpnet.arguments import FUNCTION, check_fields
from bpnet.errors import InputError
from bpnet.model.arrays import Floats
from bpnet.model.links import Links
from bpnet.model.objective import Function, Objective, Reception
from bpnet.model.utilities import Shannon, Utility, objective_of

_ROUNDING = 1e-6
"""The share of its terms by which a sum may fall below 0, if they were saved in single precision."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """TX j picks a candidate x_j, RX i suffers z_i = sum over j != i of A_ij x_j, and has a utility.

    The functions take a `Reception`, whose fields share their leading axes and have vectors on the
    last one. They return one value for each entry of `at.link`.
    """

    candidates: ArrayLike | Sequence[ArrayLike]
    """[C, X] for all links, or one such array for each link."""
    mixing: ArrayLike
    """A as [rx, tx, Z, X], or a stack [instance, rx, tx, Z, X]. A_ii gives the signal."""
    noise: ArrayLike
    """A number or [Z]. Give 0 for an entry of z that is no power and may be negative."""
    rate: Function | None = None
    """In bit/s/Hz. By default Shannon's, with each entry of z a band."""
    utility: Function | None = None
    """By default the scenario's or the call's utility of the rate."""
    slope: Function | None = None
    """[..., Z] the derivative of `utility` in the interference. By default found numerically."""
    power_entries: ArrayLike | None = None
    """[X] such that `x . power_entries` is the transmitted power in watts. By default all ones."""
    vectorised: bool = True
    """False calls the functions on one reception at a time: slow, but any Python code will do."""

    def __post_init__(self) -> None:
        check_fields(self, rate=FUNCTION, utility=FUNCTION, slope=FUNCTION)

    def stack(self) -> Floats:
        """The mixing as [instance, rx, tx, Z, X]."""
        mixing = _real(self.mixing, "mixing")
        if mixing.ndim not in (4, 5) or mixing.shape[-4] != mixing.shape[-3] or not mixing.size:
            raise InputError(
                f"The problem's mixing has shape {mixing.shape}. Give [rx, tx, Z, X], with as many RXs "
                "as TXs, or a stack of those. For scalar gains, use gains[..., None, None]."
            )
        return mixing.reshape(-1, *mixing.shape[-4:])

    def links(self, rate: Function | None, utility: Utility, price_per_w: float) -> Links:
        """The links of this problem; `rate` and `utility` serve where it has none of its own."""
        stack = self.stack()
        _, count, _, z_dims, x_dims = stack.shape
        candidates, counts = Links.pad(self._candidate_sets(count, x_dims))
        noise = _vector(self.noise, z_dims, "noise")
        if noise.min() < 0 or noise.max() == 0 or (self.rate is None and noise.min() == 0):
            raise InputError("The problem's noise must be positive, or 0 for a signed entry of its own rate.")
        _refuse_negative_powers(stack[..., noise > 0, :], candidates)
        if self.slope and not self.utility:
            raise InputError("The problem gives a slope but no utility. Give both, or leave the slope out.")
        rate = self._checked(self.rate, "rate") if self.rate else rate or Shannon()
        objective = objective_of(noise, rate, utility)
        if self.utility:
            slope = self._checked(self.slope, "slope", z_dims) if self.slope else None
            objective = Objective(noise, rate, self._checked(self.utility, "utility"), slope)
        entries = _vector(1.0 if self.power_entries is None else self.power_entries, x_dims, "power_entries")
        return Links(candidates, counts, entries, objective, price_per_w)

    def _candidate_sets(self, count: int, x_dims: int) -> list[Floats]:
        given = self.candidates
        real = partial(_real, name="candidates")
        if isinstance(given, Sequence | np.ndarray) and len(given) and real(given[0]).ndim == 2:
            sets = [real(each) for each in given]
        else:
            sets = [real(given)] * count
        if len(sets) != count or any(s.ndim != 2 or s.shape[1] != x_dims or not len(s) for s in sets):
            raise InputError(
                f"The problem's candidates must be one [C, {x_dims}] array, or one for each of its "
                f"{count} links, to match the last axis of its mixing."
            )
        return sets

    def _checked(self, function: Function, name: str, *tail: int) -> Function:
        vectorised = self.vectorised

        def checked(at: Reception) -> Floats:
            vectors = (at.x, at.signal, at.interference)
            shape = np.broadcast_shapes(at.link.shape, *(each.shape[:-1] for each in vectors))
            x, signal, z = (np.broadcast_to(each, (*shape, each.shape[-1])) for each in vectors)
            link, wanted = np.broadcast_to(at.link, shape), (*shape, *tail)
            if vectorised:
                result = np.asarray(function(Reception(x, signal, z, at.noise, link)))
            else:
                each_one = (Reception(x[k], signal[k], z[k], at.noise, link[k]) for k in np.ndindex(shape))
                result = np.array([function(one) for one in each_one]).reshape(wanted)
            # Broadcasting a smaller result would hide a function that mixes up links or drops.
            if result.shape != wanted:
                raise ValueError(
                    f"the problem's {name} returned shape {result.shape} where {wanted} was due: index "
                    "vectors as at.interference[..., k], or pass vectorised=False"
                )
            if result.dtype.kind not in "fiub":
                raise ValueError(f"the problem's {name} must return real numbers, not {result.dtype}")
            return result.astype(float, copy=False)

        return checked


def _refuse_negative_powers(stack: Floats, candidates: Floats) -> None:
    """Received powers are raised to 0 later. That is meant for rounding, and must not hide a wrong sign."""
    if stack.min() >= 0 and candidates.min() >= 0:
        return
    for tx, x in enumerate(candidates):
        for mixing in stack[:, :, tx]:
            received, terms = mixing @ x.T, abs(mixing) @ abs(x.T)
            negative = (received < -_ROUNDING * terms).any(axis=(1, 2))
            if negative.any():
                rx = negative.argmax()
                raise InputError(
                    f"A candidate of TX {tx} brings a negative power to RX {rx}. Gains are linear, not in "
                    "dB; an entry of z that may be negative needs a noise of 0."
                )


def _real(value: object, name: str) -> Floats:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"The problem's {name} has rows of different lengths.") from None
    if array.dtype.kind not in "fiub" or not np.isfinite(array).all():
        raise InputError(f"The problem's {name} must be finite real numbers. Lift complex matrices first.")
    return array.astype(float, copy=False)


def _vector(value: object, length: int, name: str) -> Floats:
    array = _real(value, name)
    if array.shape not in ((), (length,)):
        raise InputError(f"The problem's {name} must be one number or {length}, not shape {array.shape}.")
    return np.broadcast_to(array, (length,)).copy()
