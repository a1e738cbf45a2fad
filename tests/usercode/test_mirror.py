"""A worker's mirror of a plug-in's folder. `tests/cluster/test_other_clusters.py` has it on real workers."""

import os
import subprocess
from pathlib import Path

import pytest

from bpnet.errors import RunError
from bpnet.usercode import data_files, mirror
from bpnet.usercode.actor_files import ActorFiles
from bpnet.usercode.data_files import DataFiles
from tests.cluster.tools import wait_until


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab/model").mkdir(parents=True)
    for name, text in {"mine.py": "", "fast.so": "code", "model/w.txt": "123", "log.txt": "old"}.items():
        (tmp_path / "lab" / name).write_text(text)
    return tmp_path / "lab"


@pytest.fixture
def worker(folder):
    """Gives the files of an actor that had these, and no others, at the folder's path when it started."""
    command, started = DataFiles(), []

    def start(own):
        given = command.watch({"mine": f"{folder}/"}, [str(folder / "mine.py")], limited=True)
        listing, away = mirror.listing_of(f"{folder}/")[0], folder.rename(folder.with_name("away"))
        (folder / "model").mkdir(parents=True)
        for name, text in own.items():
            (folder / name).write_text(text)
        started.append(files := ActorFiles(given, lambda question: listing))
        files.serve(given, {str(folder / "model/../mine.py"): "shipped"}, command.answer)
        folder.rename(folder.with_name("own")), away.rename(folder)
        return files, Path(files.local(str(folder)))

    yield start
    for files in started:
        files.close()
        wait_until(lambda files=files: not Path(files.local(str(folder))).exists(), "the mirror is removed")


def test_a_file_gets_its_content_when_it_is_opened_and_keeps_its_size_and_date(folder, worker):
    files, here = worker({})
    weights = here / "model/w.txt"
    dated = (3, (folder / "model/w.txt").stat().st_mtime_ns)
    assert here != folder and os.access(weights, os.R_OK) and (here / "mine.py").read_text() == "shipped"
    assert (weights.stat().st_size, weights.stat().st_mtime_ns) == dated
    files.opened("mine", str(weights), to_write=False)
    files.opened("mine", str(here / "log.txt"), to_write=True)
    assert (weights.read_text(), (here / "log.txt").read_text()) == ("123", "old")
    assert (weights.stat().st_size, weights.stat().st_mtime_ns) == dated
    assert (folder / "mine.py").read_text() == ""
    files.check()


@pytest.mark.parametrize("opened_later", [False, True])
def test_reading_a_stand_in_by_name_is_an_error(worker, opened_later):
    files, here = worker({})
    subprocess.run(["cat", here / "model/w.txt"], check=True, capture_output=True)
    if opened_later:
        files.opened("mine", str(here / "model/w.txt"), to_write=False)
    with pytest.raises(RunError, match=r"lab/model/w\.txt by its name"):
        files.check()


def test_a_workers_own_files_are_linked_and_never_written_through(folder, worker):
    _, here = worker({"fast.so": "another build", "model/w.txt": "456", "log.txt": "longer", "mine.py": ""})
    assert [each.name for each in sorted(here.rglob("*")) if each.is_symlink()] == ["fast.so", "w.txt"]
    assert (folder.with_name("own") / "mine.py").read_text() == ""


def test_only_whole_paths_under_the_folder_are_moved(folder, worker):
    files, here = worker({})
    assert files.local(f"{folder}/model/../log.txt") == f"{here}/log.txt"
    for text in ("", "/", "lab", f"{folder}oratory", f"{folder}/../elsewhere"):
        assert files.local(text) == text


def test_a_long_listing_keeps_the_small_folders_and_says_what_it_leaves_out(folder, monkeypatch):
    monkeypatch.setattr(mirror, "MOST_ENTRIES", 250)
    (folder / "dataset").mkdir()
    for number in range(300):
        (folder / "dataset" / str(number)).touch()
    listing, cut = mirror.listing_of(str(folder))
    assert str(folder / "model/w.txt") in listing and (len(listing), cut) == (250, folder / "dataset")
    (folder / "dataset/pyvenv.cfg").touch()
    assert mirror.listing_of(str(folder))[1] is None


@pytest.mark.parametrize(("disk", "is_mirrored"), [("nfs4", False), ("overlay", True), ("ext4", True)])
def test_another_machine_uses_the_folder_itself_only_on_a_network_file_system(
    folder, monkeypatch, disk, is_mirrored
):
    monkeypatch.setattr(data_files, "_kind_of_disk", lambda path: disk)
    given = (command := DataFiles()).watch({"mine": f"{folder}/"}, [str(folder / "mine.py")], limited=True)
    files = ActorFiles(given._replace(identities={f"{folder}/": "another machine"}), command.answer)
    assert (files.local(str(folder)) != str(folder)) == is_mirrored
    files.close()
