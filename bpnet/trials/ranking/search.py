"""The one search for a scheme's best settings: along one axis at a time, until none gains.

Every trial meets the same drops. The search knows no protocol by name, and starts each from its defaults.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

from bpnet.errors import InputError
from bpnet.node.protocol import Option, Protocol, Value
from bpnet.results.statistics import means
from bpnet.trials.ranking.cases import HEAVIEST_LOAD, Case
from bpnet.trials.ranking.plans import Plan
from bpnet.trials.ranking.playing import Entrant, SchemeFailed, SchemeResult, Settings, mean_delay_ms

ROUNDS, PERIOD = "rounds", "channel.every_slots"
BITS, RATE = "channel.precision_bits", "airtime.control_mbps"
"""With the options, these are all: any other key could waive the cost."""

_ROUNDS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_PERIODS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 34, 50, 100, 250)
_BITS = (8, 16, 32, 64)
_RATES_MBPS = (1, 2, 5, 10, 15, 20, 25, 30, 35, 40, 50, 60, 70, 80, 100, 125, 150)
_FIRST_RATE_MBPS = 30
_OPTION_STEPS = range(-12, 13)
_STEP_DB, _STEP_OF_SHARE = 3.0, 0.15
_LEAP, _LEAP_OF_SHARE = 16.0, 0.6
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


class SearchAxis(NamedTuple):
    key: str
    values: Sequence[Value]
    first: Value
    patience: int = 1
    """How many steps in a row may fail before the search turns back."""
    ordered: bool = True
    leaps: Sequence[Value] = ()
    """Far values to try first, where the default may be on a plateau."""


def axes_of(case: Case, protocol: Protocol) -> list[SearchAxis]:
    """In the order in which they are searched. On a backhaul bytes are free, and waiting saves nothing."""
    periods = [*(each for each in _PERIODS if each < case.world.slots), case.world.slots]
    options = [_of_option(name, option) for name, option in protocol.options.items()]
    rounds = SearchAxis(ROUNDS, sorted({*_ROUNDS, protocol.rounds}), 1, patience=2)
    if case.scenario.channel.medium != "air":
        return [*options, rounds]
    # A period that divides the slots wastes no last coordination, which makes bumps.
    period = SearchAxis(PERIOD, periods, 1, patience=3)
    return [
        period,
        SearchAxis(RATE, _RATES_MBPS, _FIRST_RATE_MBPS, patience=2),
        *options,
        rounds,
        SearchAxis(BITS, _BITS, _BITS[0]),
    ]


def _of_option(name: str, option: Option) -> SearchAxis:
    """Every choice of a word or a switch. A number doubles or halves, unless it is in dB or a share."""
    default = option.default
    if isinstance(default, bool | str):
        choices: Sequence[Value] = (False, True) if isinstance(default, bool) else option.choices
        values = list(dict.fromkeys([default, *choices]))
        return SearchAxis(name, values, default, patience=len(values), ordered=False)
    least = next((each for each in (option.least, option.above) if each is not None), -math.inf)
    most = next((each for each in (option.most, option.below) if each is not None), math.inf)
    leaps = []
    if name.endswith("_db"):
        steps = [default + _STEP_DB * step for step in _OPTION_STEPS]
    elif isinstance(default, float) and least >= 0 and most <= 1:
        steps = [default + _STEP_OF_SHARE * step for step in _OPTION_STEPS]
        leaps = [] if default else [_LEAP_OF_SHARE]
    else:
        steps = [(default or 1) * 2.0**step for step in _OPTION_STEPS]
        leaps = [_short(default * _LEAP**sign) for sign in (1, -1)] if isinstance(default, float) else []
    inside = [_short(min(max(each, least), most)) for each in steps if math.isfinite(each)]
    numbers = {default, *(map(round, inside) if isinstance(default, int) else inside)}
    allowed = sorted(each for each in numbers if option.convert(each) is not None)
    return SearchAxis(name, allowed, default, leaps=[each for each in leaps if each in allowed])


def _short(number: float) -> float:
    return float(f"{number:.6g}")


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
