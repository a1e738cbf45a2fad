"""From a valid scenario of cells to the source of its mean gains, and what cells cannot be combined with."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bpnet.errors import Caution, InputError
from bpnet.files.gain_format import MAX_GAINS
from bpnet.files.gains import GainFormat, read_users_by_stations
from bpnet.radio import tr38901
from bpnet.radio.deployments import DEEPEST_INDOORS_M, Deployment, Hall, Hexagons
from bpnet.scenario import schema
from bpnet.scenario.cell_defaults import NETWORK
from bpnet.scenario.gain_source import FileGains, file_gains

_MODEL_KEYS = {"model", *NETWORK["umi"]}
_READER_KEYS = (
    set(schema.Cells.model_fields) - _MODEL_KEYS - {"kind", "file", "bias_db", *schema.Sparse.model_fields}
)


def cell_source(
    scenario: schema.Scenario, section: schema.Cells, notes: list[str], settled: dict[str, Any]
) -> Deployment | FileGains:
    """A deployment, or the gains [instance, user, station] of a file."""
    _refuse_unfit(scenario)
    given = section.model_dump(exclude_none=True)
    used = _READER_KEYS if section.file is not None else {"model", *NETWORK[given["model"]]}
    if unused := [f"network.{key}" for key in given if key in (_MODEL_KEYS | _READER_KEYS) - used]:
        source = "network.file" if section.file is not None else f'network.model = "{section.model}"'
        notes.append(Caution(f"With {source}, these have no effect: {', '.join(unused)}. Leave them out."))
    settings = {key: value for key, value in given.items() if key in used - {"model"}}
    if section.file is not None:
        return _read(Path(section.file), GainFormat(**settings), scenario, notes, settled)
    deployment: Deployment
    if section.model == "inh":
        deployment = Hall(propagation=tr38901.OpenOffice(), **settings)
    else:
        propagation = tr38901.UrbanMacro() if section.model == "uma" else tr38901.UrbanMicro()
        deployment = Hexagons(propagation=propagation, **settings)
        least_m = 2 * (deployment.min_distance_m + DEEPEST_INDOORS_M * (deployment.indoor_share > 0))
        if deployment.spacing_m < least_m:
            raise InputError(
                f"network.spacing_m leaves users no room to keep network.min_distance_m from their site. "
                f"Make it at least {least_m:g}."
            )
    if deployment.users * deployment.cells > MAX_GAINS:
        raise InputError(
            f"{deployment.users:,} users and {deployment.cells:,} cells make more than {MAX_GAINS:,} gains "
            "in a drop. Lower network.rings or network.users_per_cell."
        )
    _refuse_breakdown(deployment)
    notes += map(Caution, _doubts(deployment))
    return deployment


def _refuse_breakdown(deployment: Deployment) -> None:
    """Stop where a formula of TR 38.901 would give gains that no path has."""
    model, station_m, heights_m = (
        deployment.propagation,
        deployment.station_height_m,
        deployment.user_heights_m,
    )
    if (clutter_m := model.highest_clutter_m(heights_m[-1])) >= station_m:
        raise InputError(
            f"TR 38.901's path loss breaks down for users {_highest(deployment)}. It puts clutter of up to "
            f"{clutter_m:g} m around them, and a station that is no higher gets gains above those of free "
            f"space. Raise network.station_height_m above {clutter_m:g}, or lower network.user_height_m"
            f"{' or set network.indoor_share = 0' * (len(heights_m) > 1)}."
        )
    nearest = tr38901.Path(
        np.array(deployment.ground_range_m[0]), station_m, heights_m, deployment.carrier_ghz
    )
    if nearest.slant_m.min() < 0.3 / deployment.carrier_ghz:
        raise InputError(
            "TR 38.901's path loss breaks down within a wavelength of a station, and users can come that "
            "near. Keep network.station_height_m at least 1 m from network.user_height_m"
            f"{', or raise network.min_distance_m' * isinstance(deployment, Hexagons)}."
        )


def _doubts(deployment: Deployment) -> Iterator[str]:
    """Describe each setting that is outside the ranges of TR 38.901's Table 7.4.1-1, or is likely a slip."""
    model, station_m, heights_m = (
        deployment.propagation,
        deployment.station_height_m,
        deployment.user_heights_m,
    )
    (nearest_m, farthest_m), (least_m, most_m) = deployment.ground_range_m, model.distances_m
    too_near, too_far = "Raise network.min_distance_m", "Lower network.spacing_m or network.rings"
    if isinstance(deployment, Hall):
        nearest_m = abs(station_m - deployment.user_height_m)
        farthest_m = math.hypot(farthest_m, nearest_m)
        too_near, too_far = "Move network.station_height_m away from the users", "Lower network.spacing_m"
    else:
        lowest_m, highest_m = tr38901.USER_HEIGHTS_M
        covered = f"users from {lowest_m:g} to {highest_m:g} m high"
        if heights_m[0] < lowest_m:
            yield _outside(f"Users are {heights_m[0]:g} m high", covered, "Raise network.user_height_m")
        if heights_m[-1] > highest_m:
            yield _outside(f"Users are {_highest(deployment)}", covered, "Lower network.user_height_m")
        if station_m != model.station_m:
            covered = f"stations {model.station_m:g} m high"
            yield _outside(
                f"Stations are {station_m:g} m high", covered, "Leave out network.station_height_m"
            )
    covered = f"distances from {least_m:g} to {most_m:,g} m"
    if nearest_m < least_m:
        yield _outside(f"Users can be {nearest_m:g} m from a station", covered, too_near)
    if farthest_m > most_m:
        yield _outside(f"Users can be {farthest_m:,.0f} m from a station", covered, too_far)
    if (tilt := deployment.tilt_degrees) < 90:
        yield (
            f"network.tilt_degrees = {tilt:g} aims the antennas {90 - tilt:g} degrees above the horizon, as "
            f"it counts from the zenith. For a downtilt of {min(tilt, 90 - tilt):g} degrees, set it to "
            f"{90 + min(tilt, 90 - tilt):g}."
        )


def _outside(fact: str, covered: str, cure: str) -> str:
    return (
        f"{fact}, but this model of TR 38.901 covers only {covered}, so the gains are extrapolated. "
        f"{cure} to stay within the model."
    )


def _highest(deployment: Deployment) -> str:
    heights_m = deployment.user_heights_m
    return f"{heights_m[-1]:g} m high{' on the top floor' * (len(heights_m) > 1)}"


def _read(
    path: Path, form: GainFormat, scenario: schema.Scenario, notes: list[str], settled: dict[str, Any]
) -> FileGains:
    gains = file_gains(read_users_by_stations, path, form, scenario, notes, settled)
    for instance in np.flatnonzero(~gains.mean.any(axis=(1, 2)))[:1]:
        raise InputError(
            f"{path}: no station reaches any user in instance {instance}. Every gain there is 0."
        )
    return gains


def _refuse_unfit(scenario: schema.Scenario) -> None:
    if isinstance(scenario.candidates, schema.Beams):
        raise InputError(
            "Cells agree on powers, not on beams, which belong to single users. "
            'Set candidates.kind = "levels" or "subbands".'
        )
    if scenario.utility.over_time == "fixed" and scenario.utility.kind != "sum-rate":
        raise InputError(
            f'A cell serves one user in each slot and band, so kind = "{scenario.utility.kind}" can hold '
            'only over time. Set utility.over_time = "marginal".'
        )
    if scenario.traffic and scenario.traffic.routes:
        raise InputError("In cells, each user has one flow, from its station. Leave out traffic.routes.")
