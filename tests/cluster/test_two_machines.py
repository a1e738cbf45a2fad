"""A head and a worker in two network namespaces, with token authentication."""

import json

import pytest

import bpnet
from tests.cluster.tools import FAULTY, LEARNED_CHOICES, SWEPT, outcome, study, summary, tell_story, trained

pytestmark = [pytest.mark.ray, pytest.mark.root]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tell_story(FAULTY.with_name("two_machines.py"), tmp_path_factory.mktemp("machines"))


@pytest.fixture(scope="module")
def seen(root):
    return json.loads((root / "seen.json").read_text())


@pytest.mark.parametrize(
    ("name", "size", "runtime"),
    [
        ("spread", {}, {"actors": 4, "machines": 2, "copies": 1, "recoveries": 0}),
        ("large", {"links": 200, "drops": 1}, {"actors": 4, "machines": 2, "copies": 1, "recoveries": 0}),
        ("copies", {"links": 1}, {"actors": 4, "machines": 2, "copies": 2, "recoveries": 0}),
        ("killed", {}, {"actors": 4, "machines": 1, "copies": 1, "recoveries": 1}),
    ],
)
def test_a_plugin_that_only_the_driver_has_gives_the_local_results(root, tmp_path, name, size, runtime):
    local = bpnet.run(study(**size), out=tmp_path, backend="local", report=False)
    assert outcome(root / name) == outcome(local.folder)
    assert runtime.items() <= summary(root / name)["runtime"].items()


def test_weights_that_only_the_driver_has_give_the_local_results(root, tmp_path):
    local = bpnet.run(
        {"drops": 2}, schemes=[trained(tmp_path)], out=tmp_path / "out", backend="local", report=False
    )
    assert local.choices("learned")[0, 0].tolist() == LEARNED_CHOICES
    assert outcome(root / "learned") == outcome(local.folder)
    assert summary(root / "learned")["runtime"]["machines"] == 2


def test_both_machines_play_a_sweep_which_outlives_one_and_takes_on_another(root, seen, tmp_path):
    bpnet.sweep(study(), vary=SWEPT, out=tmp_path, backend="local", report=False)
    assert (root / "sweep" / "sweep.csv").read_text() == (tmp_path / "sweep.csv").read_text()
    runtimes = [summary(root / "sweep" / "runs" / str(point))["runtime"] for point in SWEPT["seed"]]
    assert seen["death"].startswith("A coordinator")
    assert sum(each["recoveries"] for each in runtimes) == 1
    later = [each for point, each in enumerate(runtimes) if point not in seen["played before"]]
    assert any(each["machines"] == 2 for each in later), "the new machine has had batches"


def test_when_the_head_dies_the_message_is_ours_and_says_how_to_resume(seen):
    status, told = seen["headless"]
    lines = [line for line in told.splitlines() if not line.startswith("Running")]
    assert (status, len(lines)) == (1, 2), told
    assert lines[0].startswith("Error: The head of the Ray cluster has died")
    assert lines[1].endswith("bpnet run headless/scenario.toml --out headless --resume")


def test_frame_batches_of_a_large_network_go_from_machine_to_machine(root):
    scheme = summary(root / "large")["schemes"]["mine"]
    assert scheme["relayed_bytes"] == 0 < scheme["carried_bytes"]


def test_the_command_joins_by_ray_address_without_noise(seen):
    status, printed, told = seen["command"]
    local = bpnet.solve([[1, 0.1], [0.1, 1]], protocol=FAULTY, backend="local")
    assert status == 0, told
    assert json.loads(printed)["instances"][0]["scores"] == local.scores[0].tolist()
    assert len(told.splitlines()) == 1, "how it read the file, and nothing from Ray"


def test_actors_have_one_thread_and_the_callers_connection_stays(seen):
    assert seen["one thread"] == [[1, 1]]
    assert seen["still joined"]


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ("wrong token", "The token is missing or wrong"),
        ("no token", "The token is missing or wrong"),
        ("other ray", "and this is Ray 2.0.0 on Python"),
    ],
)
def test_a_cluster_that_cannot_be_joined_says_why(seen, case, reason):
    status, printed, told = seen[case]
    assert (status, printed) == (1, "")
    assert reason in told.splitlines()[-1]
    assert "Traceback" not in told


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ("other bpnet", "cannot start on 10.77.0.2: it has bpnet"),
        ("no bpnet", "10.77.0.2: ModuleNotFoundError: No module named 'bpnet'. A worker lacks bpnet"),
    ],
)
def test_a_cluster_that_cannot_run_the_actors_says_why(seen, case, reason):
    assert reason in seen[case]
