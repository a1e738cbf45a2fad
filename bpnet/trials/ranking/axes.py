"""The settings that a scheme may choose, each with the values that a search may try.

No other key is ever searched, since it could change what the medium charges.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from bpnet.node.protocol import Option, Protocol
from bpnet.trials.ranking.cases import Case

ROUNDS, PERIOD = "rounds", "channel.every_slots"
BITS, RATE, SENSING = "channel.precision_bits", "airtime.control_mbps", "airtime.sense_dbm"

_ROUNDS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_PERIODS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 25, 34, 50, 100, 250)
_BITS = (8, 16, 32, 64)
_CONTROL_BITS_PER_HZ = (0.2, 0.4, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 25, 30)
_SENSING_DBM = range(-112, -41, 5)
_OPTION_STEPS = range(-12, 13)
_STEP_DB, _STEP_OF_SHARE = 3.0, 0.15


class SearchAxis(NamedTuple):
    values: list[Any]
    """Numbers are in rising order."""
    default: Any

    @property
    def is_ordered(self) -> bool:
        return not isinstance(self.default, bool | str)

    def nearest(self, number: float) -> Any:
        return min(self.values, key=lambda each: abs(math.log(each / number)))


def axes_of(case: Case, protocol: Protocol) -> dict[str, SearchAxis]:
    """On the ideal medium rounds cost nothing, so only options are searched. On a backhaul bytes are free."""
    channel, airtime, slots, axes = case.scenario.channel, case.scenario.airtime, case.world.slots, {}
    if protocol.rounds and case.medium != "ideal":
        axes[PERIOD] = _axis([min(each, slots) for each in (*_PERIODS, slots)], channel.every_slots)
        axes[ROUNDS] = _axis(_ROUNDS, protocol.rounds)
    if case.medium == "air" and (protocol.rounds or protocol.is_event_driven):
        if protocol.is_event_driven:
            axes[SENSING] = _axis(map(float, _SENSING_DBM), airtime.sense_dbm)
        if (
            airtime.control_sinr_db is None
        ):  # Otherwise a higher rate would need no more SINR, and so be free.
            rates = (_short(each * case.scenario.radio.bandwidth_mhz) for each in _CONTROL_BITS_PER_HZ)
            axes[RATE] = _axis(rates, airtime.control_mbps)
        axes[BITS] = _axis(_BITS, channel.precision_bits)
    return axes | {name: _of_option(name, option) for name, option in protocol.options.items()}


def _axis(values: Iterable[Any], default: Any) -> SearchAxis:
    return SearchAxis(sorted({*values, default}), default)


def _of_option(name: str, option: Option) -> SearchAxis:
    """Give every choice of a word or a switch. A number doubles or halves, unless it is in dB or a share."""
    default = option.default
    if isinstance(default, bool | str):
        return _axis((False, True) if isinstance(default, bool) else option.choices, default)
    least = next((each for each in (option.least, option.above) if each is not None), -math.inf)
    most = next((each for each in (option.most, option.below) if each is not None), math.inf)
    if name.endswith(("_db", "_dbm")):
        steps = [default + _STEP_DB * step for step in _OPTION_STEPS]
    elif isinstance(default, float) and least >= 0 and most <= 1:
        steps = [default + _STEP_OF_SHARE * step for step in _OPTION_STEPS]
    else:
        steps = [(default or 1) * 2.0**step for step in _OPTION_STEPS]
    inside = [_short(min(max(each, least), most)) for each in steps if math.isfinite(each)]
    numbers = map(round, inside) if isinstance(default, int) else inside
    return _axis((each for each in numbers if option.convert(each) is not None), default)


def _short(number: float) -> float:
    return float(f"{number:.6g}")
