"""The file of what the search found for the shipped protocols: a line for each case and scheme."""

import csv
import json
from pathlib import Path

from bpnet.errors import InputError
from bpnet.files.text import read_text
from bpnet.results.writing.csv_files import write_csv
from bpnet.trials.ranking.overhead_cases import WITH_OVERHEAD
from bpnet.trials.ranking.playing import spelt
from bpnet.trials.ranking.search import BestSettings

SHIPPED_FILE = Path(__file__).with_name("best_settings.csv")
_COLUMNS = ["case", "scheme", "drops", "score", "settings"]
_LIMIT_BYTES = 1_000_000

Table = dict[str, dict[str, BestSettings]]
"""By case, and then by scheme."""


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
