"""A layout says where links stand and what is lost between them, and so which pairs are near each other."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bpnet.model.arrays import Floats, Ints, Mask

_LIGHT_M_PER_S = 2.998e8
_FREE_SPACE_AT_1M_DB = 38.46
"""At 2 GHz."""
_INDOOR_DB_PER_M = 0.7
"""For the furniture and inner walls of a flat, on top of free space."""
_TGAX_KNEE_M = {"tgax-residential": 5.0, "tgax-enterprise": 10.0}
"""Beyond this distance, the exponent of the loss is 3.5 and no longer 2."""
_SHADOWING_MARGIN = 3.0
"""The search allows for a pair whose shadowing is this many deviations in its favour."""
_FARTHEST_M, _DISTANCES = 1e7, 4000
"""The reach is the first of so many distances, in geometric steps, at which every pair is too weak."""
_TREE_FROM_LINKS = 100
"""In a smaller network, trying every pair is quicker than importing SciPy."""
_BLOCK_NODES = 1000
"""Nodes whose neighbours are held at once, before the weak ones are thrown out."""


@dataclass(frozen=True, kw_only=True)
class Layout(ABC):
    """Positions are in metres, as [..., 2]."""

    links: int
    shadowing_db: float = 0.0
    min_distance_m: float = 1.0

    @abstractmethod
    def place(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The TXs and the RXs of one drop."""

    @abstractmethod
    def distance_loss_db(self, distance_m: Floats) -> Floats:
        """The part of the loss that depends on distance alone. It never falls with distance."""

    def moved(self, tx: Floats, rx: Floats, path_m: Floats) -> tuple[Floats, Floats]:
        """Give the TXs and the RXs after each link has gone its straight path, turning back at its bounds."""
        return tx, rx

    def extra_loss_db(self, tx: Floats, rx: Floats, serving: Mask) -> Floats | float:
        """Walls and antennas."""
        return 0.0

    def least_loss_db(self, distance_m: Floats) -> Floats:
        """A lower bound on a cross pair's mean loss, which limits the search for neighbours."""
        return self.distance_loss_db(distance_m)

    def rise_m(self, tx_link: Ints, rx_link: Ints) -> Floats | float:
        """How far these links' RXs stand above those links' TXs."""
        return 0.0

    def of_one_end(self, end: int) -> "Layout":
        """Give the layout between two TXs (0) or two RXs (1)."""
        return self

    def loss_db(self, tx: Floats, rx: Floats, serving: Mask, rise_m: Floats | float = 0.0) -> Floats:
        distance_m = np.maximum(np.hypot(np.hypot(*(rx - tx).T), rise_m), self.min_distance_m)
        return self.distance_loss_db(distance_m) + self.extra_loss_db(tx, rx, serving)


def _bounced(place: Floats, width: Floats | float) -> Floats:
    """Fold a place on an endless line into the stretch from 0 to `width`, as walls would."""
    return width - np.abs(place % (2 * width) - width)


@dataclass(frozen=True, kw_only=True)
class Apartments(Layout):
    """Square flats in rows of `columns`. Some hold a link, with its TX and RX uniform in the flat."""

    flats: int
    columns: int
    flat_m: float = 10.0
    wall_loss_db: float = 10.0
    most_walls: float = math.inf
    loss: str = "femto"
    carrier_ghz: float = 5.0
    """For the losses of IEEE 802.11 TGax."""

    def place(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        row, column = np.divmod(np.sort(rng.choice(self.flats, self.links, replace=False)), self.columns)
        corner, within = np.stack([column, row], axis=-1), rng.random((2, self.links, 2))
        tx, rx = (corner + within) * self.flat_m
        return tx, rx

    def moved(self, tx: Floats, rx: Floats, path_m: Floats) -> tuple[Floats, Floats]:
        """The RX moves within its flat."""
        corner = rx // self.flat_m * self.flat_m
        return tx, corner + _bounced(rx - corner + path_m, self.flat_m)

    def distance_loss_db(self, distance_m: Floats) -> Floats:
        if self.loss == "femto":
            return _FREE_SPACE_AT_1M_DB + 20 * np.log10(distance_m) + _INDOOR_DB_PER_M * distance_m
        knee_m, at_1m_db = _TGAX_KNEE_M[self.loss], 40.05 + 20 * math.log10(self.carrier_ghz / 2.4)
        near_m, far_m = np.minimum(distance_m, knee_m), np.maximum(distance_m, knee_m)
        return at_1m_db + 20 * np.log10(near_m) + 35 * np.log10(far_m / knee_m)

    def extra_loss_db(self, tx: Floats, rx: Floats, serving: Mask) -> Floats:
        walls = np.abs(tx // self.flat_m - rx // self.flat_m).sum(axis=-1)
        return self.wall_loss_db * np.minimum(walls, self.most_walls)

    def least_loss_db(self, distance_m: Floats) -> Floats:
        walls = np.clip(distance_m / self.flat_m - math.sqrt(2), 0, self.most_walls)
        return self.distance_loss_db(distance_m) + self.wall_loss_db * walls


@dataclass(frozen=True, kw_only=True)
class DeviceToDevice(Layout):
    """TXs uniform in a square, each with its RX nearby, under a two-slope street-level loss."""

    side_m: float = 500.0
    shortest_m: float = 2.0
    longest_m: float = 65.0
    carrier_ghz: float = 2.4
    antenna_height_m: float = 1.5
    serving_gain_db: float = 2.5

    def place(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        tx = rng.uniform(0, self.side_m, (self.links, 2))
        rx, outside = tx.copy(), np.arange(self.links)
        while len(outside):
            length = rng.uniform(self.shortest_m, self.longest_m, (len(outside), 1))
            angle = rng.uniform(0, 2 * np.pi, len(outside))
            rx[outside] = tx[outside] + length * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
            outside = np.flatnonzero(((rx < 0) | (rx > self.side_m)).any(axis=1))
        return tx, rx

    def moved(self, tx: Floats, rx: Floats, path_m: Floats) -> tuple[Floats, Floats]:
        """Both ends move together, and turn back when either meets a side of the square."""
        corner = np.minimum(tx, rx)
        shift = _bounced(corner + path_m, self.side_m - np.abs(tx - rx)) - corner
        return tx + shift, rx + shift

    def distance_loss_db(self, distance_m: Floats) -> Floats:
        wavelength_m = _LIGHT_M_PER_S / (self.carrier_ghz * 1e9)
        # Past the knee the ground's reflection cancels the direct ray, and the exponent goes from 2 to 4.
        knee_m = 4 * self.antenna_height_m**2 / wavelength_m
        least_db = abs(20 * math.log10(wavelength_m**2 / (8 * math.pi * self.antenna_height_m**2)))
        at_knee_db = least_db + 6  # At best the two rays add in phase, which gains 6 dB.
        return at_knee_db + np.where(distance_m <= knee_m, 20, 40) * np.log10(distance_m / knee_m)

    def extra_loss_db(self, tx: Floats, rx: Floats, serving: Mask) -> Floats:
        return np.where(serving, -self.serving_gain_db, 0.0)


@dataclass(frozen=True, kw_only=True)
class Surveyed(Layout):
    """Given positions, [links, 3] if they have heights, under a log-distance law."""

    tx_m: Floats
    rx_m: Floats
    loss_at_1m_db: float
    exponent: float

    def place(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self.tx_m[:, :2], self.rx_m[:, :2]

    def of_one_end(self, end: int) -> Layout:
        places_m = (self.tx_m, self.rx_m)[end]
        return replace(self, tx_m=places_m, rx_m=places_m)

    def rise_m(self, tx_link: Ints, rx_link: Ints) -> Floats | float:
        return self.rx_m[rx_link, 2] - self.tx_m[tx_link, 2] if self.tx_m.shape[1] > 2 else 0.0

    def distance_loss_db(self, distance_m: Floats) -> Floats:
        return self.loss_at_1m_db + 10 * self.exponent * np.log10(distance_m)


def pairs_touching(rx: Mask, tx: Mask, links: int) -> tuple[Ints, Ints]:
    """The rows of every pair within a drop whose RX is in `rx` [rows] or whose TX is in `tx` [rows]."""
    own_rx, own_tx = (np.flatnonzero(each).repeat(links) for each in (rx, tx))
    any_tx, any_rx = (own - own % links + np.arange(len(own)) % links for own in (own_rx, own_tx))
    new = ~rx[any_rx]
    return np.concatenate([own_rx, any_rx[new]]), np.concatenate([any_tx, own_tx[new]])


def nearby_pairs(
    layout: Layout, positions: Floats, least_gain: float, rx: Mask, tx: Mask
) -> Iterator[tuple[Ints, Ints]]:
    """In blocks, those of `pairs_touching` that are serving pairs or may reach `least_gain`."""
    links, reach_m = layout.links, _reach_m(layout, least_gain)
    if reach_m == math.inf or links < _TREE_FROM_LINKS:
        rx_row, tx_row = pairs_touching(rx, tx, links)
        near = (rx_row == tx_row) | (np.hypot(*(positions[1, rx_row] - positions[0, tx_row]).T) <= reach_m)
        yield rx_row[near], tx_row[near]
        return
    yield np.flatnonzero(rx | tx), np.flatnonzero(rx | tx)
    for rows in np.arange(len(rx)).reshape(-1, links):
        for rx_row, tx_row in _within(reach_m, positions[1], rows[rx[rows]], positions[0], rows):
            yield rx_row, tx_row
        for tx_row, rx_row in _within(reach_m, positions[0], rows[tx[rows]], positions[1], rows[~rx[rows]]):
            yield rx_row, tx_row


def _reach_m(layout: Layout, least_gain: float) -> float:
    if least_gain == 0:
        return math.inf
    distances_m = np.geomspace(layout.min_distance_m, _FARTHEST_M, _DISTANCES)
    budget_db = -10 * math.log10(least_gain) + _SHADOWING_MARGIN * layout.shadowing_db
    return distances_m[
        min(int(np.searchsorted(layout.least_loss_db(distances_m), budget_db)), _DISTANCES - 1)
    ]


def _within(
    reach_m: float, own_m: Floats, own: Ints, far_m: Floats, far: Ints
) -> Iterator[tuple[Ints, Ints]]:
    """Blocks of pairs of an `own` row and another, `far` row."""
    from scipy.spatial import KDTree

    if not (len(own) and len(far)):
        return
    tree = KDTree(far_m[far])
    for first in range(0, len(own), _BLOCK_NODES):
        block = own[first : first + _BLOCK_NODES]
        near = KDTree(own_m[block]).sparse_distance_matrix(tree, reach_m, output_type="ndarray")
        own_row, far_row = block[near["i"]], far[near["j"]]
        yield own_row[own_row != far_row], far_row[own_row != far_row]
