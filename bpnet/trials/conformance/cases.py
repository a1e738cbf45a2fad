"""The small and awkward networks, and the bad channels, that a protocol is tried on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bpnet.emulator.scheme import Scheme, Task
from bpnet.model.problem import Problem
from bpnet.scenario import schema
from bpnet.scenario.to_task import build_task
from bpnet.scenario.to_world import build_world

DROPS = range(3)
_SLOTS = 2
"""The second shows what a node carries over from the first."""


@dataclass(frozen=True)
class CheckCase:
    name: str
    sections: Mapping[str, Any] = field(default_factory=dict)
    """Those of a scenario."""
    problem: Problem | None = None
    repeated: bool = False
    """Whether it is played again in other placements, which takes far longer than one play."""
    is_lossy: bool = False
    """Whether frames may be missing or late, where the same network has passed without that."""
    is_first_on_medium: bool = False
    """Whether an event-driven protocol may still turn out to be made for another medium."""

    def task(self, scheme: Scheme, seed: int, deadline_s: float) -> Task:
        scenario = schema.Scenario.model_validate({"seed": seed, "slots": _SLOTS, **self.sections})
        world = build_world(scenario, self.problem, [])
        return replace(build_task(scenario, scheme, world), deadline_s=deadline_s)


def _flats(name: str, links: int, repeated: bool = False, **sections: Mapping[str, Any]) -> CheckCase:
    network = {"kind": "apartments", "links": links, "wall_loss_db": 3.0}
    return CheckCase(name, {"network": network, "radio": {"fading": "rayleigh"}, **sections}, None, repeated)


def _gains(
    name: str, gains: ArrayLike, powers: list[list[float]] | None = None, **sections: Mapping[str, Any]
) -> CheckCase:
    """Gains [rx, tx] over a noise of 1. Each link is on or off, unless `powers` lists its candidates."""
    mixing = np.asarray(gains, float)[..., None, None]
    candidates = [np.array(each)[:, None] for each in powers or [[0.0, 1.0]] * len(mixing)]
    problem = Problem(candidates=candidates, mixing=mixing, noise=1.0)
    return CheckCase(name, {"network": {"kind": "problem"}, **sections}, problem)


_LOG = {"kind": "log"}
_CROWDED = [[90.0, 40.0, 5.0], [30.0, 60.0, 20.0], [2.0, 50.0, 70.0]]

ORDINARY = (
    _flats("four links, on or off", 4, True, utility={**_LOG, "over_time": "marginal"}),
    _flats("three subbands", 3, True, utility=_LOG, candidates={"kind": "subbands", "bands": 3}),
    _flats("four beams", 3, True, utility=_LOG, candidates={"kind": "beams", "beams": 4}),
)
"""The bad channels are tried on the first of these that suits the protocol."""

AWKWARD = (
    _flats("one link", 1),
    _flats("2, 3 and 5 power levels", 3, True, candidates={"kind": "levels", "levels": [2, 3, 5]}),
    _gains("identical links", np.full((3, 3), 10.0)),
    _gains("one-way edges, and a link alone", [[9, 30, 4, 0], [0, 20, 8, 0], [0, 0, 5, 0], [0, 0, 0, 7]]),
    _gains("a link with no signal", [[0, 5, 5], [5, 50, 5], [5, 5, 50]]),
    _gains("a link with no weight", _CROWDED, utility={"weights": [0.0, 1.0, 2.0]}),
    _gains("a link with one candidate", _CROWDED, [[1.0], [0.0, 1.0], [0.0, 1.0]]),
    _gains("gains 200 dB apart", [[1e12, 1e-8, 1e3], [1e12, 1e-3, 1.0], [1e-8, 1e10, 1e6]]),
    _gains("log utility of links that are off", _CROWDED, utility=_LOG),
)

_SITE = {
    "network": {"kind": "cells", "rings": 0, "users_per_cell": 2.0},
    "radio": {"fading": "rayleigh"},
    "utility": {**_LOG, "over_time": "marginal"},
}

CELLS = (
    CheckCase("three cells of unequal size", _SITE, repeated=True),
    CheckCase("cells with three subbands", {**_SITE, "candidates": {"kind": "subbands", "bands": 3}}),
)
"""A protocol may be meant for pairs alone. One that raises an error here is unfit, and not at fault."""

_CHANNELS: dict[str, dict[str, Any]] = {
    "30% loss": {"loss": 0.3},
    "70% loss, in bursts": {"loss": 0.7, "burst_rounds": 2.0},
    "100% loss": {"loss": 1.0},
    "every frame a round late": {"delay_rounds": 1},
    "half the frames a round late": {"delay_rounds": 1, "delay_probability": 0.5},
    "a silent TX and RX": {"outages": [{"slots": [0, 0], "silent_tx": [0], "silent_rx": [1]}]},
    "8-bit floats, and wrong gains": {"precision_bits": 8, "gain_error_db": 6.0},
}
_MEDIA: dict[str, dict[str, Any]] = {
    "on the air, every other slot": {
        "slots": 3,
        "channel": {"medium": "air", "every_slots": 2},
        "airtime": {"control_mbps": 40.0},
    },
    "on the air, colliding in 2 turns": {"channel": {"medium": "air"}, "airtime": {"turns": 2}},
    # So short a latency makes a decision one slot late, however many rounds it takes.
    "on a backhaul": {"slots": 3, "channel": {"medium": "backhaul", "latency_ms": 1e-5}},
    "on the air, stopping when silent": {"channel": {"medium": "air", "stop_when_silent": True}},
    "files that arrive now and then": {"slots": 3, "traffic": {"arrival_mbps": 4.0, "file_kb": 10.0}},
}


def on_bad_channels(case: CheckCase) -> list[CheckCase]:
    changes = {name: {"channel": channel} for name, channel in _CHANNELS.items()} | _MEDIA
    absences = [{"links": [0], "slots": [0, 0]}, {"links": [1], "slots": [1, 1]}]
    changes["a link that joins, and one that leaves"] = {
        "network": {**case.sections["network"], "absences": absences}
    }
    return [
        replace(
            case,
            name=name,
            sections={**case.sections, **sections},
            repeated=index == 0,
            is_lossy="traffic" not in sections,
        )
        for index, (name, sections) in enumerate(changes.items())
    ]


_EVENT_TIME = {"slots": 6, "airtime": {"slot_ms": 4.0}}
"""Long enough for a few bursts of Wi-Fi's length, and for several trips over the backhaul."""
_BACKHAUL, _AIR = {"medium": "backhaul"}, {"medium": "air"}
_OF_TIME: dict[str, dict[str, Any]] = {
    "nodes that start late": {"channel": {"start_spread_us": 10_000.0}},
    "nodes that compute slowly": {"channel": {"compute_us": 30.0}},
    "files that arrive now and then": {"traffic": {"arrival_mbps": 4.0, "file_kb": 10.0}},
}


def _with(case: CheckCase, name: str, changes: Mapping[str, Any]) -> CheckCase:
    """Give the case under another name, with these keys added to its sections."""
    merged = {
        key: {**case.sections.get(key, {}), **value} if isinstance(value, dict) else value
        for key, value in changes.items()
    }
    return replace(case, name=name, sections={**case.sections, **merged})


def _on(medium: Mapping[str, Any], where: str, cases: Sequence[CheckCase]) -> list[CheckCase]:
    return [_with(case, f"{where}: {case.name}", {**_EVENT_TIME, "channel": medium}) for case in cases]


def _street(name: str, **network: Any) -> CheckCase:
    return CheckCase(name, {"network": {"kind": "d2d", "links": 4, **network}, "radio": {"power_dbm": 10.0}})


_ONLY_ON_AIR = (
    _street("links that all hear each other", side_m=30.0, longest_m=10.0),
    _street("links out of each other's reach", side_m=1e5, edges_below_noise_db=0.0),
    _street("links too long to carry a frame", side_m=1e5, shortest_m=2e4, longest_m=4e4),
    _flats("a link with no weight", 3, utility={"weights": [0.0, 1.0, 2.0]}),
)
FOR_EVENTS = {
    "air": _on(_AIR, "air", [ORDINARY[0], *AWKWARD[:2], *_ONLY_ON_AIR]),
    "backhaul": _on(_BACKHAUL, "backhaul", [*ORDINARY, *AWKWARD, *CELLS]),
}
"""On each medium, the bad channels are tried on the first network."""


def on_bad_channels_for_events(case: CheckCase) -> list[CheckCase]:
    medium, absences = (
        case.sections["channel"]["medium"],
        [{"links": [0], "slots": [0, 2]}, {"links": [1], "slots": [3, 5]}],
    )
    changes = {
        name: {"channel": channel}
        for name, channel in _CHANNELS.items()
        if not any(key.endswith("rounds") for key in channel)
    }
    changes |= _OF_TIME | {"a link that joins, and one that leaves": {"network": {"absences": absences}}}
    if medium == "backhaul":
        changes["frames that overtake each other"] = {"channel": {"latency_ms": 0.1, "jitter_ms": 6.0}}
        changes["no latency at all"] = {"channel": {"medium": "ideal"}}
    return [
        replace(_with(case, f"{medium}: {name}", each), repeated=index == 0, is_lossy="traffic" not in each)
        for index, (name, each) in enumerate(changes.items())
    ]
