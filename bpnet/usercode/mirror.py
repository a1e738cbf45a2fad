"""A mirror is a real folder on a worker, which stands for the plug-ins' folders of the command's machine.

It repeats their whole paths below a temporary root. Each data file is first a **stand-in**, which has the
file's name, size and date but no content. Everything outside those folders is a link to the worker's own.
"""

import os
import subprocess
import tempfile
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from stat import S_ISDIR, S_ISREG
from typing import NamedTuple

MOST_ENTRIES = 5000
"""In the listing of a folder. A notebook's folder may be a whole home folder."""
_NEVER_LISTED = (".git", "__pycache__")
_LISTED_LAST = ("pyvenv.cfg", "conda-meta", "run.json", "sweep.json")
"""These mark an environment or a results folder, which have many files and seldom a plug-in's data."""
_CODE = (".py", ".pyc", ".so")


class FileInfo(NamedTuple):
    inode: int
    size: int | None
    """None for a folder."""
    modified_ns: int


Listing = dict[str, FileInfo]
"""By path. A folder comes before what it holds."""


def listing_of(folder: str) -> Listing:
    """Give the folder, its subfolders and its data files, with the nearest first."""
    listing: Listing = {}
    waiting, last = deque([Path(folder)]), deque[Path]()
    while (waiting or last) and len(listing) < MOST_ENTRIES:
        path = (waiting or last).popleft()
        with suppress(OSError):  # A link may lead nowhere, and a folder may be closed.
            found = path.stat()
            if S_ISREG(found.st_mode) and path.suffix not in _CODE:
                listing[str(path)] = FileInfo(found.st_ino, found.st_size, found.st_mtime_ns)
            elif S_ISDIR(found.st_mode) and path.name not in _NEVER_LISTED:
                listing[str(path)] = FileInfo(found.st_ino, None, found.st_mtime_ns)
                inside = sorted(path.iterdir())
                is_bulky = len(listing) > 1 and any(each.name in _LISTED_LAST for each in inside)
                (last if is_bulky else waiting).extend(inside)
    return listing


def is_shared(listing: Listing) -> bool:
    """Whether this machine has the very same files, as on a network file system."""
    with suppress(OSError):
        return bool(listing) and all(Path(path).stat().st_ino == each.inode for path, each in listing.items())
    return False


class Mirror:
    def __init__(self, folders: Iterable[str], listing: Listing) -> None:
        self.root = os.path.realpath(tempfile.mkdtemp(prefix="bpnet"))
        # An actor is killed without warning. This orphan removes the folder when the pipe closes.
        script = 'exec 3<&0; (read -r never <&3; rm -rf -- "$0") >/dev/null 2>&1 &'
        self._remover = subprocess.Popen(
            ["/bin/sh", "-c", script, self.root], stdin=subprocess.PIPE, start_new_session=True
        )
        self._remover.wait()
        self.stand_ins: set[str] = set()
        """Their paths in the mirror."""
        tops = [Path(folder) for folder in folders]
        for folder in tops:
            self._place(folder).mkdir(parents=True, exist_ok=True)
        for path, info in listing.items():
            self._lay_out(self._place(path), info)
        above = {parent for folder in tops for parent in folder.parents}
        for folder in (each for each in above if not any(map(each.is_relative_to, tops))):
            self._link_the_rest(folder)

    def fill(self, path: str, content: bytes | None) -> None:
        """Give a file in the mirror its content. None removes a stand-in."""
        file = Path(path)
        date_ns = file.stat().st_mtime_ns if path in self.stand_ins and file.exists() else None
        self.stand_ins.discard(path)
        if content is None:
            file.unlink(missing_ok=True)
            return
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
        if date_ns:
            os.utime(file, ns=(date_ns, date_ns))

    def read_in_vain(self) -> str | None:
        """Give a stand-in that was read without Python's knowledge, if the file system records reading."""
        for path in self.stand_ins:
            with suppress(OSError):
                if Path(path).stat().st_atime_ns:
                    return path
        return None

    def remove(self) -> None:
        assert self._remover.stdin
        self._remover.stdin.close()

    def _place(self, path: str | Path) -> Path:
        return Path(f"{self.root}{path}")

    def _lay_out(self, place: Path, info: FileInfo) -> None:
        if info.size is None:
            place.mkdir(exist_ok=True)
            return
        with place.open("wb") as file:
            file.truncate(info.size)  # It takes no room on the disk.
        os.utime(place, ns=(0, info.modified_ns))
        self.stand_ins.add(str(place))

    def _link_the_rest(self, folder: Path) -> None:
        with suppress(OSError):
            for entry in folder.iterdir():
                with suppress(FileExistsError):
                    self._place(entry).symlink_to(entry)
