"""A case judges runs by one of four measures. In every score and every ratio here, more is better."""

from dataclasses import replace

import numpy as np

from bpnet.errors import InputError
from bpnet.model.arrays import Floats
from bpnet.results.statistics import means, resampling
from bpnet.results.statistics.delays import Delays
from bpnet.results.statistics.means import Estimate
from bpnet.trials.ranking.cases import DELAY, HEAVIEST_LOAD, Case
from bpnet.trials.ranking.plans import Plan
from bpnet.trials.ranking.playing import Entrant, SchemeResult, Settings

DELAY_MS = 50.0
"""A packet that is still queued at the end counts with its wait so far, so starving a link does not pay."""
_LOADS_MBPS = np.geomspace(0.25, 64, 65).tolist()
"""For each link, in steps of 9%. All schemes try the same ones, and so meet the same arrivals."""
_TAIL = range(92, 99)
"""One percentile is a whole number of slots. The mean of these has fewer ties to stall a search."""


def score(case: Case, run: SchemeResult) -> float:
    """Give what a search raises: a rate in bit/s/Hz, or the reciprocal of a delay in ms."""
    if case.measure not in (DELAY, HEAVIEST_LOAD):
        return value(case, run).value
    delays = _delays(case, run)
    if not len(files := np.repeat(delays.delays_ms, delays.files.sum(axis=0).astype(int))):
        return 0.0
    return float(1 / (np.percentile(files, _TAIL) if case.measure == DELAY else files).mean())


def value(case: Case, run: SchemeResult) -> Estimate:
    """Give the measure itself: a rate in bit/s/Hz, a load in Mbit/s, or a delay in ms."""
    if case.measure == DELAY:
        if not run.files.any():
            raise InputError(f"No file arrives in {case.name}. Raise traffic.arrival_mbps, slots or drops.")
        return resampling.with_interval(*_delays(case, run).percentile(95), len(run.files))
    return (means.geomean if case.measure == "geomean_rate" else means.sum_rate)(_judged(case, run))


def merit(case: Case, run: SchemeResult) -> float:
    """Give what orders the runs. Equal percentiles of the delay go by their score."""
    found = value(case, run).value
    return 1 / found + 1e-6 * score(case, run) if case.measure == DELAY else found


def ratio(case: Case, run: SchemeResult, other: SchemeResult) -> Estimate | None:
    """Give how many times better the run is, on the drops of both."""
    drops = min(len(run.rates), len(other.rates))
    run, other = run.first(drops), other.first(drops)
    if case.measure == DELAY:
        (own, resampled), (base, bases) = (_delays(case, each).percentile(95) for each in (run, other))
        return resampling.with_interval(base / own, bases / resampled, drops)
    return means.share(_judged(case, run), _judged(case, other), case.measure)


def _judged(case: Case, run: SchemeResult) -> Floats:
    return run.rates * case.world.weighting.base if case.measure == "mean_sum_rate" else run.rates


def _delays(case: Case, run: SchemeResult) -> Delays:
    slot_ms = case.scenario.airtime.slot_ms
    return Delays(slot_ms * np.arange(run.files.shape[1], dtype=float), run.files, np.zeros(len(run.files)))


def measured(entrant: Entrant, settings: Settings) -> Plan[SchemeResult]:
    return (
        _heaviest_load(entrant, settings) if entrant.case.measure == HEAVIEST_LOAD else entrant.play(settings)
    )


def _heaviest_load(entrant: Entrant, settings: Settings) -> Plan[SchemeResult]:
    """Give the run nearest that load, with loads in place of its rates.

    The load is interpolated between the two steps that bisection leaves. Each drop's is that load, moved
    by the drop's own excess of delay over the slope. So their mean is the load, and their spread its error.
    """
    case, runs, excess = entrant.case, {}, {}
    light, heavy = -1, len(_LOADS_MBPS)
    while heavy - light > 1:
        step = (light + heavy) // 2
        runs[step] = run = yield from replace(entrant, case=_at_load(case, _LOADS_MBPS[step])).play(settings)
        late_ms = run.files @ (_delays(case, run).delays_ms - DELAY_MS)
        excess[step] = late_ms / max(run.files.sum(axis=1).mean(), 1)
        light, heavy = (step, heavy) if late_ms.sum() <= 0 else (light, step)
    if light not in runs or heavy not in runs:
        return replace(run, rates=np.full((len(case.drops), 1), _LOADS_MBPS[light] if light in runs else 0.0))
    below, above = excess[light], excess[heavy]
    width, rise = _LOADS_MBPS[heavy] - _LOADS_MBPS[light], above.mean() - below.mean()
    part = -below.mean() / rise
    between = (1 - part) * below + part * above
    return replace(runs[light], rates=(_LOADS_MBPS[light] + width * (part - between / rise))[:, None])


def _at_load(case: Case, mbps: float) -> Case:
    traffic = case.world.traffic
    assert traffic
    packets = mbps / case.scenario.radio.bandwidth_mhz * traffic.packets_per_rate
    traffic = replace(traffic, packets_per_slot=(packets,) * len(traffic.routes))
    return replace(case, world=replace(case.world, traffic=traffic))
