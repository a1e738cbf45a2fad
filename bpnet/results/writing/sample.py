"""The sample slot, which the report draws: the first of the first drop, near the network's middle."""

from typing import Any

import numpy as np

from bpnet.channel.ledger import ROLES
from bpnet.emulator.coordinator import SlotRecord
from bpnet.model.arrays import Floats, Ints
from bpnet.radio.cells import CellNetwork
from bpnet.radio.deployments import Deployment
from bpnet.radio.region import Region
from bpnet.radio.world import Episode
from bpnet.results.storage import FORMAT

SAMPLE_LINKS = 64
"""The sample slot keeps the edges and shown values of this many links."""
SAMPLE_FRAME_LINKS = 16
"""And the frames of this many."""


def central_links(episode: Episode) -> Ints:
    """The sampled links of the batch's first drop, the most central first."""
    if episode.positions is None or episode.links <= SAMPLE_FRAME_LINKS:
        return np.arange(min(episode.links, SAMPLE_LINKS))
    tx_m = episode.positions[0, : episode.links]
    return np.argsort(np.hypot(*(tx_m - tx_m.mean(axis=0)).T), kind="stable")[:SAMPLE_LINKS]


def sample_slot(episode: Episode, decided: SlotRecord, rates: Floats) -> dict[str, Any]:
    """The content of `sample.json`. `rates` [links] are those of the batch's first drop."""
    links, count, central = episode.world.links, episode.links, central_links(episode)
    choices, watched = decided.choices[:count], np.isin(np.arange(count), central)
    region = Region(episode.world, episode.drops[:1], watched, np.zeros(count, bool))
    edges = region.graph.rx, region.graph.tx, region.true_gains(0, np.arange(len(region.graph.rx)))
    shown = [
        {"role": each.role, "round": each.round, "name": each.name, "link": link, "values": values}
        for each in decided.shown
        for link, values in zip(each.rows.tolist(), each.values.tolist(), strict=True)
    ]
    half_rounds = [
        {
            "role": ROLES[index % 2],
            "round": index // 2 + 1,
            "start_us": half.start_us[0],
            "turns_us": half.lengths_us[0, : half.counts[0]].tolist(),
        }
        for index, half in enumerate(decided.half_rounds)
    ]
    return {
        "format": FORMAT,
        "drop": episode.drops.start,
        "slot": 0,
        "positions_m": None if episode.positions is None else episode.positions[:, :count].round(3).tolist(),
        "choices": choices.tolist(),
        "powers_w": links.power_w(
            links.candidates[np.arange(count), choices] * ~np.isin(np.arange(count), episode.idle)[:, None]
        ).tolist(),
        "rates": rates.tolist(),
        "weights": np.ones(count).tolist() if links.scheduler else episode.weights[:count].tolist(),
        "watched": central.tolist(),
        "edges": list(zip(*(column.tolist() for column in edges), strict=True)),
        "shown": sorted(shown, key=lambda each: (each["round"], each["role"], each["name"], each["link"])),
        **({"half_rounds": half_rounds} if half_rounds else {}),
    }


def last_slot(episode: Episode, choices: Ints) -> dict[str, Any]:
    """The content of `cells.json`: who stands where in the batch's first drop, and what is radiated now."""
    world, cells = episode.world, np.arange(episode.links)
    powers_w = world.links.candidates[cells, choices[cells]] * ~np.isin(cells, episode.idle)[:, None]
    snapshot = {
        "format": FORMAT,
        "drop": episode.drops.start,
        "slot": world.slots - 1,
        "band_powers_w": powers_w.tolist(),
        "user_cells": episode.users.cell[0].tolist(),
    }
    assert isinstance(world.network, CellNetwork)
    if not isinstance(deployment := world.network.source, Deployment):
        return snapshot
    places = {"sites_m": deployment.sites, "users_m": deployment.crowd(world.seed, episode.drops.start).place}
    return snapshot | {key: np.c_[at.real, at.imag].round(3).tolist() for key, at in places.items()}
