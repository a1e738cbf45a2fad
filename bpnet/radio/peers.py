"""On the air, two TXs hear each other, and so do two RXs. Such a pair has one gain, for both directions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bpnet.model.arrays import Floats, Mask
from bpnet.model.graph import Graph
from bpnet.radio.layouts import Layout
from bpnet.radio.motion import Motion, peer_seed
from bpnet.radio.networks import Mixings, PathsIn, RadioNetwork


class Peers(NamedTuple):
    """The pairs of two TXs, or of two RXs, that count as interference."""

    graph: Graph
    """It holds each pair once, with the higher row as `rx`."""
    mean: Floats
    is_edge: Mask
    mixings: Mixings


def peers_of(network: RadioNetwork, seed: int, drops: range, end: int) -> Peers:
    """Give the pairs of TXs (0) or of RXs (1). A pair passes a cut-off if either direction does."""
    layout, positions, own_seed = network.source, network.positions(seed, drops), peer_seed(seed, end)
    own = (
        replace(network, source=layout.of_one_end(end)) if isinstance(layout, Layout) else network.peers[end]
    )
    every = np.ones(len(drops) * network.links, bool)
    least = float(np.min(network.scored_gain))
    graph, mean, _ = replace(own, edge_gain=least, scored_gain=least).mean_gains(
        own_seed, drops, None if positions is None else positions[[end, end]], every, every
    )

    def passing(cut_off: Floats | float) -> Mask:
        by_row = np.tile(np.broadcast_to(cut_off, network.links), len(drops))
        return mean >= np.minimum(by_row[graph.rx], by_row[graph.tx])

    kept = (graph.rx > graph.tx) & passing(network.scored_gain)
    graph, mean, is_edge = graph.only(kept), mean[kept], passing(network.edge_gain)[kept]
    paths: PathsIn = lambda slot: (mean, None)  # noqa: E731
    if network.step_m and isinstance(layout, Layout) and positions is not None:
        paths = Motion(layout, network.step_m, graph, positions, seed, drops, end)
    return Peers(graph, mean, is_edge, own.mixings(graph, paths, own_seed, drops, 0))
