"""The gains that a run of a scenario meets, as dense arrays."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from bpnet.errors import Caution, InputError
from bpnet.model.arrays import Floats, Ints, apply
from bpnet.model.candidates import Beams
from bpnet.model.graph import Graph, Users
from bpnet.model.links import Links
from bpnet.radio.cells import CellNetwork
from bpnet.radio.networks import RadioNetwork
from bpnet.radio.peers import peers_of
from bpnet.radio.world import World
from bpnet.scenario.gain_source import with_peer_gains
from bpnet.scenario.loading import ScenarioSource, Study, load_study

MOST_BYTES = 2 * 10**9
_PAIRS_AT_ONCE = 200_000


@dataclass(frozen=True, repr=False)
class StudyGains:
    """Gains are linear power gains, and zero for a pair that the scenario's cut-off leaves unscored.

    In cells, `rx` counts users and `tx` cells.
    """

    mean: Floats
    """[drops, rx, tx] before fading."""
    slots: Floats
    """[drops, slots, rx, tx], with a last axis for bands if there are several, or for the TX's beams."""
    noise_w: float
    """Of the whole band. Subbands share it evenly."""
    power_w: Floats
    """[tx] the largest power, over all bands."""
    candidates_w: Floats
    """[tx, C, bands] the power that each candidate sends in each band."""
    between_txs: Floats | None = None
    """[drops, tx, tx] before fading, for pairs with positions or a node-by-node file. It is symmetric."""
    between_rxs: Floats | None = None
    """[drops, rx, rx] likewise."""

    def arrays(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if each is not None}

    def __repr__(self) -> str:
        shapes = (f"{name} {list(np.shape(each))}" for name, each in self.arrays().items())
        return f"StudyGains({', '.join(shapes)})"


def gains_of(source: ScenarioSource, overrides: Mapping[str, Any] | None) -> StudyGains:
    # The gains are the same for every scheme, so none of the scenario's own need load or fit.
    study = load_study(source, {**(overrides or {}), "schemes": {"reuse-1": {}}})
    for caution in (note for note in study.notes if isinstance(note, Caution)):
        logging.getLogger("bpnet").warning("%s", caution)
    world, links, drops = study.world, study.world.links, study.scenario.drop_range
    if not isinstance(network := world.network, RadioNetwork | CellNetwork):
        raise InputError("A problem of your own has a mixing in place of gains. Take it from the problem.")
    beams = isinstance(network.family, Beams)
    last = links.candidates.shape[1] if beams else len(links.objective.noise)
    receivers = network.users_a_drop if isinstance(network, CellNetwork) else len(links)
    shape = (len(drops), world.slots, receivers, len(links), last)
    _refuse_too_large(shape)
    mean, slots = np.zeros((len(drops), *shape[2:4])), np.zeros(shape)
    at_once = max(_PAIRS_AT_ONCE // (receivers * len(links)), 1)
    for first in range(0, len(drops), at_once):
        part = slice(first, first + at_once)
        if isinstance(network, CellNetwork):
            _fill_cells(world, network, drops[part], mean[part], slots[part])
        else:
            _fill(world, network, drops[part], mean[part], slots[part])
    powers_w = links.power_w(links.candidates)
    return StudyGains(
        mean,
        slots if beams or last > 1 else slots[..., 0],
        float(links.objective.noise.sum()),
        powers_w.max(axis=1),
        powers_w[..., None] if beams else links.candidates,
        *_between_peers(study),
    )


def _between_peers(study: Study) -> list[Floats]:
    try:
        world, drops = with_peer_gains(study.scenario, study.world, []), study.scenario.drop_range
    except InputError:  # The file does not hold them.
        return []
    if not isinstance(network := world.network, RadioNetwork):
        return []
    links = len(world.links)
    between, at_once = np.zeros((2, len(drops), links, links)), max(_PAIRS_AT_ONCE // links**2, 1)
    for end, first in product((0, 1), range(0, len(drops), at_once)):
        graph, mean, *_ = peers_of(
            replace(network, fading=None), world.seed, drops[first : first + at_once], end
        )
        between[end, first + graph.rx // links, graph.rx % links, graph.tx % links] = mean
    return list(between + between.swapaxes(2, 3))


def _fill(world: World, network: RadioNetwork, drops: range, mean: Floats, slots: Floats) -> None:
    links, every = len(world.links), np.ones(len(drops) * len(world.links), bool)
    pairs = network.pairs(world.seed, drops, every, every)
    drop, rx, tx = pairs.graph.rx // links, pairs.graph.rx % links, pairs.graph.tx % links
    mean[drop, rx, tx] = network.mean_gains(world.seed, drops, pairs.positions, every, every)[1]
    mixings, beams = pairs.mixings(0), isinstance(network.family, Beams)
    for slot in range(world.slots):
        mixing = mixings(slot)
        slots[drop, slot, rx, tx] = _by_beam(world.links, mixing, tx) if beams else mixing.diagonal(0, 1, 2)


def _fill_cells(world: World, network: CellNetwork, drops: range, mean: Floats, slots: Floats) -> None:
    """A station without users never radiates, but its gains are given too."""
    mean[:] = [network.scored_gains(world.seed, drop) for drop in drops]
    count, users, cells = mean.shape
    # Fading goes by the user and the station alone, so one cell may as well hold every user.
    rows = np.arange(count * cells)
    graph = Graph(count, cells, rows - rows % cells, rows, Users(np.zeros((count, users), np.int64), cells))
    gain = mean.swapaxes(1, 2).ravel()
    mixings = network.mixings(graph, lambda slot: (gain, None), world.seed, drops, 0)
    for slot in range(world.slots):
        slots[:, slot] = mixings(slot).diagonal(0, 1, 2).reshape(count, cells, users, -1).swapaxes(1, 2)


def _by_beam(links: Links, mixing: Floats, tx: Ints) -> Floats:
    """[pairs, C] the received power over the transmitted. Rounding can make that of a null negative."""
    sent_w = links.power_w(links.candidates)[tx]
    received_w = np.maximum(apply(mixing[:, None], links.candidates[tx])[..., 0], 0.0)
    return received_w / np.where(sent_w > 0, sent_w, 1.0)


def _refuse_too_large(shape: tuple[int, ...]) -> None:
    drops, slots, rx, tx, last = shape
    size = 8 * (math.prod(shape) + drops * rx * tx)
    if size <= MOST_BYTES:
        return
    fitting = MOST_BYTES * drops // size
    cure = f"Set drops to at most {fitting:,}, and take the rest in parts with first_drop."
    if not fitting:
        cure = "Even one drop is too much: use fewer slots or links."
    raise InputError(
        f"The gains of {drops:,} drop(s) of {slots:,} slot(s), with {rx:,} x {tx:,} pairs"
        f"{f' of {last} gains each' if last > 1 else ''}, take {size / 1e9:,.1f} GB, and the limit is "
        f"{MOST_BYTES / 1e9:g} GB. {cure}"
    )
