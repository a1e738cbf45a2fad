"""These schemes send nothing. In static reuse, each of a site's cells favours a third of the bands."""

from functools import partial

import numpy as np

from bpnet.model.arrays import Floats, Ints
from bpnet.model.candidates import best_aimed, full_reuse
from bpnet.node.batch import BatchRx, BatchTx
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Protocol, Size

_THIRDS = 3


def fullest(node: BatchTx) -> Ints:
    """[B] the candidates of full reuse."""
    rates = node.rate(np.zeros_like(node.signal[:, 0]))
    return full_reuse(node.candidates, node.powers_w, node.signal, node.noise, rates)


class ReuseOneTx(BatchTx):
    def decide(self, inbox: Inbox) -> Ints:
        return fullest(self)


class ServingOnlyTx(BatchTx):
    def decide(self, inbox: Inbox) -> Ints:
        return best_aimed(self.alone(), self.powers_w, self.signal, self.noise)


REUSE_1 = Protocol(ReuseOneTx, BatchRx, name="reuse-1", summary="Full power on every band.", rounds=0)
SERVING_ONLY = Protocol(
    ServingOnlyTx,
    BatchRx,
    name="serving-only",
    summary="The candidate that is best for the link itself, without interference.",
    rounds=0,
)


def _pattern(own_share: float, bands: int) -> Floats:
    """[sectors, bands] shares of the power: `own_share` in a cell's third, and the rest in the others."""
    own = np.eye(_THIRDS, dtype=bool).repeat(bands // _THIRDS, axis=1)
    return np.where(own, own_share, (1 - own_share) / (_THIRDS - 1)) * _THIRDS / bands


def _unless_thirds(size: Size) -> str | None:
    if size.sectors != _THIRDS:
        return 'it needs sites of three cells, which only network.kind = "cells" with a model has.'
    if size.x_entries % _THIRDS:
        return (
            f"it gives each cell a third of the bands, and there are {size.x_entries}. "
            'Set candidates.kind = "subbands", with 3, 6 or 9 bands.'
        )
    return None


def _static(name: str, summary: str, own_share: float) -> Protocol:
    return REUSE_1.changed(
        name=name, summary=summary, unfit=_unless_thirds, pattern=partial(_pattern, own_share)
    )


REUSE_3 = _static("reuse-3", "A site's three cells each put all their power in a third of the bands.", 1.0)
SOFT_REUSE = _static(
    "soft-reuse", "Each cell of a site puts two thirds of its power in its own third.", 2 / 3
)
