"""A network of cells: each user joins the station that it receives most strongly, without fading."""

from dataclasses import dataclass

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask
from bpnet.model.graph import UNREACHED, Graph, Users, starts
from bpnet.radio.deployments import SECTORS, Deployment
from bpnet.radio.networks import FadingNetwork, Pairs


@dataclass(frozen=True, kw_only=True)
class CellNetwork(FadingNetwork[Deployment]):
    """A station counts for a cell if it passes a cut-off at any of the cell's users.

    A cell without users never radiates, so it has no pairs at all.
    """

    power_w: Floats
    """[cells] each station's largest."""
    bias: Floats | float = 1.0
    """[cells] what a station's power counts for when users choose their station."""

    @property
    def users_a_drop(self) -> int:
        return self.source.users if isinstance(self.source, Deployment) else self.source.shape[1]

    def gains(self, seed: int, drop: int) -> Floats:
        """[users, cells] before fading."""
        source = self.source
        return source.gains(seed, drop) if isinstance(source, Deployment) else source[drop % len(source)]

    def scored_gains(self, seed: int, drop: int) -> Floats:
        """`gains`, with 0 where the cut-off leaves a station that has users out of a user's rate."""
        gains, every = self.gains(seed, drop), np.ones(len(self.power_w), bool)
        cell, rx, tx, *_ = self._in_drop(gains, every, every)
        kept = np.tile(~np.isin(range(len(every)), cell), (len(every), 1))
        kept[rx, tx] = True
        return gains * kept[cell]

    def positions(self, seed: int, drops: range) -> Floats | None:
        """A cell's RX speaks from its station."""
        if not isinstance(self.source, Deployment):
            return None
        stations = self.source.sites.repeat(SECTORS)
        return np.tile(np.stack([stations.real, stations.imag], axis=-1), (2, len(drops), 1))

    def users(self, seed: int, drops: range) -> Users:
        return Users(np.stack([self._attach(self.gains(seed, drop)) for drop in drops]), len(self.power_w))

    def pairs(self, seed: int, drops: range, rx: Mask, tx: Mask) -> Pairs:
        links = len(self.power_w)
        masks = zip(drops, rx.reshape(-1, links), tx.reshape(-1, links), strict=True)
        found = [self._in_drop(self.gains(seed, drop), *own) for drop, *own in masks]
        cell, rx_link, tx_link, is_edge, gain = (np.concatenate(each) for each in zip(*found, strict=True))
        first_row = np.repeat(np.arange(len(drops)) * links, [len(each[1]) for each in found])
        users = Users(cell.reshape(len(drops), -1), links)
        graph = Graph(len(drops), links, first_row + rx_link, first_row + tx_link, users)
        return self._still_pairs(graph, is_edge, self.positions(seed, drops), gain, None, seed, drops)

    def _attach(self, gains: Floats) -> Ints:
        return np.where(gains.any(axis=1), (gains * self.power_w * self.bias).argmax(axis=1), UNREACHED)

    def _in_drop(self, gains: Floats, rx: Mask, tx: Mask) -> tuple[Ints, Ints, Ints, Mask, Floats]:
        """Each user's cell; each pair's RX, its TX and whether it is an edge; and each path's gain."""
        cell, links = self._attach(gains), gains.shape[1]
        users = Users(cell[None], links)
        busy, loudest = np.flatnonzero(users.counts), np.zeros((links, links))
        loudest[busy] = np.maximum.reduceat(gains[users.of(busy)], starts(users.counts[busy]))
        heard = (loudest > 0) & (users.counts > 0)
        is_edge = heard & ((loudest >= self.edge_gain) | np.eye(links, dtype=bool))
        kept = (is_edge & (rx[:, None] | tx)) | (heard & rx[:, None] & (loudest >= self.scored_gain))
        graph, _ = Graph.sorted(1, links, *np.nonzero(kept))
        paths = gains[users.of(graph.rx), graph.tx.repeat(users.counts[graph.rx])]
        return cell, graph.rx, graph.tx, is_edge[graph.rx, graph.tx], paths
