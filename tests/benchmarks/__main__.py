"""Speed and memory, as ratios within one run: `python -m tests.benchmarks [PART]...`"""

import os
import platform
import sys
from importlib import import_module
from importlib.metadata import version

PARTS = (
    "messages",
    "commands",
    "everyday",
    "city",
    "air",
    "cells",
    "events",
    "environments",
    "scaling",
    "ranking",
    "accord",
    "shares",
    "sizing",
)

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
chosen = sys.argv[1:] or PARTS
if not set(chosen) <= set(PARTS):
    sys.exit(f"Choose from: {', '.join(PARTS)}.")
print(f"{os.cpu_count()} cores, Python {platform.python_version()}, Ray {version('ray')}")
missed = []
for part in chosen:
    print(f"\n{part}")
    for row in import_module(f"tests.benchmarks.{part}").measure():
        print(row, flush=True)
        missed += [row.name] if row.missed else []
sys.exit(f"\nMissed: {'; '.join(missed)}" if missed else 0)
