"""`sweep.json`: at which point each scheme is played, and whether a folder holds this very sweep."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from bpnet.emulator.scheme import Scheme
from bpnet.errors import Flag, InputError, check_format
from bpnet.results.reading.sweep import FORMAT
from bpnet.results.storage import read_json, reading, write_json
from bpnet.results.writing.folder import SWEEP, is_empty, refuse_changes
from bpnet.scenario.loading import Study
from bpnet.study import grid

_FIRST_KEYS = """
    airtime allow_off alpha antenna_height_m antennas arrival_mbps average_step bands bandwidth_mhz
    beams beta burst_rounds candidates cap_bps_per_hz carrier_ghz channel codebook_file columns
    control_mbps cut_off delay_probability delay_rounds drops edges_below_noise_db exponent fading
    fading_correlation file first first_average_bps_per_hz first_drop flat_m flats_per_link format
    gain_error_db gain_lag_slots gap_db header_bytes kind levels links longest_m loss loss_at_1m_db
    min_distance_m network noise_dbm noise_dbm_per_hz noise_figure_db outages over_time packet_bytes
    pairs power_dbm precision_bits price_per_w radio range_m rate routes rows schemes
    scoring_below_noise_db seed serving_gain_db shadowing_db shared_budget shortest_m side_m silent_rx
    silent_tx slot_ms slots sounding_dbm stack table_file title trace traffic unit utility variable
    wall_loss_db walls weights where
""".split()  # noqa: SIM905
"""Those of the first release. Others count only where they are set, so that its sweeps can be resumed."""


def run_name(point: int) -> str:
    return f"runs/{point}"


def inputs_of(study: Study) -> dict[str, str]:
    """For each scheme, a hash of everything that its results can depend on."""

    def of(scheme: Scheme) -> str:
        shared = _settings(study.scenario.of_scheme(scheme.name))
        channel, _ = shared.pop("channel"), shared.pop("schemes")
        if not scheme.rounds:
            # There are no frames for the control channel to harm or hold up.
            channel = {key: channel[key] for key in ("gain_error_db", "gain_lag_slots") if scheme.protocol}
        own = study.scenario.schemes[scheme.name], study.code_hashes.get(scheme.name)
        return hashlib.sha256(
            json.dumps([shared, study.input_hashes, channel, own], sort_keys=True).encode()
        ).hexdigest()

    return {scheme.name: of(scheme) for scheme in study.schemes}


def _settings(section: BaseModel) -> dict[str, Any]:
    settings = section.model_dump()
    for key, field in type(section).model_fields.items():
        value = getattr(section, key)
        if key not in _FIRST_KEYS and value == field.get_default(call_default_factory=True):
            del settings[key]
        elif isinstance(value, BaseModel):
            settings[key] = _settings(value)
    return settings


def plan_of(
    names: list[str], points: list[tuple[Any, ...]], inputs: list[dict[str, str]], places: list[str]
) -> dict[str, Any]:
    runs: dict[tuple[str, str], str] = {}
    planned = []
    for index, (point, hashes) in enumerate(zip(points, inputs, strict=True)):
        if (twin := inputs.index(hashes)) < index:
            raise InputError(
                f"{places[twin]} and {places[index]} would play just the same. Give distinct values, of "
                "keys that matter to the schemes that run."
            )
        where = {name: runs.setdefault((name, each), run_name(index)) for name, each in hashes.items()}
        planned.append({"values": list(map(grid.label, point)), "runs": where, "inputs": hashes})
    return {"format": FORMAT, "axes": names, "points": planned}


def prepare_sweep(folder: Path, plan: dict[str, Any]) -> None:
    """Start the locked folder, or check that it holds this very sweep."""
    if is_empty(folder):
        write_json(folder / SWEEP.mark, plan)
    parts: dict[str, Callable[[Any], Any]] = {
        str(Flag.VARY): lambda each: (each["axes"], [point["values"] for point in each["points"]]),
        "the list of schemes": lambda each: [list(point["runs"]) for point in each["points"]],
        f"the scenario, {Flag.SET} or a file that they name": lambda each: each["points"],
    }
    cure = f"So {folder} holds no sweep that can be resumed. Give another {Flag.OUT}."
    with reading(folder / SWEEP.mark, cure) as path:
        began = read_json(path)
        check_format(path, began["format"], FORMAT)
        refuse_changes(folder, SWEEP, [name for name, part in parts.items() if part(began) != part(plan)][:1])


def only(study: Study, names: list[str]) -> Study:
    return replace(
        study,
        scenario=study.scenario.model_copy(update={"schemes": {n: study.scenario.schemes[n] for n in names}}),
        schemes=[scheme for scheme in study.schemes if scheme.name in names],
        code_hashes={name: each for name, each in study.code_hashes.items() if name in names},
    )
