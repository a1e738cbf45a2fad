"""From a valid scenario to the world and the control channel that it describes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bpnet.errors import InputError
from bpnet.files.gains import read_gains
from bpnet.files.scenario_tables import read_codebook, read_positions, read_rate_table
from bpnet.model.arrays import Floats
from bpnet.model.candidates import Bands, Beams, Family
from bpnet.model.links import Links
from bpnet.model.scheduling import Scheduler
from bpnet.model.utilities import Shannon, SinrRate, Utility, named_utility, objective_of
from bpnet.radio import layouts
from bpnet.radio.cells import CellNetwork
from bpnet.radio.deployments import SECTORS, Deployment
from bpnet.radio.fading import Fading
from bpnet.radio.networks import Network, RadioNetwork
from bpnet.radio.traffic import Traffic
from bpnet.radio.world import QUEUE_RULES, Absence, Sample, Weighting, World
from bpnet.scenario import schema
from bpnet.scenario.gain_source import FileGains, file_gains, format_of
from bpnet.scenario.own_problem import (
    ProblemSource as ProblemSource,
    load_problem,
    note_instances,
    own_problem,
)
from bpnet.scenario.to_cells import cell_source

T = TypeVar("T")

MOST_DENSE_LINKS = 2000
"""Without cut-offs every pair is an edge, and these make 4 million."""
MOST_LINKS = 2_000_000
_MOST_PACKETS_A_SLOT = 1e6
_MOST_CROWDED_PAIRS, _CROWDED_PAIRS_A_LINK = 50_000_000, 500
"""A network with more pairs has to be sparse, so that a cluster can cut it into regions."""


def build_world(
    scenario: schema.Scenario,
    problem: ProblemSource | None,
    notes: list[str],
    settled: dict[str, Any] | None = None,
) -> World:
    """`notes` collects remarks on how files were read, and `settled` the network keys that a file set."""
    given, settled = scenario.utility, {} if settled is None else settled
    utility = named_utility(given.kind, given.alpha, given.beta)
    if given.over_time in QUEUE_RULES and (scenario.traffic is None or given.kind != "sum-rate"):
        raise InputError(f'utility.over_time = "{given.over_time}" needs [traffic], and kind = "sum-rate".')
    # With weights over time, each slot maximises a weighted sum of rates.
    per_slot = utility if given.over_time == "fixed" else Utility()
    rate: SinrRate = Shannon(10 ** (scenario.rate.gap_db / 10), scenario.rate.cap_bps_per_hz)
    if scenario.rate.table_file:
        rate = read_rate_table(Path(scenario.rate.table_file), notes)
    if isinstance(scenario.network, schema.OwnProblem):
        links, network = own_problem(
            scenario, load_problem(scenario.network) if problem is None else problem, rate, per_slot, notes
        )
    elif isinstance(scenario.network, schema.Cells):
        links, network = _cells(scenario, scenario.network, rate, notes, settled)
    else:
        source = _source(scenario.network, scenario, notes, settled)
        links, network = _pairs(scenario, scenario.network, source, rate, per_slot, notes)
    users, noun = len(links), "links"
    if isinstance(network, CellNetwork):
        users, noun = network.users_a_drop, "users"
    base = np.array(_each(given.weights, users, "utility.weights", noun), float)
    weighting = Weighting(base, given.over_time, utility, given.first_average_bps_per_hz, given.average_step)
    traffic, warmup = _traffic(scenario, users), scenario.warmup_slots
    if warmup >= scenario.slots:
        raise InputError(
            f"warmup_slots = {warmup} leaves none of the {scenario.slots} slot(s) to measure. "
            "The warm-up counts among the slots, so raise slots above it."
        )
    for each in scenario.network.absences:
        check_links(each.links, len(links), "network.absences")
    absences = tuple(Absence(tuple(each.links), *each.slots) for each in scenario.network.absences)
    world = World(links, network, scenario.seed, scenario.slots, weighting, traffic, warmup, absences)
    if not world.present_slots.any():
        raise InputError("network.absences leave no link in any slot that is measured. Shorten them.")
    return world


def _each(value: T | list[T], count: int, key: str, of: str = "links") -> list[T]:
    if isinstance(value, list) and len(value) != count:
        raise InputError(
            f"{key} lists {len(value)} values for {count} {of}. Give one for each, or a single one."
        )
    return value if isinstance(value, list) else [value] * count


def check_links(named: Sequence[int], count: int, key: str) -> None:
    if named and max(named) >= count:
        raise InputError(f"{key} names link {max(named)}, but the links are numbered from 0 to {count - 1}.")


def _pairs(
    scenario: schema.Scenario,
    section: schema.Sparse,
    given: layouts.Layout | FileGains,
    rate: SinrRate,
    utility: Utility,
    notes: list[str],
) -> tuple[Links, Network]:
    source, over_time = given if isinstance(given, FileGains) else (given, None)
    count = source.links if isinstance(source, layouts.Layout) else source.shape[1]
    if not isinstance(source, layouts.Layout):
        notes += note_instances(len(source), scenario)
    if count > MOST_LINKS:
        raise InputError(f"network.links is {count:,}, and the limit is {MOST_LINKS:,}.")
    if count > MOST_DENSE_LINKS and section.scoring_below_noise_db == math.inf:
        raise InputError(
            f"{count:,} links make {count**2:.1e} pairs. Past {MOST_DENSE_LINKS:,} links, set "
            "network.edges_below_noise_db and network.scoring_below_noise_db, as the scenario 'city' does."
        )
    links, family, _, cutoffs = _radio(scenario, section, count, rate, utility, notes)
    return links, RadioNetwork(
        source, family, _fading(scenario), *cutoffs, over_time, step_m=_step_m(scenario, section)
    )


def _step_m(scenario: schema.Scenario, section: schema.Sparse) -> float:
    """Give how far links move in a slot."""
    speed_mps = section.speed_mps if isinstance(section, schema.Apartments | schema.DeviceToDevice) else 0.0
    if speed_mps and section.edges_below_noise_db < math.inf:
        raise InputError(
            "Where links move, every pair must be an edge. With network.speed_mps, leave out "
            "network.edges_below_noise_db and network.scoring_below_noise_db."
        )
    return speed_mps * scenario.airtime.slot_ms / 1000


def _cells(
    scenario: schema.Scenario,
    section: schema.Cells,
    rate: SinrRate,
    notes: list[str],
    settled: dict[str, Any],
) -> tuple[Links, Network]:
    given = cell_source(scenario, section, notes, settled)
    source, over_time = given if isinstance(given, FileGains) else (given, None)
    if not isinstance(source, Deployment):
        notes += note_instances(len(source), scenario)
    count, sectors = (source.cells, SECTORS) if isinstance(source, Deployment) else (source.shape[2], 1)
    links, family, power_w, cutoffs = _radio(scenario, section, count, rate, Utility(), notes)
    bias = 10 ** (np.array(_each(section.bias_db, count, "network.bias_db", "stations")) / 10)
    network = CellNetwork(source, family, _fading(scenario), *cutoffs, over_time, power_w=power_w, bias=bias)
    scheduler = Scheduler(rate, len(links.objective.noise))
    most_users = int(network.users(scenario.seed, scenario.drop_range[:1]).counts.max())
    objective = scheduler.objective(links.objective.noise)
    links = replace(links, objective=objective, scheduler=scheduler, most_users=most_users, sectors=sectors)
    return links, network


def _radio(
    scenario: schema.Scenario,
    section: schema.Sparse,
    count: int,
    rate: SinrRate,
    utility: Utility,
    notes: list[str],
) -> tuple[Links, Family, Floats, tuple[Floats, Floats]]:
    """The links, their family and largest powers, and the least gains of an edge and of a scored pair."""
    radio = scenario.radio
    power_w = _watts(np.array(_each(radio.power_dbm, count, "radio.power_dbm")))
    thermal_dbm = radio.noise_dbm_per_hz + 10 * math.log10(radio.bandwidth_mhz * 1e6) + radio.noise_figure_db
    noise_w = _watts(thermal_dbm if radio.noise_dbm is None else radio.noise_dbm)
    families, which = _families(scenario.candidates, count, notes)
    vectors, counts = Links.pad([each.vectors() for each in families])
    family, bands = families[0], len(families[0].gain_weights)
    objective = objective_of(np.full(bands, noise_w / bands), rate, utility)
    candidates, price = vectors[which] * power_w[:, None, None], scenario.utility.price_per_w
    links = Links(candidates, counts[which], family.power_entries, objective, price, family.gain_weights)
    edge, scored = (
        noise_w / power_w * 10 ** (-below_db / 10)
        for below_db in (section.edges_below_noise_db, section.scoring_below_noise_db)
    )
    return links, family, power_w, (edge, scored)


def _fading(scenario: schema.Scenario) -> Fading | None:
    radio = scenario.radio
    if radio.fading_correlation and radio.doppler_hz is not None:
        raise InputError("radio.doppler_hz takes the place of radio.fading_correlation. Give only one.")
    if radio.fading == "none":
        if radio.fading_correlation or radio.doppler_hz is not None:
            key = "fading_correlation" if radio.fading_correlation else "doppler_hz"
            raise InputError(f'radio.{key} needs radio.fading = "rayleigh".')
        return None
    if radio.doppler_hz is None:
        return Fading(radio.fading_correlation)
    return Fading(doppler_per_slot=radio.doppler_hz * scenario.airtime.slot_ms / 1000)


def refuse_too_dense(sample: Sample, links: int) -> None:
    if sample.pairs > _MOST_CROWDED_PAIRS and sample.pairs / links > _CROWDED_PAIRS_A_LINK:
        raise InputError(
            f"Each RX is within the cut-offs of about {sample.pairs / links:,.0f} TXs, which makes "
            f"{sample.pairs:.1e} pairs and needs about {sample.memory_bytes / 1e9:,.0f} GB. Spread the "
            "links out, use fewer, or lower network.edges_below_noise_db and network.scoring_below_noise_db."
        )


def _source(
    section: schema.Sparse, scenario: schema.Scenario, notes: list[str], settled: dict[str, Any]
) -> layouts.Layout | FileGains:
    given: dict[str, Any] = section.model_dump(exclude={"kind", "speed_mps", *schema.Sparse.model_fields})
    if isinstance(section, schema.DeviceToDevice):
        return layouts.DeviceToDevice(**given)
    if isinstance(section, schema.Apartments):
        rows, columns, density, walls = (
            given.pop(key) for key in ("rows", "columns", "flats_per_link", "walls")
        )
        flats = rows * columns if rows else round(density * section.links)
        columns = columns or math.ceil(math.sqrt(flats))
        return layouts.Apartments(
            **given, flats=flats, columns=columns, most_walls=1 if walls == "once" else math.inf
        )
    path = Path(given.pop("file"))
    if isinstance(section, schema.GainFile):
        return file_gains(read_gains, path, format_of(section), scenario, notes, settled)
    tx_m, rx_m = read_positions(path, notes)
    return layouts.Surveyed(**given, links=len(tx_m), tx_m=tx_m, rx_m=rx_m)


def _families(section: schema.Candidates, count: int, notes: list[str]) -> tuple[list[Family], Any]:
    """The distinct families, and [links] which one each link has."""
    key = "beams" if isinstance(section, schema.Beams) else "levels"
    sizes, which = np.unique(_each(getattr(section, key), count, f"candidates.{key}"), return_inverse=True)
    if isinstance(section, schema.PowerLevels):
        return [Bands(1, size, step_db=section.step_db) for size in sizes.tolist()], which
    if isinstance(section, schema.Subbands):
        return [
            Bands(section.bands, n, section.shared_budget, section.allow_off) for n in sizes.tolist()
        ], which
    books = [Beams.fan(section.antennas, size).codebook for size in sizes.tolist()]
    if section.codebook_file:
        if isinstance(section.beams, list):
            raise InputError(
                "All links use the whole of candidates.codebook_file. Leave out candidates.beams."
            )
        books = [read_codebook(Path(section.codebook_file), section.antennas, notes)]
    off = np.zeros((int(section.allow_off), section.antennas))
    return [Beams(np.vstack([off, book])) for book in books], which


def _traffic(scenario: schema.Scenario, count: int) -> Traffic | None:
    if scenario.traffic is None:
        return None
    routes = scenario.traffic.routes or [[link] for link in range(count)]
    check_links([link for route in routes for link in route], count, "traffic.routes")
    packets_per_mbps = 1e3 * scenario.airtime.slot_ms / (8 * scenario.traffic.packet_bytes)
    arrivals = _each(scenario.traffic.arrival_mbps, len(routes), "traffic.arrival_mbps", "flows")
    if max(arrivals) * packets_per_mbps > _MOST_PACKETS_A_SLOT:
        raise InputError(
            "traffic.arrival_mbps brings over a million packets a slot. Raise traffic.packet_bytes."
        )
    per_slot = tuple(each * packets_per_mbps for each in arrivals)
    per_rate = scenario.radio.bandwidth_mhz * packets_per_mbps
    given = scenario.traffic
    return Traffic(
        tuple(map(tuple, routes)), per_slot, per_rate, given.idle_links_transmit, given.file_packets
    )


def _watts(dbm: Any) -> Any:
    return 10 ** (dbm / 10 - 3)
