"""The one search for a scheme's best settings. It knows no protocol by name, and has four stages.

1. It tries the given settings, and some usual ways to share out the time between talk and data.
2. From the best trial so far, it climbs along one axis at a time.
3. Optuna's sampler then changes all settings at once, to find those that pay only together. It climbs again.
4. The best trial plays against the given settings on further drops. If it was only lucky, they stay.

All trials meet the same drops. Those of one step run side by side, and no result depends on which ends first.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from bpnet.errors import InputError
from bpnet.node.protocol import Protocol
from bpnet.trials.ranking import measures
from bpnet.trials.ranking.axes import BITS, PERIOD, RATE, ROUNDS, SearchAxis, axes_of
from bpnet.trials.ranking.plans import Plan
from bpnet.trials.ranking.playing import TRIAL_WORK, Entrant, SchemeFailed, Settings

_USUAL = ((1, 1, 6), (1, 5, 6), (2, 10, 6), (4, 20, 5), (1, 10, 12), (4, 1e9, 1), (12, 1e9, 3))
"""Rounds, a period in slots, and a control rate in bit/s/Hz."""
_SAMPLED_SHARE = 0.7
"""Of the trials that the first climb leaves."""
_SAMPLES_AN_AXIS, _AT_ONCE = 8, 4
_STRIDES = (2, 1, 4)
"""Each pass of the climb takes the next. The long one crosses bumps and plateaus."""
_LEAST_GAIN = 1.0005
_GIVEN_ROUNDS_A_SLOT, _SAMPLED_ROUNDS_A_SLOT = 8, 1
"""Busier trials take long and seldom pay, so they get a longer period. Only the climb can reach them."""


class BestSettings(NamedTuple):
    settings: Settings
    score: float
    """That of `measures.score`, on so many drops of the search."""
    drops: int


class SettingsSearch:
    def __init__(self, entrant: Entrant, protocol: Protocol, note: Callable[[str], None]) -> None:
        self._entrant = entrant
        self._protocol, self._note, self._trials = protocol, note, entrant.case.rules.trials
        self._axes = {
            key: SearchAxis(sorted({*values, entrant.given.get(key, default)}), default)
            for key, (values, default) in axes_of(entrant.case, protocol).items()
        }
        self._scores: dict[tuple[object, ...], float] = {}
        self._errors: list[InputError | SchemeFailed] = []

    def plan(self) -> Plan[BestSettings]:
        """Raise the scheme's refusal or failure, if none of its first trials can be played."""
        self._entrant, confirming = [
            self._entrant.on(each, TRIAL_WORK) for each in self._entrant.case.for_search()
        ]
        given: Settings = {
            key: self._entrant.given.get(key, axis.default) for key, axis in self._axes.items()
        }
        self._best = given = self._spaced(given, _GIVEN_ROUNDS_A_SLOT)
        yield from self._try([given, *self._usual(given)])
        if self._score(self._best) == -math.inf:
            raise self._errors[0]
        yield from self._climb()
        left = self._trials - len(self._scores)
        yield from self._sample(int(min(_SAMPLED_SHARE * left, _SAMPLES_AN_AXIS * len(self._axes))))
        yield from self._climb()
        if self._score(self._best) > self._score(given) > -math.inf:
            new, old = yield [self._play(confirming, each) for each in (self._best, given)]
            self._best = self._best if new > old else given
        if failure := next((each for each in self._errors if isinstance(each, SchemeFailed)), None):
            self._note(f"The search passed over settings at which a node failed. The first: {failure}")
        defaults = {key: each.default for key, each in self._protocol.options.items()}
        changed = {key: value for key, value in self._best.items() if value != defaults.get(key)}
        kept = {key: self._best.get(key, value) for key, value in self._entrant.given.items()}
        return BestSettings(kept | changed, self._score(self._best), len(self._entrant.case.drops))

    def _usual(self, given: Settings) -> list[Settings]:
        bandwidth_mhz, axes = self._entrant.case.scenario.radio.bandwidth_mhz, self._axes
        if self._entrant.case.medium != "air":
            return [{**given, ROUNDS: 1, PERIOD: 1}] if ROUNDS in axes else []
        wanted = (
            {ROUNDS: rounds, PERIOD: period, RATE: bits_per_hz * bandwidth_mhz, BITS: 8}
            for rounds, period, bits_per_hz in _USUAL
        )
        return [{**given, **{k: axes[k].nearest(v) for k, v in each.items() if k in axes}} for each in wanted]

    def _spaced(self, settings: Settings, rounds_a_slot: int) -> Settings:
        if PERIOD not in settings or settings[ROUNDS] <= rounds_a_slot * settings[PERIOD]:
            return settings
        return {**settings, PERIOD: self._axes[PERIOD].nearest(settings[ROUNDS] / rounds_a_slot)}

    def _sample(self, count: int) -> Plan[None]:
        """Optuna sees each setting as a place on its axis."""
        import optuna
        from optuna.distributions import CategoricalDistribution, IntDistribution

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        sampler = optuna.samplers.TPESampler(seed=0, n_startup_trials=_AT_ONCE)
        study, axes = optuna.create_study(direction="maximize", sampler=sampler), self._axes
        space: dict[str, optuna.distributions.BaseDistribution] = {
            key: IntDistribution(0, len(axis.values) - 1)
            if axis.is_ordered
            else CategoricalDistribution(range(len(axis.values)))
            for key, axis in axes.items()
        }
        for values, score in self._scores.items():
            places = {key: axes[key].values.index(value) for key, value in zip(axes, values, strict=True)}
            study.add_trial(optuna.trial.create_trial(params=places, distributions=space, value=score))
        for _ in range(count // _AT_ONCE):
            trials = [study.ask(space) for _ in range(_AT_ONCE)]
            drawn = ({key: axes[key].values[trial.params[key]] for key in axes} for trial in trials)
            yield from self._try(batch := [self._spaced(each, _SAMPLED_ROUNDS_A_SLOT) for each in drawn])
            for trial, settings in zip(trials, batch, strict=True):
                study.tell(trial, self._score(settings))

    def _climb(self) -> Plan[None]:
        """Go on along an axis for as long as it pays. It ends when no stride gains on any axis."""
        passes = idle_passes = 0
        while idle_passes < len(_STRIDES):
            before, stride = self._score(self._best), _STRIDES[passes % len(_STRIDES)]
            for key in self._axes:
                last = None
                while last is not self._best:
                    yield from self._try(self._neighbours(last := self._best, key, stride))
            passes, idle_passes = passes + 1, 0 if self._score(self._best) > before else idle_passes + 1

    def _neighbours(self, settings: Settings, key: str, stride: int) -> list[Settings]:
        """More rounds may pay only with a longer period, so that is tried too."""
        axis = self._axes[key]
        place, last = axis.values.index(settings[key]), len(axis.values) - 1
        values = [axis.values[max(place - stride, 0)], axis.values[min(place + stride, last)]]
        if key in self._protocol.options:
            values = [axis.default, *(values if axis.is_ordered else axis.values)]
        steps: list[Settings] = [{**settings, key: value} for value in values]
        if key == ROUNDS and BITS in settings:
            for rounds in values:
                period = self._axes[PERIOD].nearest(settings[PERIOD] * rounds / settings[ROUNDS])
                steps.append({**settings, ROUNDS: rounds, PERIOD: period})
        return steps

    def _try(self, batch: list[Settings]) -> Plan[None]:
        """Play those that are new, while trials are left. In a tie, more defaults win."""
        new = {tuple(each.values()): each for each in batch if tuple(each.values()) not in self._scores}
        keys = list(new)[: self._trials - len(self._scores)]
        scores = yield [self._play(self._entrant, new[key]) for key in keys]
        self._scores.update(zip(keys, scores, strict=True))
        for each in batch:
            score, best = self._score(each), self._score(self._best)
            if score > best * _LEAST_GAIN ** math.copysign(1, best) or (
                score >= best and self._changes(each) < self._changes(self._best)
            ):
                self._best = each

    def _changes(self, settings: Settings) -> int:
        return sum(settings[key] != option.default for key, option in self._protocol.options.items())

    def _score(self, settings: Settings) -> float:
        return self._scores.get(tuple(settings.values()), -math.inf)

    def _play(self, entrant: Entrant, settings: Settings) -> Plan[float]:
        try:
            return measures.score(entrant.case, (yield from entrant.play(settings)))
        except (InputError, SchemeFailed) as error:
            self._errors.append(error)
            return -math.inf
