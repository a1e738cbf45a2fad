"""A mirror is a real folder on a worker, which stands for the plug-ins' folders of the command's machine.

It repeats their whole paths below a temporary root. Each data file is first a **stand-in**, which has the
file's name, size and date but no content. Where the worker has a file of its own at that path, and for
everything outside those folders, the mirror holds a link to the worker's own.

Only Python tells bpnet before it opens a file. Other code would read a stand-in's zeros, so a stand-in has
an access time of 0, which such reading changes.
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

MOST_ENTRIES = 10_000
"""In the listing of a folder. A notebook's folder may be a whole home folder."""
_LARGE_FOLDER = 200
_NEVER_LISTED = (".git", "__pycache__")
_SELDOM_DATA = ("pyvenv.cfg", "conda-meta", "run.json", "sweep.json")
"""These mark an environment or a results folder."""
_CODE = (".py", ".pyc", ".so")


class FileInfo(NamedTuple):
    size: int | None
    """None for a folder."""
    modified_ns: int


Listing = dict[str, FileInfo]
"""By path. A folder comes before what it holds."""


def listing_of(folder: str) -> tuple[Listing, Path | None]:
    """Give the folder's files and subfolders, and a subfolder that may hold data but is not listed whole."""
    listing: Listing = {}
    small, large, seldom_data = queues = deque([Path(folder)]), deque[Path](), deque[Path]()
    while len(listing) < MOST_ENTRIES and (queue := small or large or seldom_data):
        path = queue.popleft()
        with suppress(OSError):  # A link may lead nowhere, and a folder may be closed.
            found = path.stat()
            if S_ISREG(found.st_mode):
                listing[str(path)] = FileInfo(found.st_size, found.st_mtime_ns)
            elif S_ISDIR(found.st_mode) and path.name not in _NEVER_LISTED:
                listing[str(path)] = FileInfo(None, found.st_mtime_ns)
                inside = sorted(path.iterdir())
                if len(listing) > 1 and any(each.name in _SELDOM_DATA for each in inside):
                    queue = seldom_data
                elif len(listing) > 1 and len(inside) > _LARGE_FOLDER and queue is small:
                    queue = large
                queue.extend(inside)
    return listing, next((each[0].parent for each in queues[:2] if each), None)


class Mirror:
    def __init__(self, folders: Iterable[str], listing: Listing) -> None:
        places = (tempfile.gettempdir(), "/dev/shm")
        place = next(filter(_records_reading, places), places[0])
        self.root = os.path.realpath(tempfile.mkdtemp(prefix="bpnet", dir=place))
        # An actor is killed without warning. This orphan removes the folder when the pipe closes.
        script = 'exec 3<&0; (read -r never <&3; rm -rf -- "$0") >/dev/null 2>&1 &'
        self._remover = subprocess.Popen(
            ["/bin/sh", "-c", script, self.root], stdin=subprocess.PIPE, start_new_session=True
        )
        self._remover.wait()
        self.stand_ins: set[str] = set()
        """Their paths in the mirror."""
        self._read_in_vain: list[str] = []
        tops = [Path(folder) for folder in folders]
        for folder in tops:
            self._place(folder).mkdir(parents=True, exist_ok=True)
        for path, info in listing.items():
            self._lay_out(Path(path), info)
        above = {parent for folder in tops for parent in folder.parents}
        for folder in (each for each in above if not any(map(each.is_relative_to, tops))):
            self._link_the_rest(folder)

    def holds(self, path: str) -> bool:
        """Whether a file lies in the mirror itself, and not behind a link to one of the worker's folders."""
        return Path(path).parent.resolve().is_relative_to(self.root)

    def fill(self, path: str, content: bytes | None) -> None:
        """Give a file that the mirror holds its content. None removes the file."""
        file, date_ns = Path(path), 0
        if path in self.stand_ins:
            self.stand_ins.remove(path)
            self._read_in_vain += [path] * _was_read(path)
            with suppress(OSError):
                date_ns = file.stat().st_mtime_ns
        file.unlink(missing_ok=True)  # It may be a link to the worker's own.
        if content is not None:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
            if date_ns:
                os.utime(file, ns=(date_ns, date_ns))

    def read_in_vain(self) -> str | None:
        """Give a file that was read while it was a stand-in."""
        return next(iter(self._read_in_vain), None) or next(filter(_was_read, self.stand_ins), None)

    def remove(self) -> None:
        assert self._remover.stdin
        self._remover.stdin.close()

    def _place(self, path: str | Path) -> Path:
        return Path(f"{self.root}{path}")

    def _lay_out(self, path: Path, info: FileInfo) -> None:
        place, own_size = self._place(path), None
        with suppress(OSError):
            own_size = path.stat().st_size
        if info.size is None:
            place.mkdir(exist_ok=True)
        elif own_size == info.size or (own_size is not None and path.suffix in _CODE):
            place.symlink_to(path)
        elif path.suffix not in _CODE:
            _make_stand_in(place, info.size, info.modified_ns)
            self.stand_ins.add(str(place))

    def _link_the_rest(self, folder: Path) -> None:
        with suppress(OSError):
            for entry in folder.iterdir():
                with suppress(FileExistsError):
                    self._place(entry).symlink_to(entry)


def _make_stand_in(path: Path, size: int, modified_ns: int) -> None:
    with path.open("wb") as file:
        file.truncate(size)  # It takes no room on the disk.
    os.utime(path, ns=(0, modified_ns))


def _was_read(path: str | Path) -> bool:
    with suppress(OSError):
        return Path(path).stat().st_atime_ns > 0
    return False


def _records_reading(place: str) -> bool:
    """A file system may be mounted without access times."""
    with suppress(OSError), tempfile.TemporaryDirectory(dir=place) as folder:
        _make_stand_in(probe := Path(folder, "probe"), 1, 1)
        probe.read_bytes()
        return _was_read(probe)
    return False
