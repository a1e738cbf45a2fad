"""A file gives a network its mean gains, and perhaps its gains in each slot."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bpnet.errors import Caution, InputError, at
from bpnet.files.gain_format import GainFormat, Gains
from bpnet.files.gains import read_peer_gains
from bpnet.files.nodes import named_links
from bpnet.files.text import quoted
from bpnet.model.arrays import Floats
from bpnet.radio.networks import RadioNetwork
from bpnet.radio.world import World
from bpnet.scenario.schema import GainFile, Scenario, Sparse


class FileGains(NamedTuple):
    mean: Floats
    """[instance, rx or user, tx]. They decide the edges, and the users' stations."""
    over_time: Floats | None
    """[instance, slot, rx or user, tx]."""


def file_gains(
    read: Callable[[Path, GainFormat], Gains],
    path: Path,
    form: GainFormat,
    scenario: Scenario,
    notes: list[str],
    settled: dict[str, Any],
) -> FileGains:
    """Read the gains for this scenario. `settled` collects the network keys that the file set."""
    gains, slots = read(path, form), scenario.slots
    settled["rows"] = gains.rows
    notes.append(gains.note)
    if not (gains.slots or form.over_time):
        return FileGains(gains.values, None)
    settled["over_time"], held = True, gains.slots or len(gains.values)
    if slots > held:
        raise InputError(
            f"{path} holds the gains of {held:,} slot(s), and the run has {slots:,}. Set slots = {held}."
        )
    over_time = gains.values.reshape(-1, held, *gains.values.shape[1:])
    mean, origin = over_time.mean(axis=1), "their mean over the slots"
    if gains.has_mean:
        mean, origin = read(path, replace(form, variable="mean", rows=gains.rows)).values, "its array 'mean'"
    if mean.shape != over_time[:, 0].shape or (over_time.any(axis=1) & (mean == 0)).any():
        raise InputError(
            f"The array 'mean' of {path} does not fit its gains over time. It needs a matrix for each of the "
            f"{len(over_time):,} drop(s), with no zero where a slot has a gain. Correct it, or delete it."
        )
    notes.append(f"Those are {len(mean):,} drop(s) of {held:,} slot(s). Edges and stations go by {origin}.")
    if shift := scenario.first_drop % len(mean):
        advice = "To begin with the file's first drop, set first_drop = 0."
        notes.append(Caution(f"The run begins with drop {shift} of {path}, counted from 0. {advice}"))
    return FileGains(mean, over_time[:, :slots])


def format_of(section: GainFile) -> GainFormat:
    given = section.model_dump(exclude={"kind", "file", "pairs", *Sparse.model_fields})
    return GainFormat(links=section.pairs or None, **given)


def with_peer_gains(scenario: Scenario, world: World, notes: list[str]) -> World:
    """Give the world with gains between its TXs and between its RXs, if a file has to supply those."""
    section, network = scenario.network, world.network
    if not (isinstance(section, GainFile) and isinstance(network, RadioNetwork)) or network.peers:
        return world
    need, form = "On the air, event-driven nodes need the gain between every two nodes", format_of(section)
    if not section.pairs:
        raise InputError(
            f"{need}, and {section.file} has only those from TXs to RXs. Give a file that is node by node, "
            "and name its links in network.pairs."
        )
    nodes = Counter(node for link in named_links(form)[: form.first] for node in link)
    if (shared := nodes.most_common(1)[0])[1] > 1:
        raise InputError(
            f"{need}, but network.pairs uses the node {quoted(shared[0])} more than once. "
            "Give each link two nodes of its own."
        )
    with at(need):
        reads = (partial(read_peer_gains, end=end) for end in (0, 1))
        found = [file_gains(read, Path(section.file), form, scenario, notes, {}) for read in reads]
    peers = tuple(replace(network, source=mean, over_time=over_time) for mean, over_time in found)
    return replace(world, network=replace(network, peers=peers))
