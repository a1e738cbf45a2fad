"""The dense channels of Matthiesen, Hellings, Jorswieck and Utschick, and their proven optima."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bpnet.errors import InputError
from bpnet.files.gains import read_gains
from bpnet.files.tables import read_columns
from bpnet.model.arrays import Floats
from bpnet.scenario.shipped import shipped_cases
from bpnet.trials.ranking.cases import Case, load_case

PUBLISHED = (
    "They are data/chan.h5, and their optima results/tin_benchmark/result.h5, "
    "in the repository github.com/bmatthiesen/mixed-monotonic."
)
_NOISE_W = 0.01
SIZES = {"dense-10": 10, "dense-20": 20}
_BESIDE = ("dense-optima.csv", "result.h5", "../results/tin_benchmark/result.h5")
_PROVEN_TO = 0.011
"""The published tolerance in bit/s/Hz, and a little for rounding."""


def dense_case(name: str, changes: Mapping[str, Any], channels: Path, optima: Path | None) -> Case:
    """The odd instances are reported. The even ones had a part in the design of accord, and are searched."""
    stack, links = _read_channels(channels), SIZES[name]
    order = np.r_[1 : min(len(stack), 100) : 2, 0 : min(len(stack), 100) : 2]
    with TemporaryDirectory() as folder:
        np.save(file := Path(folder, "channels.npy"), stack[order])
        case = load_case(shipped_cases()[name], {**changes, "network.file": file, "drops": len(order) // 2})
    if optima is None:
        return replace(case, notes=[])
    rules = case.rules.model_copy(update={"reference_title": "the proven optimum"})
    return replace(case, notes=[], rules=rules, optima=_read_optima(optima, stack[:, :links, :links])[order])


def _read_channels(path: Path) -> Floats:
    """[instance, rx, tx]. The problem of K links is the top left block."""
    gains = read_gains(path).values
    if len(gains) < 2 or gains.shape[1] < max(SIZES.values()):
        raise InputError(
            f"{path} holds {len(gains)} matrix(es) of {gains.shape[1]} links, and the dense channels are "
            f"several of {max(SIZES.values())}. {PUBLISHED}"
        )
    return gains


def optima_beside(channels: Path) -> Path | None:
    return next((path for name in _BESIDE if (path := channels.parent / name).is_file()), None)


def _read_optima(path: Path, gains: Floats) -> Floats:
    """[instance] the best sum rate of each of these gains, from the publisher's HDF5 file or a table."""
    links = gains.shape[1]
    found = _from_hdf5(path, links) if path.suffix.lower() in (".h5", ".hdf5") else _from_table(path, links)
    optima = np.array([found.get(instance, np.nan) for instance in range(len(gains))])
    alone = np.log2(1 + gains.diagonal(axis1=1, axis2=2) / _NOISE_W)
    possible = (optima >= alone.max(axis=1) - _PROVEN_TO) & (optima <= alone.sum(axis=1) + _PROVEN_TO)
    if not possible.all():
        instance = int(possible.argmin())
        fault = f"an impossible optimum, {optima[instance]:g}," if instance in found else "no optimum"
        raise InputError(
            f"{path} has {fault} for instance {instance} of {links} links. "
            f"Give the optima of these channels with --optima. {PUBLISHED}"
        )
    return optima


def _from_table(path: Path, links: int) -> dict[float, float]:
    table = read_columns(path, ["links", "instance", "sum_rate"])
    rows = table["links"] == links
    return dict(zip(table["instance"][rows].tolist(), table["sum_rate"][rows].tolist(), strict=True))


def _from_hdf5(path: Path, links: int) -> dict[float, float]:
    import h5py

    name = f"mmp/raw_results/{links}"
    try:
        with h5py.File(path, "r") as file:
            return dict(enumerate(np.ravel(file[name].fields("Objective Value")[:10_000]).tolist()))
    except (OSError, LookupError, ValueError, TypeError, AttributeError):
        raise InputError(
            f"{path} is no HDF5 file with an 'Objective Value' in {name}. "
            "Give a CSV file with the columns links, instance and sum_rate instead."
        ) from None
