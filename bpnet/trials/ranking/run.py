"""A ranking is played into a folder. The settings of its shipped cases can be searched again."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from itertools import chain
from pathlib import Path

from bpnet.arguments import check_seed, distinct
from bpnet.cluster.session import Session
from bpnet.cluster.shipping import users_code
from bpnet.errors import InputError, suggest
from bpnet.protocols.shipped import SHIPPED
from bpnet.results.reading.ranking import FORMAT
from bpnet.results.storage import write_json
from bpnet.results.writing.csv_files import write_csv
from bpnet.results.writing.folder import RANKING, Destination, claimed
from bpnet.results.writing.inputs import hold_data_files
from bpnet.scenario.loading import ScenarioSource, SchemeChoice
from bpnet.scenario.shipped import shipped_cases, shipped_scenarios
from bpnet.study.progress import Listener
from bpnet.trials.ranking import dense, records
from bpnet.trials.ranking.best_settings import SHIPPED_FILE, Table, keep_settings, read_settings
from bpnet.trials.ranking.cases import Case, load_case
from bpnet.trials.ranking.field import field_of
from bpnet.trials.ranking.leaderboard import Leaderboard, at_its_best, leaderboard_of, searches
from bpnet.trials.ranking.plans import Plan, carry_out, counted, unless_refused
from bpnet.trials.ranking.playing import Entrant


@dataclass(frozen=True)
class Request:
    """Without `cases` all the shipped ones are played, and without a `seed` each has its own."""

    cases: Sequence[ScenarioSource] = ()
    schemes: SchemeChoice = ()
    seed: int | None = None
    quick: bool = False
    channels: Path | None = None
    optima: Path | None = None
    to: Destination = field(default_factory=Destination)


def run_ranking(request: Request, session: Session, listener: Listener) -> Path:
    """Write `ranking.json` and `ranking.csv`, and give their folder. Saved runs are not played again."""
    notes: list[str] = []
    cases = _cases(request, notes)
    shipped = {name for name in request.cases or shipped_cases() if isinstance(name, str)}
    known = {key: lines for key, lines in read_settings(SHIPPED_FILE).items() if key[0] in shipped}
    fields = [field_of(case, request.schemes, known, notes.append) for case in cases]
    with _folder(request.to, listener, notes, chain(*fields)) as folder:
        plans = [
            _contest([replace(each, folder=folder) for each in field], known, listener) for field in fields
        ]
        played = {each.case.name: records.record(each) for each in carry_out(plans, session)}
        about = {"format": FORMAT, "version": version("bpnet-emu"), "seed": cases[0].world.seed}
        ranking = {**about, "quick": request.quick, "notes": notes, "targets": [], "cases": played}
        write_csv(folder / "ranking.csv", records.COLUMNS, records.rows(ranking))
        write_json(folder / "ranking.json", ranking)
    return folder


def _contest(entrants: list[Entrant], known: Table, listener: Listener) -> Plan[Leaderboard]:
    case, plans = entrants[0].case, []
    for each in entrants:
        lines = known.get((case.name, each.name), []) if each.protocol is SHIPPED.get(each.name) else []
        plans.append(unless_refused(at_its_best(each, lines, listener.note)))
    outcomes = yield from counted(listener, case.name, plans)
    return (yield from leaderboard_of(entrants, outcomes))


def search_again(file: Path, request: Request, session: Session, listener: Listener) -> None:
    """Search the shipped protocols, each from its lines in `file`, and replace those as it ends."""
    known, notes = read_settings(file), list[str]()
    if own := next((each for each in request.schemes if each not in SHIPPED), None):
        raise InputError(f"--tune is for the shipped protocols. To tune '{own}', use `bpnet tune`.")
    if request.schemes and not any(SHIPPED[str(name)].options for name in request.schemes):
        raise InputError("A scheme without rounds has nothing to tune. Name another with --scheme.")

    def tuned(entrant: Entrant) -> Plan[None]:
        key = entrant.case.name, entrant.name
        starts = [line.settings for line in known.get(key, ())]
        found = yield from unless_refused(searches(entrant, listener.note, starts))
        if isinstance(found, InputError):
            listener.note(f"{entrant.case.name}: {found}")
        elif found:
            keep_settings(file, *key, found)

    fields = {case.name: field_of(case, request.schemes, {}, notes.append) for case in _cases(request, notes)}
    with _folder(request.to, listener, notes) as folder:
        plans = []
        for name, entrants in fields.items():
            asked = (each for each in entrants if each.name in (request.schemes or SHIPPED))
            plans.append(counted(listener, name, [tuned(replace(each, folder=folder)) for each in asked]))
        carry_out(plans, session)


@contextmanager
def _folder(
    to: Destination, listener: Listener, notes: list[str], entrants: Iterable[Entrant] = ()
) -> Iterator[Path]:
    for note in notes:
        listener.note(note)
    with claimed(to, RANKING, "ranking", listener.note) as folder:
        (folder / RANKING.mark).mkdir(exist_ok=True)
        hold_data_files(
            folder,
            RANKING,
            {f"{each.case.name} {each.name}": users_code(each.protocol).folders for each in entrants},
        )
        yield folder


def _cases(request: Request, notes: list[str]) -> list[Case]:
    shipped, channels, asked = shipped_cases(), request.channels, list(request.cases)
    changes = {} if request.seed is None else {"seed": request.seed}
    check_seed(changes.get("seed", 0))
    if channels is None and (request.optima or any(name in asked for name in dense.SIZES)):
        raise InputError(f"Give the dense channels with --dense. {dense.PUBLISHED}")
    if channels is None and not asked:
        notes.append(f"The dense channels are skipped: give them with --dense. {dense.PUBLISHED}")
    if not (optima := request.optima or (channels and dense.optima_beside(channels))) and channels:
        notes.append(f"No optima lie beside {channels}, so exhaustive on/off search stands in for them.")
    if request.quick:
        notes.append("A quick run has too few drops and slots to settle anything.")
    cases: dict[str, Case] = {}
    sources = asked or [name for name in shipped if channels or name not in dense.SIZES]
    for source in distinct(sources):
        if channels and source in list(dense.SIZES):
            case = dense.dense_case(str(source), changes, channels, optima)
        elif isinstance(source, str) and source in shipped:
            case = load_case(shipped[source], changes)
        elif isinstance(source, Mapping) or Path(source).exists() or source in shipped_scenarios():
            notes += (case := load_case(source, changes)).notes
        else:
            raise InputError(f"There is no case or file '{source}'. {suggest(str(source), shipped)}")
        if case.name in cases:
            raise InputError(f"Two cases would be called '{case.name}'. Give each file a name of its own.")
        cases[case.name] = case.quick() if request.quick else case
    return sorted(cases.values(), key=lambda case: case.medium == "ideal")
