"""The one search for a scheme's best settings: along one axis at a time, until none gains.

Every trial meets the same drops. The search knows no protocol by name, and starts each from its defaults.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

from bpnet.errors import InputError
from bpnet.node.protocol import Protocol
from bpnet.results.statistics import means
from bpnet.trials.ranking.axes import BITS, PERIOD, RATE, ROUNDS, SearchAxis, axes_of
from bpnet.trials.ranking.cases import HEAVIEST_LOAD
from bpnet.trials.ranking.load import mean_delay_ms
from bpnet.trials.ranking.plans import Plan
from bpnet.trials.ranking.playing import Entrant, SchemeFailed, SchemeResult, Settings

_LEAST_GAIN = 1.0005
"""A smaller one is not worth another pass over the axes."""
_HOPELESS = 0.9
"""A step that falls below this share of the best is no bump, and ends the walk at once."""
_MOST_TRIALS = 300
"""For a protocol with very many options."""
_BRIEF_SLOTS = 0.2
"""A briefer coordination is also tried in every slot, where alone it can follow fading that has no memory."""
_MEMORY_SLOTS = 100
"""If a decision's worth fades over about so many slots, the best period is near sqrt(this * T) slots."""


class BestSettings(NamedTuple):
    settings: Settings
    score: float
    """The geometric-mean rate in bit/s/Hz or, with queues, the reciprocal of the mean delay in ms."""
    drops: int


class _Trial(NamedTuple):
    settings: Settings
    score: float = -math.inf
    coordination_ms: float = 0.0


class SettingsSearch:
    def __init__(self, entrant: Entrant, protocol: Protocol, note: Callable[[str], None]) -> None:
        self._entrant, self._protocol, self._note = entrant, protocol, note
        self._axes = {axis.key: axis for axis in axes_of(entrant.case, protocol)}
        self._tried: dict[str, _Trial] = {}
        self._errors: list[InputError | SchemeFailed] = []
        self._idle: set[tuple[str, object]] = set()
        """Axes that changed nothing at some number of rounds, as damping does at one."""

    def plan(self) -> Plan[BestSettings]:
        """Raises the scheme's refusal or failure, if it cannot even begin."""
        start = yield from self._start()
        if PERIOD in self._axes and self._slots_taken(start) < _BRIEF_SLOTS:
            self._axes[PERIOD] = self._axes[PERIOD]._replace(leaps=[1])
        # A leap can also land on a lower hill. Where none is taken, the second climb repeats known trials.
        leaping = yield from self._climb(start, list(self._axes.values()))
        self._best = yield from self._climb(start, [axis._replace(leaps=()) for axis in self._axes.values()])
        self._keep(leaping)
        if failure := next((each for each in self._errors if isinstance(each, SchemeFailed)), None):
            self._note(f"The search passed over settings at which a node failed. The first: {failure}")
        options = self._protocol.options
        changed = {
            key: value
            for key, value in self._best.settings.items()
            if key not in options or value != options[key].default
        }
        return BestSettings({ROUNDS: 1, **changed}, self._best.score, len(self._entrant.case.drops))

    def _climb(self, start: _Trial, axes: list[SearchAxis]) -> Plan[_Trial]:
        self._best, unchanged, turn = start, 0, 0
        self._idle.clear()
        while unchanged < len(axes) and len(self._tried) < _MOST_TRIALS:
            axis, turn = axes[turn % len(axes)], turn + 1
            if turn > len(axes) and axis.ordered:  # The first pass has looked further.
                axis = axis._replace(patience=max(axis.patience - 1, 1), leaps=())
            before = self._best
            for value in axis.leaps:
                self._keep((yield from self._try({**before.settings, axis.key: value})))
            if not (yield from self._walk(axis, 1)):
                yield from self._walk(axis, -1)
            unchanged = unchanged + 1 if self._best is before else 1
        return self._best

    def _start(self) -> Plan[_Trial]:
        """With one round, or failing that its own. On the air, a lone coordination tells what one takes."""
        first = {key: axis.first for key, axis in self._axes.items()}
        on_air = RATE in first
        if on_air:
            first[PERIOD] = self._entrant.case.world.slots
        for rounds in (1, self._protocol.rounds):
            trial = yield from self._try({**first, ROUNDS: rounds})
            if trial.score == -math.inf:
                continue
            if not on_air:
                return trial
            slots = self._slots_taken(trial)
            period = self._nearest_period(math.sqrt(_MEMORY_SLOTS * slots) + slots)
            trial = yield from self._try({**trial.settings, PERIOD: period})
            if trial.score > -math.inf:
                return trial
        raise self._errors[0]

    def _walk(self, axis: SearchAxis, direction: int) -> Plan[bool]:
        """Go on in one direction for as long as it pays. Gives whether it did."""
        origin, misses = self._best, 0
        if (idle := (axis.key, origin.settings[ROUNDS])) in self._idle:
            return False
        values = axis.values[::direction]
        for value in values[values.index(origin.settings[axis.key]) + 1 :]:
            trial = yield from self._step(axis.key, {**self._best.settings, axis.key: value})
            misses = 0 if self._keep(trial) else misses + 1
            if misses == axis.patience or (axis.ordered and trial.score < self._best.score * _HOPELESS):
                break
        others = [self._tried.get(_name({**origin.settings, axis.key: value})) for value in axis.values]
        if (
            direction < 0
            and axis.key in self._protocol.options
            and {e.score for e in others if e} == {origin.score}
        ):
            self._idle.add(idle)
        return self._best is not origin

    def _keep(self, trial: _Trial) -> bool:
        if better := trial.score > self._best.score * _LEAST_GAIN:
            self._best = trial
        return better

    def _step(self, key: str, settings: Settings) -> Plan[_Trial]:
        """A coordination that takes another time may pay only with another period, so that is tried too."""
        trial, best = (yield from self._try(settings)), self._best
        if key == PERIOD or BITS not in settings or not -math.inf < trial.score <= best.score * _LEAST_GAIN:
            return trial
        stretch = math.sqrt(trial.coordination_ms / best.coordination_ms)
        period = self._nearest_period(cast(int, settings[PERIOD]) * stretch)
        return (yield from self._try({**settings, PERIOD: period}))

    def _slots_taken(self, trial: _Trial) -> float:
        return trial.coordination_ms / self._entrant.case.scenario.airtime.slot_ms

    def _nearest_period(self, slots: float) -> int:
        periods = cast(Sequence[int], self._axes[PERIOD].values)
        return min(periods, key=lambda period: abs(math.log(period / slots)))

    def _try(self, settings: Settings) -> Plan[_Trial]:
        if (name := _name(settings)) not in self._tried:
            try:
                run = yield from self._entrant.play(settings)
                self._tried[name] = _Trial(settings, self._score(run), float(run.coordination_ms.mean()))
            except (InputError, SchemeFailed) as error:
                self._errors.append(error)
                self._tried[name] = _Trial(settings)
        return self._tried[name]

    def _score(self, run: SchemeResult) -> float:
        case = self._entrant.case
        if case.measure == HEAVIEST_LOAD:
            return 1 / mean_delay_ms(case, run)
        return means.geomean(run.rates).value


def _name(settings: Settings) -> str:
    return repr(sorted(settings.items()))
