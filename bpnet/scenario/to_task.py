"""From a valid scenario to one scheme's task: its control channel, and what time costs it."""

import math
from dataclasses import replace

from bpnet.channel.addresses import CONTROLLER
from bpnet.channel.air import Air
from bpnet.channel.medium import Conditions, Outage
from bpnet.emulator.scheme import Scheme, Task
from bpnet.errors import InputError
from bpnet.protocols.baselines import ReuseOneTx
from bpnet.radio.networks import RadioNetwork
from bpnet.radio.world import World
from bpnet.scenario import schema
from bpnet.scenario.to_world import check_links

_LONGEST_DROP_MS = 1e9
"""Up to this time, a float holds every nanosecond."""
_MOST_BITS_PER_HZ = 1000
"""No SINR reaches this, and a larger power of 2 would overflow."""


def build_task(scenario: schema.Scenario, scheme: Scheme, world: World) -> Task:
    """`scenario` is the scheme's own, with its overrides."""
    channel = scenario.channel
    conditions = replace(
        build_faults(channel, world),
        slot_ms=scenario.airtime.slot_ms,
        every_slots=channel.every_slots,
        stop_when_silent=channel.stop_when_silent and channel.medium != "ideal",
        latency_ms=channel.latency_ms if channel.medium == "backhaul" else None,
        air=_air(scenario) if channel.medium == "air" else None,
        jitter_ms=channel.jitter_ms if channel.medium == "backhaul" else 0.0,
        compute_us=channel.compute_us,
        start_spread_us=channel.start_spread_us,
    )
    if scheme.is_event_driven:
        _refuse_unfit_for_events(scenario, scheme)
    if (wait_slots := conditions.schedule(scheme.rounds).wait_slots) >= scenario.slots:
        raise InputError(
            f"{scheme.rounds} round(s) of '{scheme.name}' take {conditions.backhaul_ms(scheme.rounds):g} ms "
            f"on the backhaul, so no decision would hold within {scenario.slots} slot(s). Set slots above "
            f"{wait_slots}, or lower channel.latency_ms or the rounds."
        )
    world = replace(world, gain_error_db=channel.gain_error_db, gain_lag_slots=channel.gain_lag_slots)
    world = replace(
        world, links=scheme.own_links(world.links), tx_sees_means=channel.tx_cross_gains == "mean"
    )
    return Task(replace(scheme, standby=ReuseOneTx), world, conditions)


def build_faults(channel: schema.Channel, world: World) -> Conditions:
    """The channel on the ideal medium."""
    if channel.range_m < math.inf and not world.network.placed:
        raise InputError("channel.range_m needs a network with positions. Use channel.loss instead.")
    if channel.range_m < math.inf and isinstance(world.network, RadioNetwork) and world.network.step_m:
        raise InputError("channel.range_m needs links that stand still. Use the air as the medium instead.")
    outages = []
    for outage in channel.outages:
        check_links(
            [*outage.silent_tx, *outage.silent_rx, *outage.cut_off], len(world.links), "channel.outages"
        )
        by_role = {"tx": outage.silent_tx, "rx": outage.silent_rx}
        silent = tuple((role, link) for role, links in by_role.items() for link in links)
        if not (silent or outage.cut_off):
            links = range(len(world.links))
            silent = (*((role, link) for role in by_role for link in links), (CONTROLLER, len(links)))
        outages.append(Outage(outage.slots[0], outage.slots[1], silent, tuple(outage.cut_off)))
    plain = {"precision_bits", "loss", "burst_rounds", "range_m", "delay_rounds", "delay_probability"}
    return Conditions(**channel.model_dump(include=plain), outages=tuple(outages))


def _air(scenario: schema.Scenario) -> Air:
    if isinstance(scenario.network, schema.OwnProblem):
        raise InputError(
            "A problem of your own has no radio gains to decode frames by. "
            'Set channel.medium = "backhaul" or "ideal".'
        )
    if scenario.has_cells:
        raise InputError(
            "A cell's RX speaks for many users, so it has no one place on the air. "
            'Set channel.medium = "backhaul" or "ideal".'
        )
    bits_per_hz = min(scenario.airtime.control_mbps / scenario.radio.bandwidth_mhz, _MOST_BITS_PER_HZ)
    least_sinr = 10 ** (scenario.rate.gap_db / 10) * (2**bits_per_hz - 1)
    if scenario.airtime.control_sinr_db is not None:
        least_sinr = 10 ** (scenario.airtime.control_sinr_db / 10)
    given = scenario.airtime.model_dump(exclude={"slot_ms", "control_sinr_db"})
    return Air(**given, least_sinr=least_sinr, bandwidth_mhz=scenario.radio.bandwidth_mhz)


def _refuse_unfit_for_events(scenario: schema.Scenario, scheme: Scheme) -> None:
    if not 1e-6 <= scenario.airtime.slot_ms <= _LONGEST_DROP_MS / scenario.slots:
        raise InputError(
            f"'{scheme.name}' is event-driven, so time is kept in whole nanoseconds. A slot must last "
            f"at least one of them, and a drop at most {_LONGEST_DROP_MS:g} ms. Change airtime.slot_ms."
        )
    if scenario.channel.medium != "air":
        return
    cure = 'Set channel.medium = "backhaul" or "ideal"'
    if scheme.protocol and scheme.protocol.controller:
        raise InputError(f"'{scheme.name}' has a controller, which has no place on the air. {cure}.")
    if not isinstance(scenario.candidates, schema.PowerLevels):
        raise InputError(
            f"'{scheme.name}' is event-driven. On the air its frames and its data share one band and one "
            f'antenna, so it cannot choose {scenario.candidates.kind}. {cure}, or candidates.kind = "levels".'
        )
