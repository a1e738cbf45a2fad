"""A user's own problem as a scenario's network: one `Problem`, or a function that draws one for each drop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bpnet import randomness
from bpnet.emulator.failures import explain
from bpnet.errors import BpnetError, InputError
from bpnet.model.arrays import Floats, apply
from bpnet.model.links import Links
from bpnet.model.problem import Problem
from bpnet.model.utilities import SinrRate, Utility
from bpnet.radio.networks import GivenMixing, Network
from bpnet.scenario import schema
from bpnet.scenario.plugins import load_file

ProblemSource = Problem | Callable[[np.random.Generator], Problem]


def load_problem(section: schema.OwnProblem) -> ProblemSource:
    if section.file is None:
        raise InputError('network.kind = "problem" needs network.file, or a problem passed from Python.')
    found = getattr(load_file(Path(section.file)), "problem", None)
    if found is None:
        raise InputError(
            f"{section.file} must define `problem`: a bpnet.Problem, or a function of rng giving one."
        )
    return found


def note_instances(count: int, scenario: schema.Scenario) -> list[str]:
    """Drop d uses instance d modulo their count. Say so where that skips or repeats some."""
    if scenario.drops < count:
        return [f"Only {scenario.drops} of the {count} instances are played. For all, set drops = {count}."]
    if scenario.drops > count and scenario.radio.fading == "none":
        return [
            f"{scenario.drops} drops repeat {count} instance(s), and the intervals count each drop as new."
        ]
    return []


def own_problem(
    scenario: schema.Scenario, source: ProblemSource, rate: SinrRate, utility: Utility, notes: list[str]
) -> tuple[Links, Network]:
    """`rate` and `utility` serve where the problem has none of its own."""
    radio = scenario.radio.model_dump(exclude={"bandwidth_mhz"}, exclude_defaults=True)
    if radio or scenario.candidates.model_dump() != schema.PowerLevels().model_dump():
        raise InputError(
            "A problem brings its own candidates, noise and mixing. "
            "Of [candidates] and [radio], keep only radio.bandwidth_mhz."
        )
    first = _drawn(source, scenario.seed, 0)
    if first.utility and (scenario.utility.kind != "sum-rate" or scenario.utility.over_time == "marginal"):
        raise InputError(
            "The problem has a utility of its own. Leave out utility.kind and utility.over_time."
        )
    if first.rate and scenario.rate.model_dump(exclude_defaults=True):
        raise InputError("The problem has a rate of its own. Leave out [rate].")
    links, stack = first.links(rate, utility, scenario.utility.price_per_w), first.stack()
    with _users_code(0):
        expected = _traits(links, stack[0])
    if first is source:
        notes += note_instances(len(stack), scenario)

    def mixing(seed: int, drop: int) -> Floats:
        made = _drawn(source, seed, drop)
        if made is source:
            return stack[drop % len(stack)]
        own, again = made.stack(), made.links(rate, utility, 0.0)
        if own.shape[1:] != stack.shape[1:]:
            raise InputError(f"Drop {drop} has a mixing of another shape than drop 0. Keep its shape fixed.")
        with _users_code(drop):
            for name, values in _traits(again, stack[0]).items():
                if not np.array_equal(values, expected[name], equal_nan=True):
                    raise InputError(f"Drop {drop} differs from drop 0 in its {name}. Draw only the mixing.")
        return own[drop % len(own)]

    return links, GivenMixing(mixing, len(stack) if len(stack) > 1 else None)


def _drawn(source: ProblemSource, seed: int, drop: int) -> Problem:
    if isinstance(source, Problem):
        return source
    with _users_code(drop):
        made = source(randomness.generator(seed, randomness.Stream.LAYOUT, drop))
    if not isinstance(made, Problem):
        raise InputError(f"The problem function returned a {type(made).__name__}, not a bpnet.Problem.")
    return made


def _traits(links: Links, mixing: Floats) -> dict[str, Floats]:
    """What all drops must share. Functions are compared by their values at each link's candidates."""
    link, x, objective = np.arange(len(links)), links.candidates, links.objective
    signal = apply(mixing[link, link, None], x)
    # The axes are [1, links, C], at an interference as strong as the noise.
    at = links.reception(link[None, :, None], x[None], signal[None], objective.noise[None, None, None])
    return {
        "candidates": x,
        "noise": objective.noise,
        "power_entries": links.power_entries,
        "rate": objective.rate(at),
        "utility": objective.value(at),
    }


@contextmanager
def _users_code(drop: int) -> Iterator[None]:
    try:
        yield
    except BpnetError:
        raise
    except Exception as error:
        raise InputError(f"The problem of drop {drop} failed:\n{explain(error)}") from error
