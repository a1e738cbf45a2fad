"""Sending only what has changed. Listeners keep the last value, so a repeat tells them nothing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpnet.model.arrays import Mask
from bpnet.node.batch import BatchNode
from bpnet.node.protocol import Claims, Option

RESEND = Option(False, "Send in every round, even with no news, so that lost frames are made good.")
CLAIMS = Claims(tx_communication="1", rx_communication="1", tx_computation="C N", rx_computation="C N")


def is_news(node: BatchNode, now: NDArray[Any], before: NDArray[Any] | None) -> Mask:
    """[B] which rows must send `now` [B, ...], if listeners hold `before`, or nothing."""
    if before is None or node.options.resend:
        return np.ones(len(now), bool)
    return (now != before).reshape(len(now), -1).any(axis=1)
