"""Batch after batch of a scenario's drops, one decision at a time. Both environments are thin shells on it.

Invariants:
- It plays the slots as a run does, on the same coordinator and engine. It works out no rate itself.
- A refused action changes nothing. After any other error, only `reset` goes on.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

from bpnet.arguments import check_seed
from bpnet.emulator.coordinator import Coordinator, Recorder
from bpnet.emulator.rounds.agents import whole_numbers
from bpnet.environments.engine import AgentEngine, for_agents
from bpnet.errors import Flag, InputError, RunError, shown
from bpnet.model.arrays import Floats, Ints
from bpnet.node.protocol import Observations, Protocol
from bpnet.protocols.observer import OBSERVER
from bpnet.radio.world import Episode
from bpnet.scenario.loading import ScenarioSource, Study, load_study

Info = dict[str, NDArray[Any]]
"""Each array is [drops] or [drops, links]."""
_BYTES_A_LINK_SLOT = 16
"""The coordinator keeps a choice and a rate."""


class Episodes:
    _episode: Episode
    _engine: AgentEngine
    _coordinator: Coordinator
    _slot: int
    """That of the decision which is due."""
    _observations: Observations

    def __init__(
        self,
        scenario: ScenarioSource,
        protocol: str | Path | Protocol | None,
        overrides: Mapping[str, Any] | None,
        drops: int,
    ) -> None:
        study = _study(scenario, OBSERVER if protocol is None else protocol, overrides)
        _check_drops(drops, study)
        for caution in study.cautions:
            logging.getLogger("bpnet").warning("%s", caution)
        self._task = study.task(study.schemes[0])
        self._first_drop = self._next_drop = study.scenario.first_drop
        self.drops, self.counts = int(drops), self._task.world.links.counts
        """`counts` [links] are the numbers of candidates."""
        self.is_over = self._is_running = False
        self._begin(range(self._first_drop, self._first_drop + 1))
        self.observation_size = self._engine.observe(0).shape[1]

    def __getstate__(self) -> dict[str, Any]:
        """Libraries copy an environment to run several. Nodes cannot be copied, so a copy needs a `reset`."""
        left_behind = dict.fromkeys(["_episode", "_engine", "_coordinator"])
        return {**vars(self), **left_behind, "_is_running": False, "is_over": False}

    def reset(self, seed: int | None) -> tuple[Observations, Info]:
        """Begin the first drops of that seed, or else the next drops. Give observations [drops, links, D]."""
        if seed is not None:
            check_seed(seed)
            self._task = replace(self._task, world=replace(self._task.world, seed=int(seed)))
            self._next_drop = self._first_drop
        self.is_over = self._is_running = False
        first, self._next_drop = self._next_drop, self._next_drop + self.drops
        self._begin(range(first, self._next_drop))
        self._observe()
        self._is_running = True
        no_rates = np.zeros((self.drops, len(self.counts)))
        return self._observations.copy(), self._info(self._weights(), no_rates, no_rates.copy(), 0)

    def step(self, given: Any) -> tuple[Observations, Info]:
        """Decide with the actions [drops, links], and play on until the next decision is due."""
        self.check_running()
        actions = self._checked(given)
        self._is_running = False
        self._engine.act(actions.ravel())
        slots = range(self._slot, min(self._slot + self._hold_slots, self._episode.world.slots))
        info = self._info(self._weights(), *self._play(slots), len(slots))
        self._slot, self.is_over = slots.stop, slots.stop == self._episode.world.slots
        if self.is_over:
            info["mean_rates"] = self._coordinator.result().mean_rates
        else:
            self._coordinator.open(self._slot)
            self._observe()
            self._is_running = True
        return self._observations.copy(), info

    def check_running(self) -> None:
        if not self._is_running:
            why = "The episode is over" if self.is_over else "No episode is under way"
            raise InputError(f"{why}. Call reset() before step().")

    def _begin(self, drops: range) -> None:
        job = self._task.job(drops)
        self._episode, self._hold_slots, self._slot = Episode(job.world, drops), job.schedule.hold_slots, 0
        self._engine = AgentEngine(job, self._episode)
        self._coordinator = Coordinator(self._episode, self._engine, Recorder())
        self._coordinator.open(0)

    def _observe(self) -> None:
        observations = self._engine.observe(self._slot)
        if observations.shape[1] != self.observation_size:
            raise RunError(
                f"observe returned {observations.shape[1]} number(s) in drop {self._episode.drops.start}, "
                f"and {self.observation_size} before. Observations must keep one size. Fill up with zeros."
            )
        self._observations = observations.reshape(self.drops, len(self.counts), -1)

    def _play(self, slots: range) -> tuple[Floats, Floats]:
        """Give [drops, links] the mean rates, and the mean weighted rates. The first slot is open already."""
        episode = self._episode
        rates, weighted = np.zeros((2, *episode.users.cell.shape))
        for slot in slots:
            if slot > slots.start:
                self._coordinator.open(slot)
            delivered = self._coordinator.play(slot)
            rates += delivered
            weighted += delivered * episode.weights.reshape(delivered.shape)
        return episode.users.sum_by_link(rates / len(slots)), episode.users.sum_by_link(weighted / len(slots))

    def _weights(self) -> Floats:
        """[drops, links] as the TXs know them. A cell's is 1, since its users have the weights."""
        shape = (self.drops, len(self.counts))
        return (
            np.ones(shape)
            if self._episode.world.links.scheduler
            else self._episode.weights.reshape(shape).copy()
        )

    def _info(self, weights: Floats, rates: Floats, weighted_rates: Floats, slots: int) -> Info:
        return {
            "rates": rates,
            "weights": weights,
            "weighted_rates": weighted_rates,
            "slots": np.full(self.drops, slots),
            "drop": np.arange(self._episode.drops.start, self._episode.drops.stop),
        }

    def _checked(self, given: Any) -> Ints:
        shape = (self.drops, len(self.counts))
        if (actions := whole_numbers(given, shape)) is None:
            found = f"{given.dtype} of shape {given.shape}" if isinstance(given, np.ndarray) else shown(given)
            raise InputError(
                f"The actions must be whole numbers of shape {shape}, with the index of a candidate for "
                f"each drop and link, not {found}."
            )
        if (wrong := (actions < 0) | (actions >= self.counts)).any():
            drop, link = np.argwhere(wrong)[0]
            raise InputError(
                f"The action of tx{link} in drop {self._episode.drops[drop]} is {actions[drop, link]}, but "
                f"its candidates are numbered from 0 to {self.counts[link] - 1}."
            )
        return actions


def _study(
    scenario: ScenarioSource, protocol: str | Path | Protocol, overrides: Mapping[str, Any] | None
) -> Study:
    try:
        return load_study(scenario, overrides, [protocol], adapted=for_agents)
    except InputError as error:  # It names the argument of `run`.
        raise InputError(str(error).replace(str(Flag.SCHEME), "`protocol=`")) from error.__cause__


def _check_drops(drops: object, study: Study) -> None:
    if isinstance(drops, bool) or not isinstance(drops, Integral) or int(drops) < 1:
        raise InputError(f"drops must be a whole number of at least 1, not {shown(drops)}.")
    drop_bytes = study.sample.memory_bytes + _BYTES_A_LINK_SLOT * study.world.slots * len(study.world.links)
    if int(drops) > (most := max(int(psutil.virtual_memory().total / drop_bytes), 1)):
        raise InputError(f"So many drops do not fit in this machine's memory. Give far fewer than {most:,}.")
