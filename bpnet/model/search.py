"""Two centralised searches decide in place of nodes, and the protocols are measured against them.

Exhaustive search tries every joint choice. Local search starts from full reuse, and makes the best change
of one link's candidate until none helps. Each of its steps weighs only the RXs that the last step reached.
"""

import math
from collections.abc import Callable

import numpy as np

from bpnet.errors import InputError, RunError
from bpnet.model.arrays import TIE_TOLERANCE, Floats, Ints, Mask, apply, best
from bpnet.model.changes import BandChanges, CandidateChanges, Changes, full_reuse_choices
from bpnet.model.graph import Graph, runs
from bpnet.model.links import Links, Slot

MAX_JOINT_CHOICES = 2**24
"""One drop's table of them takes 128 MB, and the search holds several."""
MAX_EVALUATIONS = 1e11
"""Of a utility, in a whole run: hours of work."""
_CHUNK = 2**18
"""Joint choices that are searched at once, over as many drops as that takes."""
_TIE_TOLERANCE = 1e-13
"""Relative: some hundreds of roundings."""
_TIE_SCALE = 100.0
"""Utilities up to this size set the rounding within which two choices tie. Larger ones hide nothing."""
ONE_CHANGE_UP_TO_LINKS = 64
"""In a larger network a step tries several changes, or the steps would grow in number with the links."""
_LINKS_A_CHANGE = 16
"""Of the most changes in a step. Few of them then meet."""


def refuse_large_search(links: Links, decisions: int) -> None:
    """Raise if searching for that many decisions would exhaust memory or take hours."""
    digits = float(np.log10(links.counts).sum())
    most = MAX_JOINT_CHOICES // links.most_users
    if digits > math.log10(most + 0.5):  # The half keeps the limit itself from rounding up.
        raise InputError(
            f"Exhaustive search of {len(links)} links would try about 10^{digits:.1f} joint choices, and "
            f"the limit is {most:,}. Use 'central' or 'accord', or fewer links or candidates."
        )
    evaluations = 10**digits * len(links) * links.most_users * decisions
    if evaluations > MAX_EVALUATIONS:
        raise InputError(
            f"Exhaustive search would evaluate {evaluations:.1e} utilities, and the limit is "
            f"{MAX_EVALUATIONS:.0e}. Use 'central' or 'accord', or fewer drops or slots."
        )


def joint_sums(parts: list[Floats], rows: int, dims: int) -> Floats:
    """[rows, C1 * C2 * ..., Z] every sum of one entry from each [rows, Ck, Z]; the first is slowest."""
    total = np.zeros((rows, 1, dims))
    for part in reversed(parts):
        total = (part[:, :, None] + total[:, None]).reshape(rows, -1, dims)
    return total


def exhaustive(slot: Slot) -> Ints:
    """[rows] the best joint choice of each drop. Ties go to the lowest indices, link 0 first."""
    graph, counts = slot.graph, slot.links.counts
    users = graph.users_of(np.arange(graph.rows))
    room = int(users.max())
    dense = np.zeros((graph.rows * graph.links * room, *slot.mixing.shape[1:]))
    dense[runs((graph.rx * graph.links + graph.tx % graph.links) * room, users[graph.rx])] = slot.mixing
    dense = dense.reshape(graph.drops, graph.links, graph.links, -1, dense.shape[-1])
    weights = np.zeros((graph.drops, graph.links, room))
    weights[np.arange(room) < users.reshape(graph.drops, -1, 1)] = slot.weights
    step = max(1, _CHUNK // (room * math.prod(counts.tolist())))
    found = [
        _search(slot.links, dense[first : first + step], weights[first : first + step])
        for first in range(0, graph.drops, step)
    ]
    rest, choices = np.concatenate(found), []
    for count in counts[::-1]:
        rest, choice = np.divmod(rest, count)
        choices.append(choice)
    return np.stack(choices[::-1], axis=1).ravel()


def _search(links: Links, mixing: Floats, weights: Floats) -> Ints:
    drops, counts = len(mixing), links.counts.tolist()
    total, size = np.zeros((drops, math.prod(counts))), np.zeros((drops, 1))
    sets = [links.candidates[link, :count] for link, count in enumerate(counts)]
    for rx, count in enumerate(counts):
        received = [apply(mixing[:, rx, tx, None], x) for tx, x in enumerate(sets)]
        signal = received.pop(rx)
        z = joint_sums(received, drops, mixing.shape[-2])
        # The axes are [drops, own candidate, the others' joint choice].
        x, own_weights = sets[rx][None, :, None], weights[:, rx, None, None]
        at = links.reception(np.array(rx), x, signal[:, :, None], z[:, None], own_weights)
        value = links.utility(at, links.weight(own_weights))
        # Each link counts from its own best. Otherwise a huge weight, or the floor of a link that has no
        # signal, would round away what the other links gain.
        peak = value.max(axis=(1, 2), keepdims=True)
        if not np.isfinite(peak).all():
            raise RunError(
                f"The utility of link {rx} is not a finite number for some joint choice. "
                "Check the problem's functions, and that gains, powers and weights do not overflow."
            )
        value, size = value - peak, size + np.abs(peak[:, 0])
        # In the order of all joint choices, the own candidate stands after those of the earlier links.
        before = math.prod(counts[:rx])
        value = np.broadcast_to(value, (drops, count, z.shape[1])).reshape(drops, count, before, -1)
        total.reshape(drops, before, count, -1)[...] += value.swapaxes(1, 2)
    top = total.max(axis=1, keepdims=True)
    rounding = _TIE_TOLERANCE * (np.abs(top) + np.minimum(size, _TIE_SCALE))
    return (total >= top - rounding).argmax(axis=1)


def steepest_ascent(
    slot: Slot, weigher: Callable[[Slot], Changes] | None = None, start: Ints | None = None
) -> Ints:
    """[rows] choices that no single TX can improve. Ties go to the lowest link, then the lowest candidate.

    The search begins with the choices `start`, or else with full reuse.
    """
    graph, choices = slot.graph, full_reuse_choices(slot) if start is None else start
    if slot.links.candidates.shape[1] == 1:
        return choices
    changes = (weigher or (BandChanges if slot.links.scheduler else CandidateChanges))(slot)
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
