"""Files are written so that a crash leaves the old or the new, and read as if they may be damaged."""

import io
import json
import math
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from shlex import quote
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from bpnet.errors import InputError
from bpnet.scenario.bounds import parse_json, parse_toml

FORMAT = 1
"""Of a run's folder. `docs/results-folder.md` describes its files."""
_LONGEST_STEM = 40
REPLACEMENT = ".replacement"
"""The folder in which new results grow, inside the one that they will overwrite."""
DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError, EOFError)
"""What reading a missing or damaged file raises, or using what it holds."""
_MOST_PACKING = 1000
"""bpnet compresses no array. One that another tool has packed may be this many times its file's size."""


def scheme_folder(folder: Path, index: int, name: str) -> Path:
    return folder / "schemes" / file_stem(index, name)


def file_stem(index: int, name: str) -> str:
    """A scheme's name may be any text, so its files keep only the first harmless characters."""
    return f"{index}-{re.sub(r'[^A-Za-z0-9-]+', '_', name)[:_LONGEST_STEM]}"


def resume_command(folder: Path) -> str:
    """Give the command that finishes the run in this folder."""
    return f"bpnet run {quote(str(folder / 'scenario.toml'))} {resume_flags(folder)}"


def resume_flags(folder: Path) -> str:
    if folder.name == REPLACEMENT:
        return f"{resume_flags(folder.parent)} --overwrite"
    return f"--out {quote(str(folder))} --resume"


@contextmanager
def atomically(path: Path) -> Iterator[IO[bytes]]:
    """The file appears under its name only when the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomically(path) as file:
        file.write(text.encode())


def write_json(path: Path, content: object) -> None:
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def write_arrays(path: Path, **arrays: Any) -> None:
    """Packed in memory first: on a full disk, numpy 2.0 leaves its archive open and prints a traceback."""
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    with atomically(path) as file:
        file.write(packed.getbuffer())


def join_arrays(path: Path, parts: Sequence[Path], names: Iterable[str], length: int) -> None:
    """Write an NPZ of the parts' arrays, joined along their first axis, holding one part at a time."""
    with atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name in names:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                for part in parts:
                    array = read_array(part, name)
                    if part == parts[0]:
                        shape = (length, *array.shape[1:])
                        header = {"descr": array.dtype.str, "fortran_order": False, "shape": shape}
                        np.lib.format.write_array_header_1_0(member, header)
                    member.write(array.tobytes())


@contextmanager
def reading(path: Path, cure: str = "Restore it, or run the scenario again.") -> Iterator[Path]:
    """Report whatever goes wrong in the block as damage to this file."""
    try:
        yield path
    except InputError:
        raise
    except DAMAGE:
        raise InputError(f"{path} is missing or damaged. {cure}") from None


def read_json(path: Path) -> Any:
    return parse_json(_regular(path).read_text("utf-8"))


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(_regular(path).read_text("utf-8"), str(path))


def array_names(path: Path) -> list[str]:
    with _archive(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def read_array(path: Path, name: str) -> NDArray[Any]:
    """numpy takes the memory that a header asks for, so the header is held against the file's size first."""
    with _archive(path) as archive, archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if math.prod(shape) * max(dtype.itemsize, 1) > _MOST_PACKING * path.stat().st_size:
            raise ValueError(f"{path} is too small to hold its array '{name}'")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(_regular(path)) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, RuntimeError, SyntaxError, TokenError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _regular(path: Path) -> Path:
    """A pipe or a device may never end."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is no file")
    return path
