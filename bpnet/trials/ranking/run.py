"""Running the ranking into a folder, and searching the shipped protocols' settings again."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from bpnet.arguments import check_seed
from bpnet.cluster.session import Session, work_through
from bpnet.errors import InputError, suggest
from bpnet.node.protocol import Protocol
from bpnet.protocols.shipped import SHIPPED
from bpnet.results.storage import write_json
from bpnet.results.writing.csv_files import write_csv
from bpnet.results.writing.folder import RANKING, Destination, claimed
from bpnet.scenario.plugins import default_name, load_protocol
from bpnet.study.progress import Listener
from bpnet.trials.ranking import dense, records
from bpnet.trials.ranking.best_settings import SHIPPED_FILE, Table, keep_settings, leader, read_settings
from bpnet.trials.ranking.cases import BASELINE, DENSE, IDEAL, WITH_OVERHEAD, Case, build_cases, overhead_case
from bpnet.trials.ranking.leaderboard import Comparisons
from bpnet.trials.ranking.plans import Plan, T, unless_refused, works_of
from bpnet.trials.ranking.records import Record

FORMAT = 1
SEED = 77
"""Protocols were tuned on seeds from 1000, and shipped scenarios use 1."""
_ROUND_BASED = {name: protocol for name, protocol in SHIPPED.items() if not protocol.is_event_driven}
DEFAULT_FIELD = {name: protocol for name, protocol in _ROUND_BASED.items() if name != "rota"}
"""`rota` lives on cheap silence, which the ranking's cases do not give."""


def run_ranking(
    *,
    channels: Path | None = None,
    optima: Path | None = None,
    cases: Sequence[str] = (),
    schemes: Sequence[str] = (),
    seed: int = SEED,
    quick: bool = False,
    out: Path | None = None,
    resume: bool = False,
    session: Session | None = None,
    listener: Listener | None = None,
) -> tuple[Record, Path]:
    """Gives the content of `ranking.json`, and its folder. With `resume`, saved runs are not played again."""
    listener = listener or Listener()
    check_seed(seed)
    protocols, known = _protocols(schemes), read_settings(SHIPPED_FILE)
    notes: list[str] = []
    chosen = _cases(cases, seed, channels, optima, quick, notes)
    for note in notes:
        listener.note(note)
    with _folder(Destination(out, resume), listener) as folder:
        comparisons = Comparisons(folder, listener, known, quick)
        plans = [comparisons.leaderboard(case, _field(case, protocols, known)) for case in chosen]
        played = {each.case.name: each for each in _carry_out(plans, session)}
        ranking = {
            "format": FORMAT,
            "version": version("bpnet-emu"),
            "seed": seed,
            "quick": quick,
            "notes": notes,
            "targets": records.targets(played),
            "cases": {name: records.record(leaderboard) for name, leaderboard in played.items()},
        }
        write_csv(folder / "ranking.csv", records.COLUMNS, records.rows(ranking))
        write_json(folder / "ranking.json", ranking)
    return ranking, folder


def run_tuning(
    file: Path,
    *,
    cases: Sequence[str] = (),
    schemes: Sequence[str] = (),
    quick: bool = False,
    out: Path | None = None,
    resume: bool = False,
    session: Session | None = None,
    listener: Listener | None = None,
) -> None:
    """Search these shipped protocols again, and write each to `file` as it ends."""
    listener = listener or Listener()
    names, protocols = _names(cases, WITH_OVERHEAD), _protocols(schemes)
    if own := next((name for name in protocols if name not in SHIPPED), None):
        raise InputError(
            f"--tune is for the shipped protocols. Leave it out: a ranking searches '{own}' itself."
        )
    with_rounds = {name: protocol for name, protocol in protocols.items() if protocol.rounds}
    if not with_rounds:
        raise InputError("A scheme without rounds has nothing to tune. Name another with --scheme.")
    known = read_settings(file)

    def tuned(case: str, name: str) -> Plan[None]:
        found = yield from unless_refused(comparisons.search(case, name, protocols[name]))
        if isinstance(found, InputError):
            listener.note(f"{case}: {found}")
        else:
            keep_settings(file, case, name, found)

    with _folder(Destination(out, resume), listener) as folder:
        comparisons = Comparisons(folder, listener, known, quick)
        _carry_out(
            [comparisons.counted(case, [tuned(case, name) for name in with_rounds]) for case in names],
            session,
        )


@contextmanager
def _folder(to: Destination, listener: Listener) -> Iterator[Path]:
    with claimed(to, RANKING, "ranking", listener.note) as folder:
        (folder / RANKING.mark).mkdir(exist_ok=True)
        yield folder


def _carry_out(plans: list[Plan[T]], session: Session | None) -> list[T]:
    results: list[T] = []

    def whole() -> Plan[None]:
        results.extend((yield plans))

    work_through(session or Session("local"), works_of(whole(), lambda _: ()), many=True)
    return results


def _protocols(schemes: Sequence[str]) -> dict[str, Protocol]:
    protocols = {}
    for spec in dict.fromkeys(schemes):
        name = default_name(spec)
        if name in protocols or (name in _ROUND_BASED and spec != name):
            raise InputError(f"Two different schemes would be called '{name}'. Rename {spec}.")
        protocols[name] = load_protocol(spec)
        if protocols[name].is_event_driven:
            raise InputError(
                f"The ranking searches rounds and periods, and '{name}' is event-driven, so it has neither. "
                "Compare it with `bpnet run` or `bpnet sweep`."
            )
    return protocols or dict(DEFAULT_FIELD)


def _field(case: Case, protocols: dict[str, Protocol], known: Table) -> dict[str, Protocol]:
    """Where a user names no rival, a case with overhead adds the one to beat, and the baseline."""
    if not case.has_overhead or protocols.keys() & _ROUND_BASED.keys():
        return protocols
    return protocols | {name: SHIPPED[name] for name in (leader(known[case.name]), BASELINE) if name}


def _names(asked: Sequence[str], names: Sequence[str]) -> list[str]:
    for name in asked:
        if name not in names:
            what = f"no settings to tune on '{name}'" if name in IDEAL else f"no case '{name}'"
            raise InputError(f"There {'are' if name in IDEAL else 'is'} {what}. {suggest(name, names)}")
    return [name for name in names if name in (asked or names)]


def _cases(
    asked: Sequence[str], seed: int, channels: Path | None, optima: Path | None, quick: bool, notes: list[str]
) -> list[Case]:
    names = _names(asked, (*WITH_OVERHEAD, *IDEAL))
    if channels is None and (optima or set(DENSE) & set(asked)):
        raise InputError(f"Give the dense channels with --dense. {dense.PUBLISHED}")
    if channels is None and not asked:
        names = [name for name in names if name not in DENSE]
        notes.append(f"The dense channels are skipped: give them with --dense. {dense.PUBLISHED}")
    if channels:
        optima = optima or dense.optima_beside(channels)
        if optima is None:
            notes.append(f"No optima lie beside {channels}, so exhaustive on/off search stands in for them.")
    if quick:
        notes.append("A quick run has too few drops and slots to settle a target.")
    ideal = build_cases([name for name in names if name in IDEAL], seed, channels, optima, quick)
    return [*(overhead_case(name, seed, quick) for name in names if name in WITH_OVERHEAD), *ideal]
