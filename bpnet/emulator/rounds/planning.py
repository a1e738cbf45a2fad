"""What the baseline `static` is told of a world: its mean gains, its utility and its offered loads."""

import numpy as np

from bpnet import randomness
from bpnet.model.arrays import Floats, Ints
from bpnet.model.graph import Users
from bpnet.model.links import Slot
from bpnet.model.patterns import Goal, invented_fading
from bpnet.model.static import DRAWS, plan_static
from bpnet.radio.networks import FadingNetwork
from bpnet.radio.traffic import Traffic
from bpnet.radio.world import World

_SAMPLED_SLOTS = 8
"""The gains of links that move are averaged over so many slots, spread over the run."""


def static_patterns(world: World, drops: range, phases: int) -> Ints:
    """Give [rows, K] the patterns of these drops. K is `phases`, or the run's slots if those are fewer."""
    network, every = world.network, np.ones(len(drops) * len(world.links), bool)
    pairs = network.pairs(world.seed, drops, every, every)
    graph, mixing_in = pairs.graph, pairs.means()
    if not len(graph.rx):
        return np.zeros((graph.rows, 1), np.int64)
    slots = (2 * np.arange(_SAMPLED_SLOTS) + 1) * world.slots // (2 * _SAMPLED_SLOTS)
    mixing = sum(map(mixing_in, slots[1:].tolist()), mixing_in(int(slots[0]))) / _SAMPLED_SLOTS
    fading = np.ones((*mixing.shape[:2], 1))
    if isinstance(network, FadingNetwork) and network.fading:
        keys = randomness.key(world.seed, randomness.Stream.PLANNING, *graph.path_names(drops))
        draws = np.arange(mixing.shape[1] * DRAWS).reshape(-1, DRAWS)
        fading = invented_fading(randomness.uniform(keys[:, None, None], draws))
    everyone = graph.users or Users.of_pairs(len(drops), len(world.links))
    weights, users = world.weighting.base * np.ones(everyone.cell.shape), everyone.of(graph.receivers)
    loads = np.tile(_loads(world.traffic, everyone.per_drop), (len(drops), 1)) if world.traffic else None
    goal = Goal(world.weighting.utility, weights, loads)
    means = Slot(world.links, graph, mixing, weights.ravel()[users])
    return plan_static(means, fading, goal, users, min(phases, world.slots - world.warmup_slots))


def _loads(traffic: Traffic, users: int) -> Floats:
    """Give [users] what the flows that cross each link offer it, in bit/s/Hz."""
    packets = np.repeat(traffic.packets_per_slot, [len(route) for route in traffic.routes])
    return np.bincount(np.concatenate(traffic.routes), packets, users) / traffic.packets_per_rate
