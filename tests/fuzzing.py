"""Seeded damage to traces and scenarios, which must be read or refused with an InputError.

The tests try a few cases. For many, under caps on memory and on the time of each:

    python -m tests.fuzzing trace|scenario SECONDS [FIRST_SEED]
"""

import json
import logging
import math
import random
import resource
import signal
import sys
import tempfile
import time
import tomllib
import traceback
import warnings
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import get_args

import msgpack
import tomli_w

import bpnet
from bpnet.protocols.shipped import SHIPPED
from bpnet.results.reading.trace_lines import json_line, text_line
from bpnet.results.traces import read_records
from bpnet.scenario import schema
from bpnet.scenario.loading import load_study
from bpnet.scenario.shipped import shipped_scenarios
from tests.results.test_traces import ODD

MEMORY_BYTES, STALL_CPU_S = 2 * 2**30, 5
NUMBERS = [
    0,
    1,
    -1,
    2,
    3,
    64,
    300,
    -300,
    4096,
    10**6,
    10**9,
    10**12,
    2**63 - 1,
    0.5,
    5e-324,
    1e-300,
    1e15,
    1e308,
]
OTHERS = [
    math.inf,
    -math.inf,
    math.nan,
    True,
    "",
    "\0",
    "\x1b[2J",
    "~nobody-has-this-name/a.py",
    "x" * 300,
    {},
]
TOML_PIECES = [
    b"[",
    b"{a=",
    b"]",
    b"a.",
    b".",
    b'"',
    b"'''",
    b"\\",
    b" ",
    b"9",
    b"0xf",
    b"=",
    b"\n",
    b"#",
    b"\xff",
]
MSGPACK_PIECES = [
    b"\x91",
    b"\x81\0",
    b"\xdd\x7f\xff\xff\xff",
    b"\xdf\0\xff\xff\xff",
    b"\xc7\x08\x05",
    b"\xff",
    b"\0",
]


def damaged(data, pieces, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        new = [
            b"",
            rng.randbytes(1),
            data[other : other + 40],
            rng.choice(pieces) * rng.choice([1, 3, 900, 9000]),
        ]
        data = data[:at] + rng.choice(new) + data[at + rng.choice([0, 1, 1, 8]) :]
    return data


def odd_value(rng):
    value = rng.choice(NUMBERS if rng.random() < 0.75 else OTHERS)
    return rng.choice([value] * 20 + [[], [value], [value] * 5, [[value, value]], {"a": value}])


def odd_payload(rng, depth=0):
    size, kind = rng.choice([0, 1, 2, 3, 4, 6, 8, 12, 16, 24]), rng.randrange(5 if depth < 4 else 2)
    if kind == 0:
        return odd_value(rng)
    if kind == 1:
        return msgpack.ExtType(rng.randrange(128), bytes(rng.choices([0, 0, 1, 127, 255], k=size)))
    inner = [odd_payload(rng, depth + 1) for _ in range(size % 3)]
    for _ in range(rng.choice([1, 1, 1, 60, 300]) if depth == 0 else 1):
        inner = (
            msgpack.ExtType(127, b"ab" + msgpack.packb(inner))
            if kind == 2
            else [inner]
            if kind == 3
            else {1: inner}
        )
    return inner


class Traces:
    def __init__(self, folder):
        self.path, self.whole = folder / "damaged.msgpack", []
        for bits, medium in ((64, "ideal"), (8, "air")):
            scenario = {
                "network": {"links": 2},
                "channel": {"precision_bits": bits, "loss": 0.3, "medium": medium},
            }
            out = folder / str(bits)
            bpnet.run(scenario, schemes=[ODD, "accord"], out=out, trace=True, report=False, backend="local")
            self.whole.append((out / "trace.msgpack").read_bytes())

    def attempt(self, rng):
        data = rng.choice(self.whole)
        if rng.random() < 0.5:
            data = damaged(data, MSGPACK_PIECES, rng)
        else:
            values = msgpack.Unpacker()
            values.feed(data)
            header, scheme, *records, end = values
            record = next(each for each in records if isinstance(each[0], int))
            frame = msgpack.unpackb(record[3])
            part = rng.choice([header, scheme, record, record[4][0], frame])
            part[rng.choice(list(part) if isinstance(part, dict) else range(len(part)))] = odd_payload(rng)
            if part is not record:
                record[3] = msgpack.packb([*frame[:-1], odd_payload(rng)])
            data = b"".join(map(msgpack.packb, [header, scheme, record, end]))
        self.path.write_bytes(data)
        for frame in read_records(self.path):
            assert text_line(frame).isprintable()
            json.loads(json_line(frame))


class Scenarios:
    def __init__(self, folder):
        self.path = folder / "damaged.toml"
        small = {"network.links": 5}
        names = [name for name in shipped_scenarios() if name != "city"]
        self.whole = [load_study(name).toml for name in names] + [load_study("city", small).toml]
        sections = {
            name: [
                each
                for each in (field.annotation, *get_args(field.annotation))
                if hasattr(each, "model_fields")
            ]
            for name, field in schema.Scenario.model_fields.items()
        }
        self.keys = [(name,) for name in sections]
        self.keys += [
            (name, key) for name, kinds in sections.items() for each in kinds for key in each.model_fields
        ]
        self.keys += [
            ("schemes", name, key)
            for name, each in SHIPPED.items()
            for key in ("protocol", "rounds", *each.options)
        ]

    def attempt(self, rng):
        text = rng.choice(self.whole)
        if rng.random() < 0.3:
            self.path.write_bytes(damaged(text.encode(), TOML_PIECES, rng))
        else:
            given = tomllib.loads(text)
            # Mostly the keys of the kinds in use, since any other is refused before its value matters.
            own = [(name, key) for name, each in given.items() if isinstance(each, dict) for key in each]
            for *tables, key in rng.choices(rng.choice([own, own, self.keys]), k=rng.choice([1, 1, 2])):
                table = given
                with suppress(
                    AttributeError, TypeError, IndexError
                ):  # An earlier change took the table away.
                    for name in tables:
                        table = table.setdefault(name, {})
                    table[key] = odd_value(rng)
            self.path.write_text(tomli_w.dumps(given))
        tomllib.loads(load_study(self.path).toml)


def refuses(target, seed):
    try:
        target.attempt(random.Random(seed))
    except bpnet.InputError as error:
        assert "\x1b" not in str(error)
        return True
    return False


class Stall(BaseException):
    pass


def _stalled(number, frame):
    raise Stall


def main(what, seconds, first_seed="0"):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    signal.signal(signal.SIGPROF, _stalled)
    warnings.simplefilter("error")
    logging.disable()
    found, refused, end = set(), 0, time.monotonic() + float(seconds)
    with tempfile.TemporaryDirectory() as folder:
        target = {"trace": Traces, "scenario": Scenarios}[what](Path(folder))
        for seed in count(int(first_seed)):
            signal.setitimer(signal.ITIMER_PROF, STALL_CPU_S)
            try:
                refused += refuses(target, seed)
            except (Exception, Stall) as error:
                frames = traceback.extract_tb(error.__traceback__)
                place = ([each for each in frames if "bpnet" in Path(each.filename).parts] or frames)[-1]
                if (fault := f"{type(error).__name__} at {place.filename}:{place.lineno}") not in found:
                    found.add(fault)
                    print(f"seed {seed}: {fault}: {error!s:.200}", flush=True)
            if time.monotonic() > end:
                break
        signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{seed + 1 - int(first_seed):,} cases, {refused:,} refused, {len(found)} kind(s) of fault")
    return bool(found)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
