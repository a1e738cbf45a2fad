"""Centralised local search: from full reuse, the best change of one link's candidate, until none helps.

Each step weighs every change anew, but only at the RXs that the last step reached.
"""

import numpy as np

from bpnet.errors import RunError
from bpnet.model.arrays import TIE_TOLERANCE, Floats, Ints, Mask, best
from bpnet.model.changes import BandChanges, CandidateChanges, full_reuse_choices
from bpnet.model.graph import Graph
from bpnet.model.links import Slot

ONE_CHANGE_UP_TO_LINKS = 64
"""In a larger network a step tries several changes, or the steps would grow in number with the links."""
_LINKS_A_CHANGE = 16
"""Of the most changes in a step. Few of them then meet."""


def steepest_ascent(slot: Slot) -> Ints:
    """[rows] choices that no single TX can improve. Ties go to the lowest link, then the lowest candidate."""
    graph, choices = slot.graph, full_reuse_choices(slot)
    if slot.links.candidates.shape[1] == 1:
        return choices
    changes = BandChanges(slot) if slot.links.scheduler else CandidateChanges(slot)
    most = 1 if graph.links <= ONE_CHANGE_UP_TO_LINKS else max(graph.links // _LINKS_A_CHANGE, 1)
    allowed = np.full(graph.drops, most)
    gains, sizes = changes.weigh(choices)
    while (moving := _leaders(helpful := _helpful(graph, gains, sizes), allowed)).any():
        before = changes.utilities.copy()
        moved, tried = moving.ravel(), choices.copy()
        tried[moved] = best(gains[moved] / helpful[moving][:, None])
        gains, sizes = changes.weigh(tried)
        # Changes that undo each other's gain are taken back, and fewer are tried. So the search ends.
        risen = (changes.utilities - before).reshape(graph.drops, -1).sum(axis=1)
        count = moving.sum(axis=1)
        failed = (count > 0) & ~(risen > helpful.max(axis=1) / 2)
        choices = np.where(failed.repeat(graph.links), choices, tried)
        allowed = np.where(failed, count // 2, np.minimum(2 * allowed, most))
        if failed.any():
            gains, sizes = changes.weigh(choices)
    return choices


def _helpful(graph: Graph, gains: Floats, sizes: Floats) -> Floats:
    """[drops, links] the gain of each TX's best change, or 0 if that is mere rounding."""
    if not np.isfinite(top := gains.max(axis=1)).all():
        raise RunError(
            f"A utility near link {np.isfinite(top).argmin() % graph.links} is not a finite number. "
            "Check the problem's functions, and that gains, powers and weights do not overflow."
        )
    return np.where(top > TIE_TOLERANCE * sizes, top, 0.0).reshape(graph.drops, graph.links)


def _leaders(helpful: Floats, allowed: Ints) -> Mask:
    """[drops, links] the largest gains of each drop, up to the number [drops] allowed."""
    scale = np.maximum(helpful.max(axis=1, keepdims=True), np.finfo(float).tiny)
    leading = np.arange(helpful.shape[1]) == best(helpful / scale)[:, None]
    if allowed.max() > 1:
        rank = np.argsort(np.argsort(np.where(leading, -np.inf, -helpful), axis=1, kind="stable"), axis=1)
        leading = rank < allowed[:, None]
    return leading & (helpful > 0) & (allowed[:, None] > 0)
