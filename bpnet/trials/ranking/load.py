"""The heaviest load that a scheme carries within a limit on the mean delay."""

from dataclasses import replace

import numpy as np

from bpnet.trials.ranking.cases import Case
from bpnet.trials.ranking.plans import Plan
from bpnet.trials.ranking.playing import Entrant, SchemeResult, Settings

DELAY_MS = 50.0
"""A packet that is still queued at the end counts with its wait so far, so starving a link does not pay."""
_LOADS_MBPS = np.geomspace(0.25, 64, 65).tolist()
"""For each link, in steps of 9%. All schemes try the same ones, and so meet the same arrivals."""


def heaviest_load(entrant: Entrant, settings: Settings) -> Plan[SchemeResult]:
    """The run nearest that load, with loads in place of its rates.

    The load is interpolated between the two steps that bisection leaves. Each drop's is that load, moved
    by the drop's own excess of delay over the slope. So their mean is the load, and their spread its error.
    """
    case, runs = entrant.case, {}
    light, heavy = -1, len(_LOADS_MBPS)
    while heavy - light > 1:
        step = (light + heavy) // 2
        runs[step] = run = yield from entrant.on(_at_load(case, _LOADS_MBPS[step])).play(settings)
        light, heavy = (step, heavy) if mean_delay_ms(case, run) < DELAY_MS else (light, step)
    if light not in runs or heavy not in runs:
        return replace(run, rates=np.full((len(case.drops), 1), _LOADS_MBPS[light] if light in runs else 0.0))
    below, above = (
        (each.waited_slots * case.scenario.airtime.slot_ms - DELAY_MS * each.packets)
        / max(each.packets.mean(), 1)
        for each in (runs[light], runs[heavy])
    )
    width, rise = _LOADS_MBPS[heavy] - _LOADS_MBPS[light], above.mean() - below.mean()
    part = -below.mean() / rise
    excess = (1 - part) * below + part * above
    return replace(runs[light], rates=(_LOADS_MBPS[light] + width * (part - excess / rise))[:, None])


def mean_delay_ms(case: Case, run: SchemeResult) -> float:
    return run.waited_slots.sum() * case.scenario.airtime.slot_ms / max(run.packets.sum(), 1)


def _at_load(case: Case, mbps: float) -> Case:
    traffic = case.world.traffic
    assert traffic
    packets = mbps / case.scenario.radio.bandwidth_mhz * traffic.packets_per_rate
    traffic = replace(traffic, packets_per_slot=(packets,) * len(traffic.routes))
    return replace(case, world=replace(case.world, traffic=traffic))
