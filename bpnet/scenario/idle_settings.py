"""A setting that would do nothing gets a caution, with its cure.

There is one rule. A value other than the default is idle if it affects no scheme of the run.
A value that the caller has set is also idle for each scheme whose own setting overrides it.
"""

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from bpnet.channel.medium import Schedule
from bpnet.emulator.scheme import Scheme
from bpnet.errors import shown
from bpnet.protocols.baselines import ReuseOneTx
from bpnet.scenario import schema
from bpnet.scenario.cell_defaults import with_cell_defaults
from bpnet.scenario.shipped import shipped_with_title
from bpnet.scenario.variants import flat, table_name


class Setup(NamedTuple):
    """One scheme, with the scenario as its own settings change it."""

    scheme: Scheme
    scenario: schema.Scenario
    schedule: Schedule


class _Need(NamedTuple):
    keys: str
    """The settings that have this need, parted by spaces."""
    met: Callable[[Setup, Any], object]
    """It takes a scheme's setup, and that scheme's settings by their dotted keys."""
    cure: str


def _reads_gains(setup: Setup, given: Any) -> bool:
    """Full power needs no gains, unless there are beams to aim."""
    protocol = setup.scheme.protocol
    aims = given["candidates.kind"] == "beams" or given["network.kind"] == "problem"
    return bool(protocol and (protocol.tx is not ReuseOneTx or aims))


def _idle_outages(setup: Setup) -> list[list[int]]:
    """Frames meet only the outages that hold in the slot in which their coordination begins."""
    period, slots = setup.schedule.hold_slots, setup.scenario.slots
    spans = (outage.slots for outage in setup.scenario.channel.outages)
    return [[first, last] for first, last in spans if first + -first % period > min(last, slots - 1)]


def _gains_change(setup: Setup, given: Any) -> bool:
    return given["radio.fading"] != "none" or setup.scenario.changes


_OF_ROUNDS = """channel.every_slots channel.burst_rounds channel.delay_rounds channel.delay_probability
    channel.stop_when_silent airtime.turnaround_us airtime.turns"""
_OF_SENSING = "airtime.sense_dbm airtime.sense_us"
_OF_EVENTS = f"channel.jitter_ms channel.compute_us channel.start_spread_us {_OF_SENSING}"
_ON_AIR = f"airtime.preamble_us airtime.turnaround_us airtime.turns airtime.control_sinr_db {_OF_SENSING}"
_OF_FRAMES = """channel.medium channel.latency_ms channel.precision_bits channel.loss channel.range_m
    channel.outages airtime.control_mbps airtime.header_bytes airtime.preamble_us airtime.control_sinr_db"""
_NEEDS = (
    _Need(f"{_OF_FRAMES} {_OF_ROUNDS}", lambda s, _: s.scheme.sends, "run a scheme that sends frames"),
    _Need(_OF_ROUNDS, lambda s, _: s.scheme.rounds, "run a scheme that has rounds"),
    _Need(_OF_EVENTS, lambda s, _: s.scheme.is_event_driven, "run an event-driven scheme"),
    _Need(
        "channel.latency_ms channel.jitter_ms",
        lambda _, v: v["channel.medium"] == "backhaul",
        'set channel.medium = "backhaul"',
    ),
    _Need(
        "channel.stop_when_silent",
        lambda _, v: v["channel.medium"] != "ideal",
        'set channel.medium = "air" or "backhaul"',
    ),
    _Need(_ON_AIR, lambda _, v: v["channel.medium"] == "air", 'set channel.medium = "air"'),
    _Need(
        "airtime.control_mbps airtime.header_bytes",
        lambda _, v: v["channel.medium"] != "backhaul",
        "choose a medium other than the backhaul, on which bytes take no time",
    ),
    _Need(
        "channel.every_slots",
        lambda s, v: max(s.schedule.wait_slots, 1) < min(v["channel.every_slots"], v["slots"]),
        "make both it and slots longer than one coordination",
    ),
    _Need("channel.burst_rounds", lambda _, v: v["channel.loss"], "set channel.loss"),
    _Need("channel.delay_probability", lambda _, v: v["channel.delay_rounds"], "set channel.delay_rounds"),
    _Need(
        "channel.delay_rounds", lambda _, v: v["channel.delay_probability"], "raise channel.delay_probability"
    ),
    _Need(
        "channel.outages",
        lambda s, _: not _idle_outages(s),
        "let every outage cover a slot of the run in which a coordination begins",
    ),
    _Need(
        "channel.gain_error_db channel.gain_lag_slots channel.tx_cross_gains",
        _reads_gains,
        "run a scheme whose nodes read gains",
    ),
    _Need("channel.gain_lag_slots", _gains_change, 'set radio.fading = "rayleigh"'),
    _Need(
        "airtime.slot_ms",
        lambda s, v: (
            s.scheme.sends or s.scenario.traffic or v["radio.doppler_hz"] or v.get("network.speed_mps")
        ),
        "run a scheme that sends frames",
    ),
    _Need(
        "radio.noise_dbm_per_hz radio.noise_figure_db",
        lambda _, v: v["radio.noise_dbm"] is None,
        "leave out radio.noise_dbm, which is the whole noise",
    ),
    _Need(
        "network.absences",
        lambda _, v: all(each.slots[0] < v["slots"] for each in v["network.absences"]),
        "let every absence begin within the run's slots",
    ),
    _Need(
        "network.bias_db",
        lambda _, v: len(set(np.ravel(v["network.bias_db"]))) > 1,
        "let the stations' differ",
    ),
    _Need(
        "network.speed_mps radio.doppler_hz radio.fading_correlation utility.average_step",
        lambda _, v: v["slots"] > 1 or v["channel.gain_lag_slots"],
        "raise slots",
    ),
    _Need(
        "traffic.file_kb",
        lambda _, v: 1000 * v["traffic.file_kb"] > v["traffic.packet_bytes"],
        "make a file longer than a packet",
    ),
    _Need(
        "channel.tx_cross_gains",
        lambda _, v: v["radio.fading"] != "none" or v.get("network.over_time"),
        'set radio.fading = "rayleigh"',
    ),
    _Need("candidates.step_db", lambda _, v: np.max(v["candidates.levels"]) > 2, "raise candidates.levels"),
    _Need("utility.alpha", lambda _, v: v["utility.kind"] == "alpha-fair", 'set utility.kind = "alpha-fair"'),
    _Need("utility.beta", lambda _, v: v["utility.kind"] == "beta-fair", 'set utility.kind = "beta-fair"'),
    _Need(
        "utility.first_average_bps_per_hz utility.average_step",
        lambda _, v: v["utility.over_time"] == "marginal" and v["utility.kind"] != "sum-rate",
        'set utility.over_time = "marginal", with a fair utility.kind',
    ),
    _Need(
        "utility.over_time",
        lambda _, v: (v["utility.over_time"], v["utility.kind"]) != ("marginal", "sum-rate"),
        'set a fair utility.kind, such as "log"',
    ),
    _Need("network.flats_per_link", lambda _, v: not v["network.rows"], "leave out network.rows and columns"),
    _Need("network.carrier_ghz", lambda _, v: v.get("network.loss") != "femto", "choose a TGax network.loss"),
    _Need("network.walls", lambda _, v: v["network.wall_loss_db"], "raise network.wall_loss_db"),
    _Need(
        "candidates.beams",
        lambda _, v: not v["candidates.codebook_file"],
        "leave out candidates.codebook_file",
    ),
    _Need(
        "traffic.idle_links_transmit",
        lambda s, v: not (s.scheme.is_event_driven and v["channel.medium"] == "air"),
        "run a scheme that sends its data in slots",
    ),
    _Need(
        "traffic.idle_links_transmit",
        lambda s, v: not s.scenario.has_cells or v["utility.over_time"] == "marginal",
        "use pairs, since a cell without packets is always silent",
    ),
)


def idle_settings(scenario: schema.Scenario, setups: list[Setup], changed: Mapping[str, Any]) -> list[str]:
    """Give the cautions of a run. `changed` holds the caller's overrides, by dotted key."""
    given, defaults = dict(_settings(scenario)), dict(_settings(scenario, defaults=True))
    defaults |= flat(
        with_cell_defaults({"network": {"kind": given["network.kind"], "model": given.get("network.model")}})
    )
    owns = [dict(flat(scenario.schemes[each.scheme.name])) for each in setups]
    cautions = []
    for key, value in given.items():
        overriding = [
            s.scheme.name for s, own in zip(setups, owns, strict=True) if own.get(key, value) != value
        ]
        heeding = [each for each in setups if each.scheme.name not in overriding]
        unheeded = value != defaults[key] and (not heeding or _cure(key, heeding))
        if overriding and (key in changed or unheeded):
            own_key = f"{table_name(overriding[0])}.{key}{', and so on' * (len(overriding) > 1)}"
            cautions.append(
                (key, f"has no effect on {_listed(overriding)}, whose own setting wins. Set {own_key}.")
            )
        elif value != defaults[key] and (cure := _cure(key, heeding)):
            cautions.append((key, f"affects no scheme of this run. Leave it out, or {cure}."))
    # A shipped scenario describes a whole study, also to those who run only some of its schemes.
    shipped = dict(flat(shipped_with_title(scenario.title))) if cautions else {}
    texts = [
        f"{key} = {_spelt(given[key])} {text}"
        for key, text in cautions
        if key in changed or shipped.get(key) != given[key]
    ]
    for setup, own in zip(setups, owns, strict=True):
        for key, value in own.items():
            if key in given and value not in (defaults[key], given[key]) and (cure := _cure(key, [setup])):
                place = f"{table_name(setup.scheme.name)}.{key}"
                texts.append(f"{place} = {_spelt(value)} has no effect. Leave it out, or {cure}.")
    return texts


def unrun_schemes(changed: Collection[tuple[str, ...]], running: Collection[object]) -> list[str]:
    """Give a caution for each scheme that the caller has changed, but that does not run."""
    names = dict.fromkeys(path[1] for path in changed if path[0] == "schemes" and len(path) > 2)
    return [
        f"The settings of {table_name(name)} affect no scheme of this run. Leave them out, or run it too."
        for name in names
        if name not in running
    ]


def _cure(key: str, setups: list[Setup]) -> str | None:
    """Say what the setting needs, unless it has an effect on one of these schemes."""
    needs = [need for need in _NEEDS if key in need.keys.split()]
    unmet = [
        next((need for need in needs if not need.met(setup, dict(_settings(setup.scenario)))), None)
        for setup in (setups if needs else ())
    ]
    # The scheme that comes nearest to being affected knows the cure.
    return max(filter(None, unmet), key=needs.index).cure if unmet and all(unmet) else None


def _settings(section: BaseModel, defaults: bool = False, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if isinstance(value, BaseModel):
            yield from _settings(value, defaults, f"{name}.")
        elif name != "schemes":
            yield prefix + name, field.get_default(call_default_factory=True) if defaults else value


def _listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def _spelt(value: object) -> str:
    return (
        "[...]"
        if isinstance(value, list)
        else json.dumps(value)
        if isinstance(value, bool | str)
        else shown(value)
    )
