"""The shipped protocols enter each case with these settings.

Where there is overhead, a file holds what the search found, with a line for each case and scheme.
On the ideal medium they are the best of a grid on seed 1000, and on Rayleigh gains drawn like the dense
channels. There `accord`, and any protocol that is not listed, has its defaults everywhere.
"""

import csv
import json
from pathlib import Path

from bpnet.errors import InputError
from bpnet.files.text import read_text
from bpnet.node.protocol import Protocol, Value
from bpnet.results.writing.csv_files import write_csv
from bpnet.trials.ranking.cases import DENSE, WITH_OVERHEAD, Case
from bpnet.trials.ranking.playing import spelt
from bpnet.trials.ranking.search import BestSettings

SHIPPED_FILE = Path(__file__).with_name("best_settings.csv")
_COLUMNS = ["case", "scheme", "drops", "score", "settings"]
_LIMIT_BYTES = 1_000_000

Table = dict[str, dict[str, BestSettings]]
"""By case, and then by scheme."""
BP = ("exact", "gaussian", "first-order")
BP_ROUNDS = (2, 4, 12)

_ROUNDS = {
    **dict.fromkeys(BP, BP_ROUNDS),
    "fplinq": (2, 4, 8, 12, 32, 100),
    "flashlinq": (1, 2, 4, 12),
    "itlinq": (1, 2, 4, 12),
    "pricing": (2, 4, 12, 32, 256),
    "gibbs": (1, 2, 4, 8, 12, 32, 128, 512),
    "accord": (1, 2, 4, 8, 12, 24),
}
_MOST_ROUNDS_IN_MANY_SLOTS = 128
_SLOW = {("femto-subbands", "exact"): 20, ("dense-20", "exact"): 3, ("four-link", "exact"): 20}
"""These are slow, so they play only so many drops, and only their default rounds."""

_ONOFF = ("femto-onoff", "femto-lossy")
_SETTINGS: list[tuple[str, tuple[str, ...], dict[str, Value]]] = [
    ("exact", ("femto-subbands", "femto-beams"), {"u": 30.0}),
    ("exact", DENSE, {"u": 2.0}),
    ("gaussian", (*_ONOFF, *DENSE), {"interference": "normal"}),
    ("gaussian", ("femto-subbands",), {"u": 5.0, "interference": "normal"}),
    ("gaussian", ("femto-beams",), {"u": 30.0}),
    ("first-order", _ONOFF, {"interference": "normal"}),
    ("first-order", ("femto-subbands",), {"u": 30.0}),
    ("first-order", ("femto-beams",), {"u": 10.0}),
    ("first-order", DENSE, {"u": 3.0}),
    ("first-order", ("four-link",), {"u": 5.0}),
    ("gibbs", ("d2d-50",), {"share": 0.8}),
    ("fplinq", ("d2d-50",), {"gap_db": 6.0}),
    ("flashlinq", DENSE, {"sir_db": 12.0}),
    ("itlinq", _ONOFF, {"margin_db": 10.0, "eta": 0.35}),
    ("itlinq", ("femto-subbands",), {"margin_db": 15.0, "eta": 0.2}),
    ("itlinq", ("d2d-50",), {"margin_db": 25.0, "eta": 0.5}),
    ("itlinq", (*DENSE, "twins"), {"margin_db": -10.0, "eta": 1.0}),
    ("pricing", ("femto-subbands", "femto-beams", "d2d-50"), {"share": 0.8}),
]
_FROM_12_ROUNDS: list[tuple[str, tuple[str, ...], dict[str, Value]]] = [
    ("pricing", (*_ONOFF, "femto-subbands", "d2d-50", *DENSE), {"start": "quiet"}),
]
_ANNEALING = {
    **dict.fromkeys(_ONOFF, (1.0, 10.0)),
    "femto-subbands": (10.0, 50.0),
    "femto-beams": (10.0, 300.0),
    "d2d-50": (2.0, 20.0),
    "dense-10": (0.5, 30.0),
    "dense-20": (3.0, 30.0),
    "four-link": (1.0, 1000.0),
}
"""The first and last u of a long run of `gibbs`. A short one has no time to be anything but greedy."""


def read_settings(path: Path) -> Table:
    """A file that is not there yet holds nothing."""
    table: Table = {name: {} for name in WITH_OVERHEAD}
    if not path.exists():
        return table
    lines = read_text(path, _LIMIT_BYTES).splitlines()
    try:
        header, *rows = csv.reader(lines)
        if header == _COLUMNS:
            for case, scheme, drops, score, text in rows:
                pairs = (word.split("=") for word in text.split())
                settings = {key: json.loads(value) for key, value in pairs}
                table[case][scheme] = BestSettings(settings, float(score), int(drops))
            return table
    except (ValueError, LookupError, csv.Error):
        pass
    raise InputError(f"{path} is not a file that --tune wrote. Give a new name, or such a file to add to.")


def keep_settings(path: Path, case: str, scheme: str, found: BestSettings) -> None:
    """All other lines stay."""
    table = read_settings(path)
    table[case][scheme] = found
    rows = [
        [case, scheme, each.drops, float(f"{each.score:.5g}"), spelt(each.settings)]
        for case, schemes in table.items()
        for scheme, each in sorted(schemes.items())
    ]
    write_csv(path, _COLUMNS, rows)


def leader(of_case: dict[str, BestSettings]) -> str | None:
    """The best in the search, of those that played all its drops."""
    return max(of_case, key=lambda name: (of_case[name].drops, of_case[name].score), default=None)


def ladder(case: Case, name: str, protocol: Protocol) -> list[int]:
    """The numbers of rounds to try."""
    if not protocol.rounds or (case.name, name) in _SLOW:
        return [protocol.rounds]
    steps = _ROUNDS.get(name, sorted({*BP_ROUNDS, protocol.rounds}))
    long = [each for each in steps if each > max(_MOST_ROUNDS_IN_MANY_SLOTS, protocol.rounds)]
    return [each for each in steps if case.world.slots == 1 or each not in long]


def drops_for(case: Case, name: str) -> range:
    return case.drops[: _SLOW.get((case.name, name))]


def settings_for(case: Case, name: str, protocol: Protocol, rounds: int) -> dict[str, Value]:
    settings: dict[str, Value] = {"rounds": rounds}
    for entrant, cases, options in _SETTINGS + (_FROM_12_ROUNDS if rounds >= 12 else []):
        if entrant == name and case.name in cases:
            settings.update(options)
    if name == "gibbs" and case.name in _ANNEALING:
        settings.update(_gibbs(case.name, rounds))
    if case.scenario.channel.loss and name in _ROUNDS and name != "accord" and "resend" in protocol.options:
        settings["resend"] = True
    return settings


def _gibbs(case: str, rounds: int) -> dict[str, Value]:
    if rounds > 12:
        return dict(zip(("first_u", "last_u"), _ANNEALING[case], strict=True))
    if rounds > 4:
        return {"first_u": 2.0 if case in (*_ONOFF, "dense-10") else 20.0}
    return {"first_u": 30.0, "last_u": 100.0, "share": 0.7 if case in (*_ONOFF, "femto-subbands") else 0.9}
