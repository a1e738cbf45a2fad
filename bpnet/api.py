"""The calls for scripts and notebooks. The command line makes the same ones."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from bpnet.arguments import DICT, FLAG, LIST, NUMBER, PATH, TEXT, Kind, checked, instance
from bpnet.cluster.session import Session
from bpnet.errors import InputError, shown
from bpnet.files.gains import checked_gains
from bpnet.model.problem import Problem
from bpnet.model.utilities import named_utility
from bpnet.node.protocol import Protocol
from bpnet.scenario.bounds import bounded
from bpnet.scenario.plugins import default_name, make_scheme
from bpnet.study.solve import Solution, power_problem, solve_problem
from bpnet.usercode.data_files import watching

if TYPE_CHECKING:
    from bpnet.environments.parallel import LinksEnv
    from bpnet.environments.vector import DropsEnv
    from bpnet.results.reading.ranking import Ranking
    from bpnet.results.reading.run import Results
    from bpnet.results.reading.sweep import Sweep
    from bpnet.scenario.loading import ScenarioSource, SchemeChoice
    from bpnet.scenario.to_world import ProblemSource
    from bpnet.study.gains import StudyGains
    from bpnet.study.progress import Listener
    from bpnet.study.sweep_plan import Axis

BackendName = Literal["ray", "local"]

_SETTINGS = Kind("a dict", lambda given: all(isinstance(key, str) for key in dict(given)))
_checked = checked(
    scenario=PATH | DICT,
    schemes=LIST | PATH | instance(Protocol),
    protocol=PATH | instance(Protocol),
    cases=PATH
    | DICT
    | Kind("a list of those", lambda given: len(given) == sum(map((PATH | DICT).takes, given))),
    **dict.fromkeys(["out", "dense", "optima"], PATH),
    session=instance(Session),
    listener=Kind("a Listener", lambda given: hasattr(given, "note")),
    **dict.fromkeys(["set", "options", "channel"], _SETTINGS),
    **dict.fromkeys(["resume", "overwrite", "trace", "report", "quick"], FLAG),
    **dict.fromkeys(["alpha", "beta", "gap_db", "price_per_w", "rounds", "deadline_s"], NUMBER),
    **dict.fromkeys(["utility", "backend"], TEXT),
)


@_checked
@watching()
def run(
    scenario: ScenarioSource,
    *,
    set: Mapping[str, Any] | None = None,
    schemes: SchemeChoice = (),
    problem: ProblemSource | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    trace: bool = False,
    report: bool = True,
    backend: BackendName | None = None,
    session: Session | None = None,
    listener: Listener | None = None,
) -> Results:
    """Run a study and write its results folder, as `bpnet run` does.

    Args:
        scenario: A TOML file, the name of a shipped scenario, or a dict with a file's keys.
        set: Overrides by dotted key, such as `{"drops": 10, "schemes.gaussian.rounds": 2}`.
        schemes: Run only these: the scenario's schemes, protocols by name or file, or `Protocol` objects.
        problem: A `Problem`, or a function that draws one from a generator, in place of the network.
        out: The results folder. By default a new one under `results/`.
        resume: Finish the run in `out`.
        overwrite: Replace the results in `out`, once the new ones are whole.
        trace: Record frames to `trace.msgpack`.
        report: Draw `report.html` and the figures, and with a trace `replay.html`.
        backend: "ray" (the default) or "local", for this call alone.
        session: In place of `backend`, to choose actors or share one start of Ray among calls.
        listener: Hears of progress. By default a notebook shows a bar.
    """
    from bpnet.results.writing.folder import Destination
    from bpnet.scenario.loading import load_study
    from bpnet.study.progress import default_listener
    from bpnet.study.run import run_study

    study, to = load_study(scenario, set, schemes, problem), Destination(out, resume, overwrite)
    with _session(backend, session) as active:
        results = run_study(study, active, to, trace, listener or default_listener())
    if report:
        from bpnet.report.page import write_report
        from bpnet.report.replay import replay_if_traced

        replay_if_traced(results)
        write_report(results)
    return results


@_checked
@watching()
def sweep(
    scenario: ScenarioSource,
    vary: Mapping[Any, Iterable[Any]] | list[Axis],
    *,
    set: Mapping[str, Any] | None = None,
    schemes: SchemeChoice = (),
    problem: ProblemSource | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    backend: BackendName | None = None,
    session: Session | None = None,
    listener: Listener | None = None,
) -> Sweep:
    """Run a study over a grid of settings, as `bpnet sweep` does. The other arguments are those of `run`.

    Args:
        vary: Values by dotted key, such as `{"channel.loss": [0, 0.1]}`. Several keys make a grid, and
            a tuple of keys moves as one.
        report: Draw the figures.
    """
    from bpnet.results.writing.folder import Destination
    from bpnet.study.progress import default_listener
    from bpnet.study.sweep import run_sweep
    from bpnet.study.sweep_plan import axes_of

    axes, to = axes_of(vary), Destination(out, resume, overwrite)
    with _session(backend, session) as active:
        done = run_sweep(
            scenario, axes, active, to, set or {}, schemes, problem, listener or default_listener()
        )
    if report:
        from bpnet.report.sweep import draw_sweep

        draw_sweep(done)
    return done


@_checked
@watching()
def tune(
    scenario: ScenarioSource,
    *,
    set: Mapping[str, Any] | None = None,
    schemes: SchemeChoice = (),
    backend: BackendName | None = None,
    session: Session | None = None,
    listener: Listener | None = None,
) -> dict[str, dict[str, Any]]:
    """Search each scheme's best settings, as `bpnet tune` does. The arguments are those of `run`.

    It gives a dict for each scheme's name, with dotted keys as in `{"channel.every_slots": 10}`.
    The search plays other drops than `run` does.
    """
    from bpnet.study.progress import default_listener
    from bpnet.trials.ranking import tuning

    with _session(backend, session) as active:
        return tuning.tune(scenario, set or {}, schemes, active, listener or default_listener()).settings


@_checked
@watching()
def rank(
    cases: Sequence[ScenarioSource] | ScenarioSource = (),
    *,
    schemes: SchemeChoice = (),
    quick: bool = False,
    seed: int | None = None,
    dense: str | Path | None = None,
    optima: str | Path | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    report: bool = True,
    backend: BackendName | None = None,
    session: Session | None = None,
    listener: Listener | None = None,
) -> Ranking:
    """Compare schemes at their best settings, as `bpnet rank` does. Other arguments are those of `run`.

    Args:
        cases: Names of shipped cases, or any scenarios. By default all the shipped cases.
        schemes: By default a scenario's own, or else the shipped protocols. The baselines are added.
        quick: Play only 4 short drops, for a rough look.
        seed: By default each case's own.
        dense: The file of the dense channels, which two of the shipped cases need.
        optima: The file of their optima. By default it lies beside them.
        report: Draw the figures.
    """
    from bpnet.results.reading.ranking import Ranking
    from bpnet.results.writing.folder import Destination
    from bpnet.study.progress import default_listener
    from bpnet.trials.ranking.run import Request, run_ranking

    channels, known = (Path(each) if each else None for each in (dense, optima))
    request = Request(
        _listed(cases), _listed(schemes), seed, quick, channels, known, Destination(out, resume)
    )
    with _session(backend, session) as active:
        ranking = Ranking(run_ranking(request, active, listener or default_listener()))
    if report:
        from bpnet.report.ranking import draw_ranking

        draw_ranking(ranking.summary, ranking.folder)
    return ranking


@_checked
def check(
    protocol: str | Path | Protocol,
    *,
    rounds: int | None = None,
    options: Mapping[str, Any] | None = None,
    seed: int = 1,
    deadline_s: float = 10.0,
) -> dict[str, Any]:
    """Try a protocol on awkward networks and bad channels, and give what `bpnet check --json` prints.

    A fault raises nothing: look at `passed` and `faults`.
    """
    from bpnet.trials.conformance.trial import check_protocol

    return check_protocol(_spec(protocol), _settings(rounds, options), seed, deadline_s).as_json()


@_checked
def complexity(
    protocol: str | Path | Protocol,
    *,
    rounds: int | None = None,
    options: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
) -> dict[str, Any]:
    """Measure how a protocol's costs grow, and give what `bpnet complexity --json` prints.

    Its `folder` holds the plots. That is `out`, or by default a new one under `results/`.
    """
    from bpnet.report.complexity import write_complexity
    from bpnet.results.writing.folder import new_folder
    from bpnet.trials.complexity import verdicts
    from bpnet.trials.complexity.check import check_protocols

    given = Path(out) if out else None
    judged = check_protocols([_spec(protocol)], _settings(rounds, options), given, lambda text: None)
    write_complexity(judged, folder := given or new_folder("complexity"))
    return {**verdicts.as_json(judged[0]), "folder": str(folder)}


@_checked
def gains(scenario: ScenarioSource, *, set: Mapping[str, Any] | None = None) -> StudyGains:
    """The linear power gains that `run` meets with the same arguments, as `bpnet gains` saves them.

    It has `mean` [drops, rx, tx] before fading; `slots` [drops, slots, rx, tx], with a last axis for
    several bands or for beams; `noise_w` of the whole band; `power_w` [tx]; `candidates_w` [tx, C, bands].
    `between_txs` and `between_rxs` are [drops, links, links] before fading, or None if the network has none.
    """
    from bpnet.study.gains import gains_of

    return gains_of(scenario, set)


@_checked
def parallel_env(
    scenario: ScenarioSource,
    protocol: str | Path | Protocol | None = None,
    set: Mapping[str, Any] | None = None,
) -> LinksEnv:
    """A PettingZoo `ParallelEnv` that steps the emulator, with the agents `tx0`, `tx1` and so on.

    One step is one decision, and an episode is one drop. An action is the index of a candidate, and a
    reward is the link's rate in bit/s/Hz. `docs/environments.md` has the rest.

    Args:
        scenario: As for `run`.
        protocol: A round-based one whose TX has `observe(inbox)`, or such a scheme of the scenario. By
            default nothing is sent, and a TX observes its weight, its strongest gains and its feedback.
        set: Overrides by dotted key, as for `run`.
    """
    _need_extra("parallel_env", "pettingzoo", "gymnasium")
    from bpnet.environments.episodes import Episodes
    from bpnet.environments.parallel import LinksEnv

    return LinksEnv(Episodes(scenario, protocol, set, drops=1))


@_checked
def vector_env(
    scenario: ScenarioSource,
    drops: int,
    protocol: str | Path | Protocol | None = None,
    set: Mapping[str, Any] | None = None,
) -> DropsEnv:
    """A Gymnasium `VectorEnv` that steps so many drops at once. Other arguments are those of `parallel_env`.

    Observations are [drops, links, D], and actions [drops, links]. A drop's reward is the sum of its
    links' rates. `info["rates"]` has them apart, and `info["weights"]` has the links' weights.
    """
    _need_extra("vector_env", "gymnasium")
    from bpnet.environments.episodes import Episodes
    from bpnet.environments.vector import DropsEnv

    return DropsEnv(Episodes(scenario, protocol, set, drops))


@_checked
@watching()
def solve(
    problem: ArrayLike | Problem,
    *,
    noise: ArrayLike | None = None,
    power: ArrayLike | None = None,
    levels: int | None = None,
    utility: str = "sum-rate",
    weights: ArrayLike = 1.0,
    alpha: float = 2.0,
    beta: float = 1.0,
    gap_db: float = 0.0,
    price_per_w: float = 0.0,
    protocol: str | Path | Protocol = "accord",
    rounds: int | None = None,
    options: Mapping[str, Any] | None = None,
    channel: Mapping[str, Any] | None = None,
    seed: int = 1,
    backend: BackendName | None = None,
    session: Session | None = None,
) -> Solution:
    """Make one decision for each instance, as `bpnet solve` does.

    Args:
        problem: Linear power gains [rx, tx] or [instance, rx, tx], or a `Problem`.
        noise: In watts, one value or one for each RX; 1 by default. For gains only, like the next two.
        power: The largest power in watts, one value or one for each TX; 1 by default.
        levels: How many powers, evenly spaced from 0 to `power`; 2 by default.
        utility: "sum-rate", "log", "alpha-fair" (with `alpha`) or "beta-fair" (with `beta`).
        weights: They multiply each link's utility.
        gap_db: The gap to Shannon's rate.
        price_per_w: What a watt of transmitted power costs, in units of utility.
        protocol: A name, a file, a `Protocol`, or "exhaustive".
        rounds: By default the protocol's own.
        options: The protocol's options.
        channel: Keys of a scenario's [channel], such as `{"loss": 0.1}`.
        backend: "ray" (the default) or "local", for this call alone.
        session: In place of `backend`, to choose actors or share one start of Ray among calls.
    """
    bounded([noise, power, levels, weights, alpha, beta, gap_db, price_per_w, seed], "An argument of solve")
    if not isinstance(problem, Problem):
        checked = checked_gains(problem, "The gain array")
        noise, power = (1.0 if each is None else each for each in (noise, power))
        problem = power_problem(checked, noise, power, 2 if levels is None else levels)
    elif not (noise is None and power is None and levels is None):
        raise InputError("A Problem brings its own noise and candidates. Leave out noise, power and levels.")
    spec, settings = _spec(protocol), _settings(rounds, options)
    scheme = make_scheme(default_name(spec) if isinstance(spec, str | Protocol) else "", spec, settings)
    with _session(backend, session) as active:
        return solve_problem(
            problem,
            scheme,
            active,
            utility=named_utility(utility, alpha, beta),
            weights=weights,
            gap_db=gap_db,
            price_per_w=price_per_w,
            seed=seed,
            channel=channel,
        )


def _need_extra(call: str, *packages: str) -> None:
    if missing := [name for name in packages if not find_spec(name)]:
        raise InputError(
            f"bpnet.{call} needs {' and '.join(missing)}, from the extra 'rl'. "
            "In the checkout, run: pip install '.[rl]'"
        )


def _spec(protocol: str | Path | Protocol) -> str | Protocol:
    return str(protocol) if isinstance(protocol, Path) else protocol


def _settings(rounds: int | None, options: Mapping[str, Any] | None) -> dict[str, Any]:
    return {**(options or {}), **({} if rounds is None else {"rounds": rounds})}


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | Path | Mapping | Protocol) else list(given)


def _session(backend: BackendName | None, session: Session | None) -> AbstractContextManager[Session]:
    if session is None:
        return Session(backend or "ray")
    if backend not in (None, session.backend):
        raise InputError(
            f"The session uses the {session.backend} back end. Leave out backend={shown(backend)}."
        )
    return nullcontext(session)
