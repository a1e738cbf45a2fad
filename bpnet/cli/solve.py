"""`bpnet solve`."""

from __future__ import annotations

import csv
import json
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bpnet.cli import flags
from bpnet.cli.flags import flag
from bpnet.cli.terminal import print_table, quiet_stdout, warn
from bpnet.errors import InputError, printable

if TYPE_CHECKING:
    from bpnet.study.solve import Solution

_WATTS = {
    "": 1.0,
    "W": 1.0,
    "w": 1.0,
    "kW": 1e3,
    "mW": 1e-3,
    "mw": 1e-3,
    "uW": 1e-6,
    "µW": 1e-6,
    "nW": 1e-9,
    "pW": 1e-12,
}


@flags.with_session
def solve(
    gains: Annotated[
        Path,
        typer.Argument(metavar="GAINS", help="A table or an array: text, XLSX, JSON, NPY, NPZ, MAT, HDF5."),
    ],
    noise: Annotated[
        str | None, flag("--noise", "N[,N...]", "Watts, or with a unit: -103dBm. Default: 1.")
    ] = None,
    power: Annotated[str, flag("--power", "P[,P...]", "The largest power: watts, or 1mW, 20dBm.")] = "1",
    levels: Annotated[int, flag("--levels", "M", "Powers evenly spaced from 0 to P.")] = 2,
    utility: Annotated[
        str, flag("--utility", "NAME", "sum-rate, log, alpha-fair or beta-fair.")
    ] = "sum-rate",
    weights: Annotated[str, flag("--weights", "W,W...", "They multiply each link's utility.")] = "1",
    alpha: Annotated[float, flag("--alpha", "A", "For alpha-fair.")] = 2.0,
    beta: Annotated[float, flag("--beta", "B", "For beta-fair.")] = 1.0,
    gap_db: Annotated[float, flag("--gap-db", "DB", "The gap to Shannon's rate.")] = 0.0,
    price: Annotated[float, flag("--price-per-w", "PRICE", "The utility that a watt costs.")] = 0.0,
    protocol: Annotated[str, flag("--protocol", "NAME|file.py", "See `bpnet protocols`.")] = "accord",
    rounds: Annotated[int | None, flag("--rounds", "R", "Default: the protocol's own.")] = None,
    options: Annotated[list[str] | None, flag("--option", "KEY=VALUE", "An option of the protocol.")] = None,
    channel: Annotated[list[str] | None, flag("--channel", "KEY=VALUE", "Such as loss=0.1.")] = None,
    unit: Annotated[str, flag("--unit", "linear|db|loss-db", "What the file's numbers are.")] = "linear",
    rows: Annotated[
        str | None, flag("--rows", "rx|tx", "Of a matrix. Default: by its labels, or rx.")
    ] = None,
    variable: Annotated[str | None, flag("--variable", "NAME", "The array or the sheet to read.")] = None,
    first: Annotated[int | None, flag("--first", "K", "Take the first K links.")] = None,
    stack: Annotated[str | None, flag("--stack", "first|last", "The axis that holds the instances.")] = None,
    columns: Annotated[str | None, flag("--columns", "TX,RX,GAIN", "The columns of a row-wise file.")] = None,
    links: Annotated[str | None, flag("--links", "TX:RX,...", "The links, as pairs of nodes.")] = None,
    where: Annotated[list[str] | None, flag("--where", "COLUMN=VALUE", "Keep only such rows.")] = None,
    sounding_dbm: Annotated[
        float | None, flag("--sounding-dbm", "P", "The power behind values in dBm.")
    ] = None,
    missing: Annotated[str | None, flag("--missing", "zero", "An empty cross gain is no coupling.")] = None,
    seed: Annotated[int, flag("--seed", "N", "For the nodes' and the channel's random draws.")] = 1,
    session: Any = None,
    debug: flags.Debug = False,
    as_json: flags.Json = False,
) -> None:
    """Make one decision for a gain matrix, or for each of a stack.

    \b
    Examples:
      bpnet solve gains.csv --noise -103dBm --power 1mW
      bpnet solve loss.npy --unit loss-db --noise -95dBm --levels 5 --utility log
      bpnet solve gains.csv --noise 1 --protocol first-order --option u=5 --json
    """
    from bpnet import api
    from bpnet.files.gains import GainFormat, read_gains
    from bpnet.scenario.overrides import parse_settings

    form: dict[str, Any] = {
        "columns": columns and _split(columns, ",", 3, "--columns", "TX,RX,GAIN"),
        "links": links
        and tuple(map(_link, next(csv.reader([" ".join(links.split())], skipinitialspace=True)))),
        "where": where and tuple(_split(pair, "=", 2, "--where", "COLUMN=VALUE") for pair in where),
    }
    form = {key: value or None for key, value in form.items()}
    form.update(unit=unit, rows=rows, variable=variable, first=first, stack=stack)
    form.update(sounding_dbm=sounding_dbm, missing=missing)
    read = read_gains(gains, GainFormat(**form))
    warn(read.note + (" No --noise was given, so it is 1 W." if noise is None else ""))
    with flags.debugging(debug), session, quiet_stdout():
        solution = api.solve(
            read.values,
            noise=_numbers(noise or "1", "--noise", watts=True),
            power=_numbers(power, "--power", watts=True),
            levels=levels,
            utility=utility,
            weights=_numbers(weights, "--weights", watts=False),
            alpha=alpha,
            beta=beta,
            gap_db=gap_db,
            price_per_w=price,
            protocol=protocol,
            rounds=rounds,
            options=parse_settings(options or [], "--option"),
            channel=parse_settings(channel or [], "--channel"),
            seed=seed,
            session=session,
        )
    if as_json:
        print(json.dumps(_as_json(solution)))
    else:
        _print(solution, protocol)


def _split(text: str, mark: str, count: int, name: str, form: str) -> tuple[str, ...]:
    parts = tuple(part.strip() for part in text.split(mark))
    if len(parts) != count or not all(parts):
        raise InputError(f"{name}: cannot read '{text}'. Write it as {form}.")
    return parts


def _link(text: str) -> tuple[str, ...]:
    """Names may hold colons, as addresses do, so the middle one parts them. Failing that, `=` does."""
    parts = text.split(":")
    if text.count("=") == 1:
        return _split(text, "=", 2, "--links", "TX=RX")
    half, odd = divmod(len(parts), 2)
    if odd:
        raise InputError(
            f"--links: cannot read '{text}'. Write it as TX:RX,TX:RX, or TX=RX for names with colons."
        )
    return ":".join(parts[:half]), ":".join(parts[half:])


def _numbers(text: str, name: str, watts: bool) -> list[float]:
    values = []
    for item in text.replace("\N{MINUS SIGN}", "-").split(","):
        found = re.fullmatch(r"\s*+([-+]?(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+)\s*+(\S*+)\s*+", item)
        unit = found[2] if found else "?"
        if found and watts and unit.lower() in ("dbm", "dbw"):
            values.append(10 ** min(float(found[1]) / 10 - 3 * (unit.lower() == "dbm"), 300))
        elif found and unit in (_WATTS if watts else [""]) and float(found[1]) >= 0:
            values.append(float(found[1]) * _WATTS[unit])
        else:
            cure = (
                "watts, or a number with a unit: 0.1, 1mW, -103dBm" if watts else "numbers from 0 up: 1,0.5,2"
            )
            raise InputError(f"{name}: cannot read '{item}'. Give {cure}.")
    return values


def _as_json(solution: Solution) -> dict[str, Any]:
    instances = []
    for k, utility in enumerate(solution.utility.tolist()):
        scores = None if solution.scores is None else solution.scores[k].tolist()
        instances.append(
            {
                **{name: getattr(solution, name)[k].tolist() for name in ("choices", "powers_w", "rates")},
                "utility": utility,
                "scores": scores
                and [[each if math.isfinite(each) else None for each in row] for row in scores],
            }
        )
    return {"instances": instances, "rounds": solution.rounds, "messages": solution.messages}


def _print(solution: Solution, protocol: str) -> None:
    sums, sent = solution.rates.sum(axis=1), solution.messages
    if len(sums) == 1:
        links = zip(solution.choices[0], solution.powers_w[0], solution.rates[0], strict=True)
        rows = [
            (link, choice, f"{power:.4g}", f"{rate:.3f}") for link, (choice, power, rate) in enumerate(links)
        ]
        print_table(["link", "choice", "power\nW", "rate\nbit/s/Hz"], rows, left=0)
    else:
        stack = zip((solution.powers_w > 0).sum(axis=1), sums, solution.utility, strict=True)
        rows = [(k, on, f"{rate:.3f}", f"{utility:.6g}") for k, (on, rate, utility) in enumerate(stack)]
        print_table(["instance", "links on", "sum rate\nbit/s/Hz", "utility"], rows, left=0)
    print(
        f"\n{'Mean sum' if len(sums) > 1 else 'Sum'} rate {sums.mean():.6f} bit/s/Hz, "
        f"utility {solution.utility.mean():.7g}."
    )
    cost = (
        f"{solution.rounds} round(s), {sent['broadcasts']:,} broadcasts, "
        f"{sent['unicasts']:,} unicasts, {sent['bytes']:,} bytes"
    )
    print(
        f"{printable(protocol)}: {'overhead not counted' if protocol in ('exhaustive', 'central') else cost}."
    )
