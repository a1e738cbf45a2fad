"""The two runs that every user waits for, beside the release that they were tuned against."""

import compileall
import json
import subprocess
import tempfile
from pathlib import Path
from statistics import median

from tests.benchmarks.measuring import Row, command

RELEASE = "7d73e044a405cf9559f1751e578f427dfe92cd15"
CHECKOUT = Path(__file__).parents[2]
RUNS = {
    "run femto-onoff": [],
    "the tutorial's comparison": ["--scheme", "mine.py", "--scheme", "gaussian"],
}
REPEATS = 3


def played(code, folder, flags):
    """Give the seconds of a whole command, and all of its results that follow from the seed."""
    with tempfile.TemporaryDirectory() as out:
        seconds = command("run", "femto-onoff", *flags, "--out", out, folder=folder, code=code)[0]
        schemes = json.loads(Path(out, "summary.json").read_text())["schemes"]
    return seconds, {name: (each["digest"], each["messages"]) for name, each in schemes.items()}


def measure():
    with tempfile.TemporaryDirectory() as release, tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "bpnet", "scenarios"], cwd=CHECKOUT)
        subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
        for code in (release, CHECKOUT):
            compileall.compile_dir(Path(code, "bpnet"), quiet=1)
        command("new", "mine.py", folder=folder)
        for name, flags in RUNS.items():
            # Taking turns spreads any drift of the machine over both.
            turns = [[played(code, folder, flags) for code in (release, CHECKOUT)] for _ in range(REPEATS)]
            if any(then[1] != now[1] for then, now in turns):
                raise RuntimeError(f"The results of {name} differ from the release's.")
            before, after = (median(seconds for seconds, _ in side) for side in zip(*turns, strict=True))
            yield Row(f"{name}: the release", before, "s")
            yield Row(f"{name}: now", after, "s")
            yield Row(f"{name}: now, over the release", after / before, "times", most=0.7)
