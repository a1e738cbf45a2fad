"""TR 38.901's deployments: sites of three cells, users among them, and the mean gains in between.

A place is the complex number x + iy, in metres. Cell `3 s + k` is sector `k` of site `s`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bpnet import randomness
from bpnet.model.arrays import Complexes, Floats, Mask
from bpnet.radio import tr38901
from bpnet.randomness import Stream

FACING_DEGREES = np.array([30.0, 150.0, 270.0])
SECTORS = len(FACING_DEGREES)
DEEPEST_INDOORS_M = 25.0
_FLOOR_M, _MOST_FLOORS = 3.0, 8
_SIXTHS = np.exp(1j * np.pi / 3 * np.arange(6))


class Crowd(NamedTuple):
    """The users of one drop."""

    place: Complexes
    height_m: Floats
    indoors: Mask
    depth_m: Floats
    """How far inside its building each one is, or 0."""
    wall_loss_db: Floats


@dataclass(frozen=True, kw_only=True)
class Deployment(ABC):
    propagation: tr38901.Propagation
    users_per_cell: float
    carrier_ghz: float
    spacing_m: float
    station_height_m: float
    user_height_m: float
    tilt_degrees: float

    @property
    @abstractmethod
    def sites(self) -> Complexes: ...

    @abstractmethod
    def crowd(self, seed: int, drop: int) -> Crowd: ...

    @property
    @abstractmethod
    def ground_range_m(self) -> tuple[float, float]:
        """Give the least and the greatest distance along the ground from a site to a user."""

    @property
    def user_heights_m(self) -> Floats:
        """Give every height that a user can have, in rising order."""
        return np.array([self.user_height_m])

    def offsets(self, places: Complexes) -> Complexes:
        """[users, sites] from each site to each user."""
        return places[:, None] - self.sites

    @property
    def cells(self) -> int:
        return SECTORS * len(self.sites)

    @property
    def users(self) -> int:
        return max(round(self.users_per_cell * self.cells), 1)

    def gains(self, seed: int, drop: int) -> Floats:
        """[users, cells] linear, with the antennas and without fading. A site's cells share their path."""
        crowd, model = self.crowd(seed, drop), self.propagation
        offsets, height_m = self.offsets(crowd.place), crowd.height_m[:, None]
        path = tr38901.Path(np.abs(offsets), self.station_height_m, height_m, self.carrier_ghz)
        rng = randomness.generator(seed, Stream.SHADOWING, drop)
        sight_draw, clutter_draw = rng.random((2, *offsets.shape))
        in_sight = sight_draw < model.sight_chance(path.ground_m - crowd.depth_m[:, None], height_m)
        deviation_db = np.where(in_sight, *model.shadowing_db)
        deviation_db[crowd.indoors] = tr38901.INDOOR_SHADOWING_DB
        loss_db = model.loss_db(path, in_sight, clutter_draw) + crowd.wall_loss_db[:, None]
        loss_db += deviation_db * rng.standard_normal(offsets.shape)
        zenith = np.degrees(np.arctan2(path.ground_m, height_m - self.station_height_m))
        azimuth = np.angle(offsets, deg=True)[..., None] - FACING_DEGREES
        gain_db = tr38901.antenna_gain_db(zenith[..., None], azimuth, self.tilt_degrees) - loss_db[..., None]
        return 10 ** (gain_db.reshape(self.users, self.cells) / 10)


@dataclass(frozen=True, kw_only=True)
class Hexagons(Deployment):
    """Rings of sites around a first one. The plane is tiled with copies of them, so no cell is at an edge."""

    rings: int
    indoor_share: float
    min_distance_m: float

    @cached_property
    def sites(self) -> Complexes:
        """Ring by ring, each anticlockwise from the east."""
        steps = [
            ring * _SIXTHS[side] + along * _SIXTHS[(side + 2) % 6]
            for ring in range(1, self.rings + 1)
            for side in range(6)
            for along in range(ring)
        ]
        return self.spacing_m * np.array([0j, *steps])

    @property
    def ground_range_m(self) -> tuple[float, float]:
        return self.min_distance_m, self.spacing_m * (len(self.sites) / 3) ** 0.5

    @property
    def user_heights_m(self) -> Floats:
        return self.user_height_m + _FLOOR_M * np.arange(_MOST_FLOORS if self.indoor_share else 1)

    def offsets(self, places: Complexes) -> Complexes:
        """From the nearest of the seven copies of each site."""
        nearest = direct = super().offsets(places)
        for shift in self.spacing_m * (self.rings + 1 + self.rings * _SIXTHS[1]) * _SIXTHS:
            nearest = np.where(np.abs(direct - shift) < np.abs(nearest), direct - shift, nearest)
        return nearest

    def crowd(self, seed: int, drop: int) -> Crowd:
        rng, users = randomness.generator(seed, Stream.LAYOUT, drop), self.users
        indoors, coated = rng.random((2, users)) < [[self.indoor_share], [0.5]]
        depth_m = indoors * rng.uniform(0, DEEPEST_INDOORS_M, (2, users)).min(axis=0)
        floor = indoors * rng.integers(rng.integers(4, _MOST_FLOORS + 1, users))
        walls_db = tr38901.wall_loss_db(self.carrier_ghz, coated, depth_m, rng.standard_normal(users))
        offset, too_near = np.zeros(users, complex), np.arange(users)
        while len(too_near):
            # A hexagon is three rhombi, each spanned by two of its corners.
            corner = np.exp(1j * np.radians(rng.choice(FACING_DEGREES, len(too_near))))
            along, across = rng.random((2, len(too_near)))
            offset[too_near] = self.spacing_m / np.sqrt(3) * corner * (along + across * _SIXTHS[2])
            too_near = np.flatnonzero(np.abs(offset) - depth_m < self.min_distance_m)
        place = rng.choice(self.sites, users) + offset
        return Crowd(place, self.user_height_m + _FLOOR_M * floor, indoors, depth_m, indoors * walls_db)


@dataclass(frozen=True, kw_only=True)
class Hall(Deployment):
    """Two rows of six sites on the ceiling of a hall without walls, 6 by 2.5 spacings large."""

    @cached_property
    def sites(self) -> Complexes:
        return self.spacing_m * (np.arange(-2.5, 3) + np.array([[-0.5j], [0.5j]])).ravel()

    @property
    def ground_range_m(self) -> tuple[float, float]:
        return 0.0, self.spacing_m * abs(5.5 + 1.75j)

    def crowd(self, seed: int, drop: int) -> Crowd:
        x, y = randomness.generator(seed, Stream.LAYOUT, drop).uniform(-0.5, 0.5, (2, self.users))
        nothing = np.zeros(self.users)
        place = self.spacing_m * (6 * x + 2.5j * y)
        return Crowd(place, nothing + self.user_height_m, nothing > 0, nothing, nothing)
