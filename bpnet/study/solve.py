"""One decision for each instance of a problem, with nothing written to disk."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bpnet.arguments import check_seed
from bpnet.channel.ledger import Count
from bpnet.channel.medium import Conditions
from bpnet.cluster.session import Session, work_through
from bpnet.emulator.coordinator import BatchResult, Recorder
from bpnet.emulator.engine import SlotRecord
from bpnet.emulator.failures import NodeError
from bpnet.emulator.scheme import Scheme, Task
from bpnet.emulator.work import Collector, Work
from bpnet.errors import Flag, InputError, RunError, shown
from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.model.candidates import Bands
from bpnet.model.problem import Problem
from bpnet.model.utilities import Shannon, Utility
from bpnet.radio.networks import GivenMixing
from bpnet.radio.world import Episode, Weighting, World


@dataclass(frozen=True)
class Solution:
    """Each array has a leading axis of instances, even for a single one."""

    choices: Ints
    """[instances, links] the index of each chosen candidate."""
    powers_w: Floats
    rates: Floats
    """[instances, links] in bit/s/Hz."""
    utility: Floats
    """[instances] the sum of the weighted utilities."""
    scores: Floats | None
    """[instances, links, C] final scores, the largest at 0; -inf past a link's last candidate."""
    rounds: int
    messages: dict[str, int]
    """Summed over the instances."""


def per_link(value: ArrayLike, links: int, name: str, positive: bool) -> Floats:
    try:
        array = np.atleast_1d(np.asarray(value, float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of numbers, not {shown(value)}.") from None
    if array.shape not in ((1,), (links,)):
        raise InputError(
            f"{name} has {array.size} values for {links} link(s). Give one for each, or a single one."
        )
    if not ((array >= (1e-60 if positive else 0)) & (array <= 1e60)).all():
        raise InputError(f"{name} must be from {'1e-60' if positive else 0} to 1e60, not {shown(value)}.")
    return np.broadcast_to(array, links)


def power_problem(gains: Floats, noise_w: ArrayLike, power_w: ArrayLike, levels: int) -> Problem:
    """Power control on gains [instance, rx, tx]."""
    links = gains.shape[1]
    if not isinstance(levels, int | np.integer) or levels < 2:
        raise InputError(f"levels must be a whole number from 2 up, not {shown(levels)}.")
    noise, power = per_link(noise_w, links, "noise", True), per_link(power_w, links, "power", False)
    if gains.max() * power.max() > 1e60 * noise.min():
        raise InputError(
            "The largest signal is over 600 dB above the noise. Check the units of gains and noise."
        )
    # Links share one noise level, so a noisier RX is one whose whole row is weaker.
    mixing = (gains * (noise.min() / noise)[:, None])[..., None, None]
    return Problem(
        candidates=power[:, None, None] * Bands(1, int(levels)).vectors(), mixing=mixing, noise=noise.min()
    )


def solve_problem(
    problem: Problem,
    scheme: Scheme,
    session: Session,
    *,
    utility: Utility,
    weights: ArrayLike,
    gap_db: float,
    price_per_w: float,
    seed: int,
    channel: Mapping[str, Any] | None,
) -> Solution:
    check_seed(seed)
    if scheme.search is None:
        raise InputError(
            f"'{scheme.name}' plans a pattern of slots, but solve makes one decision for one slot. "
            "Use 'exhaustive' or 'central', or run a scenario with several slots."
        )
    if scheme.is_event_driven:
        raise InputError(
            f"'{scheme.name}' is event-driven, so it needs time to pass, and solve makes one decision at one "
            "instant. Run a scenario with several slots instead."
        )
    if not (abs(gap_db) <= 300 and 0 <= price_per_w < np.inf):
        raise InputError(
            "The gap must be within 300 dB of 0, and the price of power finite and not negative."
        )
    if (problem.utility and utility != Utility()) or (problem.rate and gap_db):
        raise InputError("The problem has a utility or a rate of its own. Leave out the one given beside it.")
    links, stack = problem.links(Shannon(10 ** (gap_db / 10)), utility, price_per_w), problem.stack()
    weighting = Weighting(per_link(weights, len(links), "weights", False))
    world, conditions = (
        World(links, GivenMixing(lambda seed, drop: stack[drop]), int(seed), 1, weighting),
        Conditions(),
    )
    if channel:
        world, conditions = _with_channel(world, channel)
    edges = stack.any(axis=(3, 4)) | np.eye(len(links), dtype=bool)
    scheme.refuse_if_unfit(links, int(max(edges.sum(axis=1).max(), edges.sum(axis=2).max())), len(stack))
    task, sink = Task(scheme, world, conditions), Collector()
    try:
        work_through(session, [Work(task, [range(len(stack))], sink, _DecisionRecorder)])
    except NodeError as error:
        hint = f"A drop is an instance here. For a debugger, use the local backend: {Flag.DEBUG}"
        raise RunError(f"{error}\n{hint}") from error.__cause__
    found, scores = _Solved(*map(np.concatenate, zip(*sink.records, strict=True))), None
    if (top := found.scores.max(axis=2, keepdims=True)).min() > -np.inf:
        scores = found.scores - top
    powers_w = links.power_w(links.candidates[np.arange(len(links)), found.choices])
    messages = {count.name.lower(): int(found.counts[:, count].sum()) for count in Count}
    return Solution(found.choices, powers_w, found.rates, found.utility, scores, scheme.rounds, messages)


def _with_channel(world: World, settings: Mapping[str, Any]) -> tuple[World, Conditions]:
    """The scenario schema is slow to import, and most solves do without it."""
    from bpnet.scenario import schema, to_task
    from bpnet.scenario.overrides import validated

    channel = validated(schema.Channel, dict(settings), lambda path: "The channel")
    if channel.medium != "ideal":
        raise InputError(f"solve has no slots to pay for the {channel.medium} with. Run a scenario for that.")
    return replace(world, gain_error_db=channel.gain_error_db), to_task.build_faults(channel, world)


class _Solved(NamedTuple):
    """Of one batch of instances."""

    choices: Ints
    rates: Floats
    utility: Floats
    scores: Floats
    counts: Ints
    """[1, Count]"""


class _DecisionRecorder(Recorder):
    def wants(self, episode: Episode, slot: int) -> tuple[None, Mask]:
        return None, np.ones(episode.rows, bool)

    def saw(self, episode: Episode, slot: int, decided: SlotRecord, rates: Floats) -> None:
        if decided.patterns is not None and decided.patterns.shape[1] > 1:
            raise InputError(
                f"The scheme decided on a pattern of {decided.patterns.shape[1]} slots, but solve makes one "
                "decision for one slot. Run a scenario with several slots instead."
            )
        links = episode.world.links
        self._scores = np.full((len(episode.drops), *links.candidates.shape[:2]), -np.inf)
        for each in decided.shown:
            drop, link = np.divmod(each.rows, episode.links)
            count = links.counts[link[0]]
            if (each.role, each.name, each.values.shape[1:]) == ("tx", "scores", (count,)):
                self._scores[drop, link, :count] = each.values

    def record(self, played: BatchResult) -> _Solved:
        counts = played.ledger.total().sum(axis=1)[None]
        return _Solved(played.choices[:, 0], played.rates[:, 0], played.utility[:, 0], self._scores, counts)
