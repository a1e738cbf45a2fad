"""The constants and small steps that several protocols share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnet.model.arrays import Floats, Mask, fold
from bpnet.node.batch import BatchNode
from bpnet.node.protocol import Claims, Option

RESEND = Option(False, "Send in every round, even with no news, so that lost frames are made good.")
BROADCAST_CLAIMS = Claims(
    tx_communication="1", rx_communication="1", tx_computation="C N", rx_computation="C N"
)
"""The costs of a protocol whose nodes send only broadcasts of a fixed size."""
LOWEST_UTILITY = -1e200
"""It stands for minus infinity, so that tables can be summed and subtracted, and a score can recover."""


def levelled(table: Floats) -> Floats:
    """Shift a table so that its largest entry is 0."""
    return table - fold(np.maximum, table)


def is_news(node: BatchNode, now: NDArray[Any], before: NDArray[Any] | None) -> Mask:
    """[B] which rows must send `now` [B, ...]. Listeners keep `before`, so a repeat tells them nothing."""
    if before is None or node.options.resend:
        return np.ones(len(now), bool)
    return (now != before).reshape(len(now), -1).any(axis=1)
