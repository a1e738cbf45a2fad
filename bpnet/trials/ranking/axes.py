"""What the search may change, and in which steps. It reads only what a protocol declares."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bpnet.node.protocol import Option, Protocol, Value
from bpnet.trials.ranking.cases import Case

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
