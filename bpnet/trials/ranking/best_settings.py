"""A file holds what the search found: a line for each case and scheme, or one for each number of rounds."""

import csv
import json
from pathlib import Path

from bpnet.errors import InputError
from bpnet.files.text import read_text
from bpnet.results.writing.csv_files import write_csv
from bpnet.scenario.shipped import CASES_FOLDER
from bpnet.trials.ranking.playing import spelt
from bpnet.trials.ranking.search import BestSettings

SHIPPED_FILE = CASES_FOLDER / "best_settings.csv"
_COLUMNS = ["case", "scheme", "drops", "score", "settings"]
_LIMIT_BYTES = 1_000_000

Table = dict[tuple[str, str], list[BestSettings]]
"""By case and scheme."""


def read_settings(path: Path) -> Table:
    """A file that is not there yet holds nothing."""
    table: Table = {}
    if not path.exists():
        return table
    lines = read_text(path, _LIMIT_BYTES).splitlines()
    try:
        header, *rows = csv.reader(lines)
        if header == _COLUMNS:
            for case, scheme, drops, score, text in rows:
                pairs = (word.split("=") for word in text.split())
                settings = {key: json.loads(value) for key, value in pairs}
                table.setdefault((case, scheme), []).append(BestSettings(settings, float(score), int(drops)))
            return table
    except (ValueError, LookupError, csv.Error):
        pass
    raise InputError(f"{path} is not a file that --tune wrote. Give a new name, or such a file to add to.")


def keep_settings(path: Path, case: str, scheme: str, found: list[BestSettings]) -> None:
    """All other lines stay."""
    rows = [
        [*key, each.drops, float(f"{each.score:.5g}"), spelt(each.settings)]
        for key, lines in sorted((read_settings(path) | {(case, scheme): found}).items())
        for each in lines
    ]
    write_csv(path, _COLUMNS, rows)
