"""The data files of plug-ins, as an actor meets them: as the command's process has them, on any machine.

An actor that sees the command's own folders uses them where they are. Any other works in a mirror of them.
Either way it asks the command about each file that a plug-in opens, just before the file is opened.
"""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import CodeType
from typing import Any

from bpnet.errors import BpnetError, RunError
from bpnet.usercode import opening
from bpnet.usercode.data_files import (
    FileAnswer,
    FileQuestion,
    Folders,
    ListingQuestion,
    hash_of,
    identity,
    stamp,
)
from bpnet.usercode.mirror import Listing, Mirror

Ask = Callable[[FileQuestion | ListingQuestion], Any]


class ActorFiles:
    def __init__(self, given: Folders, ask: Ask) -> None:
        self._call, self._prefixes = _purpose(given), tuple(sorted(given.identities))
        self._hashes: dict[str, str | None] = {}
        self._written: set[str] = set()
        self._mirror, self._root = None, ""
        if not _is_shared(given):
            listing: Listing = {}
            for folder in self._prefixes:
                listing |= ask(ListingQuestion(folder))
            self._mirror = Mirror(self._prefixes, listing)
            self._root = self._mirror.root
        with suppress(OSError):  # This machine need not have the command's working folder.
            os.chdir(self._root + given.working_folder)
        self.folders: dict[str, str] = {}
        self.originals: dict[str, str] = {}

    def is_for(self, given: Folders) -> bool:
        return self._call == _purpose(given)

    def serve(self, given: Folders, code: Mapping[str, str], ask: Ask) -> None:
        """Serve these modules from now on. `code` is their text, by path."""
        self._ask = ask
        self.folders = {module: self._root + folder for module, folder in given.by_module.items()}
        if self._mirror:
            self.originals = given.by_module
            for path, text in code.items():
                if self._mirror.holds(place := self.local(path)):
                    self._mirror.fill(place, text.encode())

    def local(self, text: str) -> str:
        """Give the place on this machine of a path under a plug-in's folder. Other text stays as it is."""
        if not (self._mirror and text.startswith(os.sep) and text != os.sep):
            return text
        path = opening.absolute(text) if os.pardir in text else text
        return self._root + path if f"{path}{os.sep}".startswith(self._prefixes) else text

    def original(self, text: str) -> str:
        return text.removeprefix(self._root)

    def opened(self, module: str, path: str, to_write: bool) -> None:
        if path in self._written:
            return
        found = None if self._mirror and path in self._mirror.stand_ins else hash_of(path)
        if to_write or self._hashes.get(path, "") != found:
            try:
                self._fetch(FileQuestion(self.original(path), found, to_write), path)
            except BpnetError as error:
                raise opening.Refused(error) from None

    def check(self) -> None:
        """Call it before a batch's results count."""
        if self._mirror and (path := self._mirror.read_in_vain()):
            raise RunError(
                f"Compiled code has opened {self.original(path)} by its name, on a machine that does not "
                'have the file. Open it with open(path, "rb") first, which fetches it.'
            )

    def close(self) -> None:
        if self._mirror:
            self._mirror.remove()

    def _fetch(self, question: FileQuestion, path: str) -> None:
        answer: FileAnswer = self._ask(question)
        mirror = self._mirror if self._mirror and self._mirror.holds(path) else None
        differs = answer.is_input and answer.hash != question.hash
        if differs and not mirror:
            raise RunError(
                f"A plug-in has opened {path}, which is missing or different on a worker. Build the path "
                "from Path(__file__).parent, so that bpnet can lead it to a copy."
            )
        if mirror and (differs or path in mirror.stand_ins):
            mirror.fill(path, answer.content)
        if answer.is_input:
            self._hashes[path] = answer.hash
        else:
            self._written.add(path)


def _purpose(given: Folders) -> object:
    return given.call, given.identities, _is_shared(given)


def _is_shared(given: Folders) -> bool:
    if all(identity(folder) == each for folder, each in given.identities.items()):
        return True
    return bool(given.stamps) and all(each and stamp(path) == each for path, each in given.stamps.items())


def current() -> ActorFiles | None:
    watcher = opening.actors_watcher
    return watcher if isinstance(watcher, ActorFiles) else None


def use(given: Folders, code: Mapping[str, str], ask: Ask) -> bool:
    """Serve plug-ins from these folders. Give whether their files may differ from those served before."""
    files = before = current()
    if not (files and files.is_for(given)):
        opening.actors_watcher = None
        if before:
            before.close()
        opening.actors_watcher = files = ActorFiles(given, ask)
    files.serve(given, code, ask)
    return files is not before


def check() -> None:
    if files := current():
        files.check()


def local(text: str) -> str:
    return files.local(text) if (files := current()) else text


def original(text: str) -> str:
    return files.original(text) if (files := current()) else text


def with_local_paths(code: CodeType) -> CodeType:
    """A user may have spelt a data file's whole path out in the code."""

    def moved(value: object) -> object:
        if isinstance(value, CodeType):
            return with_local_paths(value)
        if isinstance(value, tuple):
            return tuple(map(moved, value))
        return local(value) if isinstance(value, str) else value

    return code.replace(co_consts=tuple(map(moved, code.co_consts))) if current() else code
