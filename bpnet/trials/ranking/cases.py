"""A case is a scenario, with the drops that are reported and the other drops on which settings are chosen."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from bpnet.errors import Caution, InputError, at
from bpnet.model.arrays import Floats
from bpnet.radio.world import World
from bpnet.scenario import schema
from bpnet.scenario.loading import ScenarioSource, SchemeChoice, Study, load_study
from bpnet.scenario.plugins import EXHAUSTIVE, make_scheme

BASELINE = "reuse-1"
HEAVIEST_LOAD, DELAY = "heaviest_load", "delay_percentile_95"
_SEARCH_SEED, _FIRST_SEARCH_DROP = 1000, 1_000_000
_QUICK_DROPS, _QUICK_SEARCH_DROPS, _QUICK_TRIALS = 4, 2, 24
_QUICK_SLOTS = 5
"""A quick run plays so many slots. Where coordination takes time, it plays one in so many."""


@dataclass(frozen=True)
class Case:
    name: str
    study: Study
    rules: schema.Case
    world: World
    drops: range
    spare_drops: range
    """Those that a search may play. With a file of gains, they are other instances than the reported ones."""
    notes: list[str]
    optima: Floats | None = None
    """[drops] known sum rates, which take the place of the reference."""

    @property
    def scenario(self) -> schema.Scenario:
        return self.study.scenario

    @property
    def measure(self) -> str:
        return self.rules.measure or (DELAY if self.scenario.traffic else self.scenario.measure)

    @property
    def medium(self) -> str:
        return self.scenario.channel.medium

    @property
    def against(self) -> str:
        """What `ranking.json` calls the reference."""
        optimum = "the optimum" if self.medium == "ideal" else "the free optimum"
        return self.rules.reference_title or self.rules.reference.replace(EXHAUSTIVE, optimum)

    @property
    def compared_with(self) -> str:
        """What people read in place of `against`. Where weights change, a slot's best is no optimum."""
        misleads = self.rules.reference == EXHAUSTIVE and not self.scenario.search_is_optimal
        return self.scenario.search_name if misleads else self.against

    @property
    def digest(self) -> str:
        """A hash of the network, its traffic and its files."""
        left_out: Any = {**dict.fromkeys(("schemes", "case", "drops"), True), "network": {"file"}}
        facts = self.scenario.model_dump(exclude=left_out), self.study.input_hashes
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    def for_search(self) -> tuple[Self, Self]:
        """Give the case on the drops of the trials, and on further drops that confirm the best trial."""
        world = _shortened(replace(self.world, seed=_SEARCH_SEED), self.rules.search_slots)
        count = min(self.rules.search_drops, max(len(self.spare_drops) // 2, 1))
        first, second = self.spare_drops[:count], self.spare_drops[count : 2 * count]
        return replace(self, world=world, drops=first), replace(self, world=world, drops=second or first)

    def quick(self) -> Self:
        slots, trials = self.world.slots, min(self.rules.trials, _QUICK_TRIALS)
        slots = max(slots // _QUICK_SLOTS * (self.medium != "ideal"), _QUICK_SLOTS)
        rules = self.rules.model_copy(update={"search_drops": _QUICK_SEARCH_DROPS, "trials": trials})
        return replace(
            self, rules=rules, world=_shortened(self.world, slots), drops=self.drops[:_QUICK_DROPS]
        )


def load_case(
    source: ScenarioSource, overrides: Mapping[str, Any], schemes: SchemeChoice = (BASELINE,)
) -> Case:
    study = load_study(source, overrides, schemes)
    # Cautions about the schemes are left out, since a case is played with other schemes and settings.
    of_inputs = [note for note in study.notes if isinstance(note, Caution) or note not in study.cautions]
    scenario, notes = study.scenario, of_inputs if study.input_hashes else []
    rules = scenario.case or schema.Case(search_drops=min(schema.Case().search_drops, max(scenario.drops, 2)))
    with at(f"{study.name}, [case]"):
        make_scheme("", rules.reference, {})
        if rules.measure in (HEAVIEST_LOAD, DELAY) and not scenario.traffic:
            raise InputError(f'measure = "{rules.measure}" needs queues. Add [traffic], or leave it out.')
    return Case(study.name, study, rules, study.world, *_split_drops(study, rules, notes), notes)


def _split_drops(study: Study, rules: schema.Case, notes: list[str]) -> tuple[range, range]:
    """Give the drops to report and those to search on. A file's last instances may have to be set aside."""
    drops, instances = study.scenario.drop_range, study.world.network.instances
    wanted, first = 2 * rules.search_drops, max(_FIRST_SEARCH_DROP, drops.stop)
    if instances is None:
        return drops, range(first, first + wanted)
    if instances == 1 or (len(drops) > instances and study.scenario.radio.fading != "none"):
        notes.append(
            f"{study.name} repeats the same {instances} network(s), so none is held out. "
            "The search meets them too, with other random numbers."
        )
        return drops, range(first, first + wanted)
    spare = max(instances - len(drops), min(wanted, max(instances // 3, 1)))
    if len(drops) > instances - spare:
        drops = drops[: instances - spare]
        notes.append(
            f"{study.name} has {instances} networks. The search takes {spare} of them, so only "
            f"drops = {len(drops)} are left for a fair comparison."
        )
    return drops, range(drops.stop, drops.stop + spare)


def _shortened(world: World, slots: int | None) -> World:
    slots = min(slots or world.slots, world.slots)
    return replace(world, slots=slots, warmup_slots=world.warmup_slots * slots // world.slots)
