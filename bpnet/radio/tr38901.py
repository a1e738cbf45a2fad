"""The large-scale formulas of 3GPP TR 38.901: line of sight, path loss, walls and the sector antenna.

Lengths are in metres, carriers in GHz and angles in degrees. Arrays broadcast against each other.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bpnet.model.arrays import Floats, Mask

INDOOR_SHADOWING_DB = 7.0
"""For an indoor user of an outdoor station, in sight or not."""
COLUMN_ELEMENTS = 10
USER_HEIGHTS_M = (1.5, 22.5)
_LIGHT_M_PER_NS = 0.2998


@dataclass(frozen=True)
class Path:
    """From a station to a user."""

    ground_m: Floats
    station_m: float
    """The station's height."""
    user_m: Floats
    carrier_ghz: float

    @property
    def slant_m(self) -> Floats:
        return np.hypot(self.ground_m, self.station_m - self.user_m)


class Propagation(ABC):
    shadowing_db: ClassVar[tuple[float, float]]
    """The deviations in sight and out of sight."""
    distances_m: ClassVar[tuple[float, float]] = (10.0, 5000.0)
    """The formulas hold between these distances: along the ground outdoors, and direct in a hall."""
    station_m: ClassVar[float | None] = None
    """An outdoor model holds for stations of this height, and for users within `USER_HEIGHTS_M`."""

    def highest_clutter_m(self, user_m: float) -> float:
        """Give the height that a station must exceed for the breakpoint distance to be positive."""
        return 1.0

    @abstractmethod
    def sight_chance(self, outdoor_m: Floats, user_m: Floats) -> Floats:
        """The probability of a line of sight, for the part of the ground distance that is outdoors."""

    @abstractmethod
    def seen_loss_db(self, path: Path, draw: Floats) -> Floats:
        """In sight. `draw` is uniform on (0, 1), for a model that draws the height of the clutter."""

    @abstractmethod
    def hidden_loss_db(self, path: Path) -> Floats:
        """Out of sight, before it is raised to the loss in sight."""

    def loss_db(self, path: Path, in_sight: Mask, draw: Floats) -> Floats:
        seen = self.seen_loss_db(path, draw)
        return np.where(in_sight, seen, np.maximum(seen, self.hidden_loss_db(path)))


class UrbanMacro(Propagation):
    shadowing_db = (4.0, 6.0)
    station_m = 25.0

    def highest_clutter_m(self, user_m: float) -> float:
        return 12 + 3 * ((user_m - 13.5) // 3) if user_m >= 13.5 else 1.0

    def sight_chance(self, outdoor_m: Floats, user_m: Floats) -> Floats:
        return _street_sight(outdoor_m, 63) * (1 + _high_floor_term(outdoor_m, user_m))

    def seen_loss_db(self, path: Path, draw: Floats) -> Floats:
        # The clutter is 1 m high with probability 1 / (1 + K), and else 12, 15, ... up to 1.5 below the user.
        term = _high_floor_term(path.ground_m, path.user_m)
        beyond = (draw * (1 + term) - 1) / np.where(term > 0, term, 1.0)
        heights = np.floor((path.user_m - 1.5 - 12) / 3) + 1
        clutter_m = np.where((beyond > 0) & (heights > 0), 12 + 3 * np.floor(beyond * heights), 1.0)
        return _two_slopes(path, clutter_m, 28.0, 22.0)

    def hidden_loss_db(self, path: Path) -> Floats:
        return 13.54 + 39.08 * _lg(path.slant_m) + 20 * _lg(path.carrier_ghz) - 0.6 * (path.user_m - 1.5)


class UrbanMicro(Propagation):
    shadowing_db = (4.0, 7.82)
    station_m = 10.0

    def sight_chance(self, outdoor_m: Floats, user_m: Floats) -> Floats:
        return _street_sight(outdoor_m, 36)

    def seen_loss_db(self, path: Path, draw: Floats) -> Floats:
        return _two_slopes(path, 1.0, 32.4, 21.0)

    def hidden_loss_db(self, path: Path) -> Floats:
        return 22.4 + 35.3 * _lg(path.slant_m) + 21.3 * _lg(path.carrier_ghz) - 0.3 * (path.user_m - 1.5)


class OpenOffice(Propagation):
    shadowing_db = (3.0, 8.03)
    distances_m = (1.0, 150.0)

    def sight_chance(self, outdoor_m: Floats, user_m: Floats) -> Floats:
        near = np.exp(-np.maximum(outdoor_m - 5, 0) / 70.8)
        return np.where(outdoor_m <= 49, near, 0.54 * np.exp(-(outdoor_m - 49) / 211.7))

    def seen_loss_db(self, path: Path, draw: Floats) -> Floats:
        return 32.4 + 17.3 * _lg(path.slant_m) + 20 * _lg(path.carrier_ghz)

    def hidden_loss_db(self, path: Path) -> Floats:
        return 17.3 + 38.3 * _lg(path.slant_m) + 24.9 * _lg(path.carrier_ghz)


def wall_loss_db(carrier_ghz: float, coated: Mask, depth_m: Floats, normal: Floats) -> Floats:
    """Into a building of concrete and plain or `coated` glass, and `depth_m` through it."""
    concrete, plain, infrared = (
        10 ** (-(loss_db + per_ghz * carrier_ghz) / 10) for loss_db, per_ghz in ((5, 4), (2, 0.2), (23, 0.3))
    )
    passed = np.where(coated, 0.7 * infrared + 0.3 * concrete, 0.3 * plain + 0.7 * concrete)
    return 5 - 10 * _lg(passed) + 0.5 * depth_m + np.where(coated, 6.5, 4.4) * normal


def antenna_gain_db(zenith: Floats, azimuth: Floats, tilt: float) -> Floats:
    """A column of sector elements half a wavelength apart. `azimuth` is from the way that it faces."""
    azimuth = (azimuth + 180) % 360 - 180
    vertical, horizontal = (np.minimum(12 * (angle / 65) ** 2, 30) for angle in (zenith - 90, azimuth))
    half_step = (np.cos(np.radians(zenith)) - np.cos(np.radians(tilt))) / 2
    column = COLUMN_ELEMENTS * (np.sinc(COLUMN_ELEMENTS * half_step) / np.sinc(half_step)) ** 2
    return 8 - np.minimum(vertical + horizontal, 30) + 10 * _lg(column)


def _lg(value: Floats | float) -> Floats:
    return np.asarray(np.log10(value))


def _street_sight(outdoor_m: Floats, decay_m: float) -> Floats:
    near = 18 / np.maximum(outdoor_m, 18)
    return near + (1 - near) * np.exp(-outdoor_m / decay_m)


def _high_floor_term(ground_m: Floats, user_m: Floats) -> Floats:
    """K, by which users above 13 m see further."""
    term = (np.maximum(user_m - 13, 0) / 10) ** 1.5 * 1.25 * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)
    return np.where(ground_m > 18, term, 0.0)


def _two_slopes(path: Path, clutter_m: Floats | float, at_1m_db: float, near_slope: float) -> Floats:
    """`near_slope` dB a decade up to the breakpoint, and from there 40."""
    break_m = (
        4 * (path.station_m - clutter_m) * (path.user_m - clutter_m) * path.carrier_ghz / _LIGHT_M_PER_NS
    )
    at_break = _lg(np.hypot(break_m, path.station_m - path.user_m))
    far = 40 * _lg(path.slant_m) - (40 - near_slope) * at_break
    by_distance = np.where(path.ground_m <= break_m, near_slope * _lg(path.slant_m), far)
    return at_1m_db + by_distance + 20 * _lg(path.carrier_ghz)
