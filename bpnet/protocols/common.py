"""Protocols share these rules for sending only news, and for methods that set a power in each band."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnet.model.arrays import Floats, Ints, Mask, best, fold
from bpnet.node.batch import BatchNode
from bpnet.node.protocol import Claims, Option, Size

RESEND = Option(False, "Send in every round, even with no news, so that lost frames are made good.")
BROADCAST_CLAIMS = Claims(
    tx_communication="1", rx_communication="1", tx_computation="C N", rx_computation="C N"
)
"""The costs of a protocol whose nodes send only broadcasts of a fixed size."""
LOWEST_UTILITY = -1e200
"""It stands for minus infinity, so that tables can be summed and subtracted, and a score can recover."""
_FAINT_SINR = 1e-6
"""-60 dB: next to silence, but with a rate above the floor of a fair utility."""
_SECANT = np.array([[1.0], [1.001]])
"""The two levels of noise and interference, as multiples of the present one."""
_LINEAR = 1e-4
"""A slope this near the weight is the weight, so that rounding does not make news of it."""


def levelled(table: Floats) -> Floats:
    """Shift a table so that its largest entry is 0."""
    return table - fold(np.maximum, table)


def is_news(node: BatchNode, now: NDArray[Any], before: NDArray[Any] | None) -> Mask:
    """[B] which rows must send `now` [B, ...]. Listeners keep `before`, so a repeat tells them nothing."""
    if before is None or node.options.resend:
        return np.ones(len(now), bool)
    return (now != before).reshape(len(now), -1).any(axis=1)


def unless_bands(size: Size) -> str | None:
    if size.users is not None:
        return (
            "it judges a link by the gains of one receiver, and a cell has many users to choose from. "
            "Use 'benefit', 'pricing', 'gibbs' or 'accord'."
        )
    if size.x_entries == size.z_entries and not size.signed:
        return None
    return "it sets a power in each band, so it cannot choose beams. Use 'pricing', 'gibbs' or 'accord'."


def serving_gain(node: BatchNode) -> Floats:
    """[B, Z]."""
    return node.mixing[:, 0].diagonal(axis1=1, axis2=2)


def marginal_weight(node: BatchNode, sinr: Floats) -> Floats:
    """[B] the slope of the link's weighted utility in its rate, at this SINR [B, Z].

    It is a secant between two nearby interferences, with which the fullest candidate would have
    about that SINR. Where the rate is flat, as on a step of a table, the weight itself serves.
    """
    rows, fullest = np.arange(len(sinr)), np.sqrt(node.candidates).sum(axis=-1).argmax(axis=1)
    level = np.maximum(node.signal[rows, fullest] / np.maximum(sinr, _FAINT_SINR), node.noise)
    z = level[:, None] * _SECANT - node.noise
    gain, rise = (np.diff(each[rows, fullest])[:, 0] for each in (node.utility(z), node.rate(z)))
    slope = np.divide(gain, rise, out=node.weight.copy(), where=rise != 0)
    return np.where(np.isclose(slope, node.weight, rtol=_LINEAR, atol=0), node.weight, np.maximum(slope, 0.0))


def nearest(node: BatchNode, power: Floats) -> Ints:
    """[B] the candidate nearest in amplitude to `power` [B, Z]. For on/off, it is on above a quarter.

    A link whose utility makes silence ruinous, as a logarithm does, takes the nearest that is not silent.
    """
    top = node.candidates.max(axis=(1, 2))[:, None, None]
    apart = (np.sqrt(node.candidates) - np.sqrt(power[:, None])) / np.sqrt(np.where(top > 0, top, 1.0))
    silent = node.signal.max(axis=-1) <= 0
    barred = silent & (_dreads_silence(node) & ~silent.all(axis=1))[:, None]
    return best(np.where(barred, -np.inf, -(apart**2).sum(axis=-1)))


def _dreads_silence(node: BatchNode) -> Mask:
    """[B] whether the step from silence to a faint signal is worth a tenth of that from there to 0 dB."""
    signal = np.array([[0.0], [_FAINT_SINR], [1.0]]) * node.noise
    x, link = node.candidates[:, -1:], node.link[:, None]
    silence, faint, fair = node.utility_of(signal, 0 * node.noise, node.weight[:, None], x, link).T
    return np.asarray(faint - silence > 0.1 * (fair - faint))
