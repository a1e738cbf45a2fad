"""The plan of a sweep, which is `sweep.json`, gives its grid and the point at which each scheme is played."""

import hashlib
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice, product
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from bpnet.emulator.scheme import Scheme
from bpnet.errors import Flag, InputError, check_format, shown
from bpnet.node.protocol import Protocol
from bpnet.results.reading.sweep import FORMAT
from bpnet.results.storage import read_json, reading, write_json
from bpnet.results.writing.folder import SWEEP, is_empty, refuse_changes
from bpnet.scenario.bounds import bounded
from bpnet.scenario.input_files import Move, move_paths
from bpnet.scenario.loading import Study, plain
from bpnet.scenario.overrides import key_path, parse_value
from bpnet.scenario.plugins import default_name
from bpnet.scenario.schema import Cells, Channel, DeviceToDevice, Utility

MOST_POINTS = 1000
MOST_KEYS = 1000
"""Every pair of varied keys is compared."""

# A quotation mark opens a text only where a value or a key's part starts, so "Ann's" needs no care.
_PIECES = re.compile(r"""(?:^|(?<=[\s,.=\[{]))(?:"(?:\\.|[^"\\])*"|'[^']*')|.""", re.DOTALL)
_OF_GAINS = ("gain_error_db", "gain_lag_slots", "tx_cross_gains")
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
_FIRST_SECTIONS: dict[str, Any] = {
    "over_time": Utility,
    "loss": Channel,
    "carrier_ghz": (DeviceToDevice, Cells),
}
"""Other sections gained keys of these names later."""


@dataclass(frozen=True)
class Axis:
    keys: tuple[str, ...]
    """Dotted keys that take each value together."""
    values: tuple[Any, ...]

    @property
    def name(self) -> str:
        return ",".join(self.keys)


def parse_axis(text: str) -> Axis:
    """`KEY=A,B,C`, or `KEY,KEY=A,B,C`. Commas inside brackets or quotes belong to the value."""
    found = re.fullmatch(r'((?:"[^"]*"|[^="])+)=(.*)', text, re.DOTALL)
    keys, values = (_split(found[1]), _split(found[2])) if found else ([], [])
    if not (keys and values and all(keys) and all(values)):
        raise InputError(
            f"--vary {text}: write it as KEY=A,B,C, with every bracket closed and no empty value."
        )
    return Axis(tuple(keys), tuple(parse_value(value, f"--vary {keys[0]}") for value in values))


def axes_of(vary: object) -> list[Axis]:
    """From Python: a dict of values by key, or by a tuple of keys that move as one."""
    if isinstance(vary, list) and all(isinstance(each, Axis) for each in vary):
        return vary
    if not (isinstance(vary, Mapping) and vary):
        raise InputError(
            f'vary takes keys with values, as in {{"channel.loss": [0, 0.1]}}, not {shown(vary)}.'
        )
    axes = []
    for key, given in vary.items():
        keys = _split(key) if isinstance(key, str) else key if isinstance(key, tuple) else ()
        if not (keys and all(isinstance(each, str) and each for each in keys)):
            raise InputError(f'vary: {shown(key)} is not a dotted key, such as "channel.loss".')
        listed = np.iterable(given) and not isinstance(given, str | bytes | Mapping)
        values = list(islice(given, MOST_POINTS + 1)) if listed else []
        if not 0 < len(values) <= MOST_POINTS:
            raise InputError(f"vary: {key} takes a list of 1 to {MOST_POINTS:,} values, not {shown(given)}.")
        axes.append(Axis(tuple(keys), tuple(plain(bounded(values, f"vary: {key}")))))
    return axes


def _split(text: str) -> list[str]:
    """The parts between the outermost commas, or none if the brackets do not balance."""
    parts, depth = [""], 0
    for piece in _PIECES.findall(text):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return [] if depth else [part.strip() for part in parts]


def label(value: Any) -> int | float | str:
    """A value as it stands in tables and plots: a finite number, or text."""
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if isinstance(value, Protocol):
        return default_name(value)
    return value if type(value) in (int, float, str) else json.dumps(value, ensure_ascii=False, default=str)


def grid_points(axes: Sequence[Axis], fixed: Iterable[str]) -> list[tuple[Any, ...]]:
    """Every combination of values, the last axis changing fastest. `fixed` are the keys of `--set`."""
    if not axes:
        raise InputError("There is nothing to vary. Add, for example: --vary channel.loss=0,0.1,0.3")
    varied = [key_path(key) for axis in axes for key in axis.keys]
    if len(varied) > MOST_KEYS:
        raise InputError(f"{len(varied):,} keys are varied, and the limit is {MOST_KEYS:,}. Vary less.")
    for first, second in combinations(sorted(varied, key=len), 2):
        if second[: len(first)] == first:
            raise InputError(f"{'.'.join(second)} is varied twice. Give all its values in one {Flag.VARY}.")
    for key in fixed:
        if any(key_path(key)[: len(path)] == path for path in varied):
            raise InputError(f"{key} is both set and varied. Leave it out of {Flag.SET}.")
    count = math.prod(len(axis.values) for axis in axes)
    if count > MOST_POINTS:
        raise InputError(f"The grid has {count:,} points, and the limit is {MOST_POINTS:,}. Vary less.")
    return list(product(*(axis.values for axis in axes)))


def settings_at(axes: Sequence[Axis], point: Sequence[Any]) -> Mapping[str, Any]:
    return {key: value for axis, value in zip(axes, point, strict=True) for key in axis.keys}


def run_name(point: int) -> str:
    return f"runs/{point}"


def inputs_of(study: Study, name_path: Move = str) -> dict[str, str]:
    """For each scheme, a hash of everything that its results can depend on.

    `name_path` gives what stands for a path in the hash. Each file's content is in it too.
    """

    def of(scheme: Scheme) -> str:
        shared = _settings(study.scenario.of_scheme(scheme.name))
        shared["schemes"] = {scheme.name: dict(study.scenario.schemes[scheme.name])}
        move_paths(shared, name_path)
        channel, table = shared.pop("channel"), shared.pop("schemes")[scheme.name]
        if not scheme.sends:
            # There are no frames for the control channel to harm or hold up.
            channel = {key: channel[key] for key in _OF_GAINS if scheme.protocol and key in channel}
        own = table, study.code[scheme.name].hash if scheme.protocol else None
        return hashlib.sha256(
            json.dumps([shared, study.input_hashes, channel, own], sort_keys=True).encode()
        ).hexdigest()

    return {scheme.name: of(scheme) for scheme in study.schemes}


def numbering() -> Move:
    """Name each path by its turn. Two plug-ins with the same text may have different data files."""
    numbers: dict[Path, int] = {}
    return lambda path: f"{numbers.setdefault(path, len(numbers))}{path.suffix}"


def _settings(section: BaseModel) -> dict[str, Any]:
    settings = section.model_dump()
    for key, field in type(section).model_fields.items():
        value = getattr(section, key)
        first = key in _FIRST_KEYS and isinstance(section, _FIRST_SECTIONS.get(key, BaseModel))
        if not first and value == field.get_default(call_default_factory=True):
            del settings[key]
        elif isinstance(value, BaseModel):
            settings[key] = _settings(value)
    return settings


def plan_of(
    names: list[str],
    points: list[tuple[Any, ...]],
    inputs: list[dict[str, str]],
    places: list[str],
    cautions: list[list[str]],
) -> dict[str, Any]:
    """Points that play the same are refused, unless a caution says which setting has no effect."""
    runs: dict[tuple[str, str], str] = {}
    planned = []
    for index, (point, hashes) in enumerate(zip(points, inputs, strict=True)):
        twins = (k for k in range(index) if (inputs[k], cautions[k]) == (hashes, cautions[index]))
        if (twin := next(twins, None)) is not None:
            raise InputError(
                f"{places[twin]} and {places[index]} would play just the same. Give distinct values, of "
                "keys that matter to the schemes that run."
            )
        where = {name: runs.setdefault((name, each), run_name(index)) for name, each in hashes.items()}
        planned.append({"values": list(map(label, point)), "runs": where, "inputs": hashes})
    return {"format": FORMAT, "axes": names, "points": planned}


def prepare_sweep(folder: Path, plan: dict[str, Any]) -> None:
    """Start the locked folder, or check that it holds this very sweep."""
    if is_empty(folder):
        write_json(folder / SWEEP.mark, plan)
    parts: dict[str, Callable[[Any], Any]] = {
        str(Flag.VARY): lambda each: (each["axes"], [point["values"] for point in each["points"]]),
        "the list of schemes": lambda each: [list(point["runs"]) for point in each["points"]],
        # A sweep of an earlier release has no `contents`, and knows its files by their paths.
        f"the scenario, {Flag.SET} or a file that they name": lambda each: each[compared],
    }
    cure = f"So {folder} holds no sweep that can be resumed. Give another {Flag.OUT}."
    with reading(folder / SWEEP.mark, cure) as path:
        began = read_json(path)
        check_format(path, began["format"], FORMAT)
        compared = "contents" if "contents" in began else "points"
        refuse_changes(folder, SWEEP, [name for name, part in parts.items() if part(began) != part(plan)][:1])


def only(study: Study, names: list[str]) -> Study:
    return replace(
        study,
        scenario=study.scenario.model_copy(update={"schemes": {n: study.scenario.schemes[n] for n in names}}),
        schemes=[scheme for scheme in study.schemes if scheme.name in names],
        code={name: each for name, each in study.code.items() if name in names},
    )
