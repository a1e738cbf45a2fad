"""Real actors on the shared Ray: any number of them, their deaths, and what they leave behind.

An actor takes most of a second to start, so tests that use as many actors stand next to each other.
"""

import gc
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import bpnet
from bpnet.cluster import ray_host_group
from bpnet.emulator.host_group import HostLost
from tests.cluster.tools import frames_of, living, outcome, plan_faults, study, summary, wait_until

GAINS = np.eye(2) + 0.3


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    return outcome(bpnet.run(study(), out=folder, backend="local", report=False).folder)


def title(pid):
    return psutil.Process(pid).cmdline()[0]


@pytest.mark.parametrize(
    ("actors", "copies", "batch", "processes"),
    [(1, 2, 1, 2), (3, 3, 1, 9), (2, 1, 4, 2), (7, 1, 1, 7), ("per-node", 1, None, 10)],
)
def test_results_do_not_depend_on_actors_copies_or_batches(run, expected, actors, copies, batch, processes):
    results = run(study(), actors=actors, copies=copies, batch=batch)
    runtime = results.summary["runtime"]
    assert outcome(results.folder) == expected
    assert runtime["actors"] == len(set(runtime["pids"]) - {os.getpid()}) == processes
    assert runtime["recoveries"] == 0
    assert all("BpnetCoordinator" in title(pid) for pid in runtime["coordinator_pids"])
    assert len(runtime["coordinator_pids"]) == runtime["copies"] == copies
    if actors == 1:
        assert runtime["pids"] == runtime["coordinator_pids"]
    else:
        assert all("BpnetHost" in title(pid) for pid in runtime["pids"])


def test_dead_actors_are_replaced_and_only_unfinished_drops_repeated(run, expected, tmp_path):
    # Two batches and two deaths make four attempts. A fifth would meet the error.
    faults = plan_faults(tmp_path / "faults", "", "SIGKILL", "SIGTERM", "", "error")
    before = run(study(), "before").summary["runtime"]["pids"]
    results = run(study(faults), batch=3)
    runtime = results.summary["runtime"]
    assert outcome(results.folder) == expected
    assert runtime["recoveries"] == 2
    assert len(set(runtime["pids"]) - set(before)) == 1
    assert [each.read_text() for each in faults.iterdir()] == ["error"]


def test_a_node_stuck_in_compiled_code_is_named_and_its_actor_ended(run, tmp_path):
    pids = run(study(), "before").summary["runtime"]["pids"]
    process = psutil.Process(pids[6])
    with pytest.raises(
        bpnet.RunError, match=r"TX 3 failed in drop 0, slot 2, round 2:\nstill at work after 2 s"
    ):
        run(study(plan_faults(tmp_path / "faults", "stuck")), deadline_s=2, batch=1)
    wait_until(lambda: not living([process]), "the stuck actor has ended")
    assert run(study(), "after", deadline_s=120).summary["runtime"]["recoveries"] == 0


@pytest.mark.parametrize("actors", ["per-node", 1])
def test_an_error_in_an_actor_is_neither_a_death_nor_overlooked(run, expected, tmp_path, actors):
    """With one actor, no other call depends on the half-round that fails."""
    faults = plan_faults(tmp_path / "faults", "error")
    with pytest.raises(bpnet.RunError, match="an error in the host itself") as caught:
        run(study(faults), actors=actors)
    assert not isinstance(caught.value, HostLost)
    results = run(study(), "after")
    assert (outcome(results.folder), results.summary["runtime"]["recoveries"]) == (expected, 0)


def test_a_coordinator_that_dies_takes_its_hosts_along_and_is_replaced(run, expected):
    before = run(study(), "before", actors=2).summary["runtime"]
    hosts = [psutil.Process(pid) for pid in before["pids"]]
    os.kill(*before["coordinator_pids"], signal.SIGKILL)
    results = run(study())
    assert outcome(results.folder) == expected
    assert results.summary["runtime"]["recoveries"] == 1
    wait_until(lambda: not living(hosts), "its hosts have ended")


def test_a_trace_holds_nothing_of_an_attempt_that_died(run, tmp_path, ray_session):
    run(study(drops=1), "before", actors=1)
    options = {"trace": True, "report": False}
    faults = plan_faults(tmp_path / "faults", "SIGKILL")
    bpnet.run(study(faults), out=tmp_path / "ray", session=ray_session, **options)
    bpnet.run(study(), out=tmp_path / "local", backend="local", **options)
    on_ray, local = (sorted(map(repr, frames_of(tmp_path / name))) for name in ("ray", "local"))
    assert on_ray == local and summary(tmp_path / "ray")["runtime"]["recoveries"] == 1


def test_repeated_deaths_end_in_an_error_and_the_run_can_be_resumed(run, expected, tmp_path):
    faults = plan_faults(tmp_path / "faults", "", *["SIGKILL"] * 4)
    with pytest.raises(
        bpnet.RunError, match=r"(?s)Gave up after 4 deaths in a row in drops 3 to 5.*resume=True"
    ):
        run(study(faults), actors=1, batch=3)
    assert outcome(run(study(faults), resume=True).folder) == expected


def test_a_node_stuck_inside_its_coordinator_is_named_too(run, tmp_path, monkeypatch):
    monkeypatch.setattr(ray_host_group, "_GRACE_SECONDS", 1)
    coordinator = psutil.Process(*run(study(), "before", actors=1).summary["runtime"]["pids"])
    with pytest.raises(bpnet.RunError, match=r"drop 0, slot 2, round 2:\nstill at work after 1 s"):
        run(study(plan_faults(tmp_path / "faults", "stuck", "stuck")), deadline_s=1, batch=1)
    assert not living([coordinator])


def test_breakpoint_points_to_the_local_back_end(run):
    class PausingTx(bpnet.Tx):
        def decide(self, inbox):
            breakpoint()

    with pytest.raises(bpnet.RunError, match=r"in decide\n.*\nbreakpoint\(\) .* Use backend=.local"):
        run(study(drops=1), schemes=[bpnet.Protocol(PausingTx, bpnet.Rx)], actors=1)


def test_actors_reserve_no_cpu(ray_session):
    import ray

    bpnet.solve(GAINS, session=ray_session)
    whole_machine = ray.remote(num_cpus=ray.cluster_resources()["CPU"])(lambda: "ran")
    assert ray.get(whole_machine.remote(), timeout=120) == "ran"


def test_a_problem_is_drawn_where_the_command_runs(ray_session, tmp_path):
    """It may read files that no other machine has, and so hold what cannot be pickled."""
    lock, drawers = threading.Lock(), set()

    def draw(rng):
        with lock:
            drawers.add(os.getpid())
        return bpnet.Problem(candidates=[[[0.0], [1.0]]] * 2, mixing=rng.random((2, 2, 1, 1)), noise=0.1)

    options = {"problem": draw, "schemes": ["gaussian", "exhaustive"], "report": False}
    on_ray = bpnet.run({"drops": 3}, out=tmp_path / "ray", session=ray_session, **options)
    local = bpnet.run({"drops": 3}, out=tmp_path / "local", backend="local", **options)
    assert (outcome(on_ray.folder), drawers) == (outcome(local.folder), {os.getpid()})
    bpnet.sweep({"drops": 3}, {"seed": [1, 2]}, out=tmp_path / "sweep", session=ray_session, **options)
    assert outcome(tmp_path / "sweep" / "runs" / "0") == outcome(local.folder)


def test_an_interrupt_does_not_wait_for_a_busy_copy(run, expected, tmp_path):
    faults = plan_faults(tmp_path / "faults", "stuck")

    def interrupt():
        wait_until(lambda: not any(faults.iterdir()), "a copy is stuck")
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        pool.submit(interrupt)
        run(study(faults), actors=1, copies=2, deadline_s=1e6)
    assert outcome(run(study(faults), resume=True).folder) == expected


class BulkyTx(bpnet.BatchTx):
    def step(self, inbox):
        self.broadcast("bulk", self.random(150))

    def decide(self, inbox):
        return np.ones(len(self.link), int)


def test_frame_batches_of_large_networks_bypass_the_coordinator_as_relayed_bytes_says(run):
    def relayed(links):
        scenario, protocol = (
            {**study(links=links, drops=1), "channel": {}},
            bpnet.Protocol(BulkyTx, bpnet.BatchRx),
        )
        return run(scenario, str(links), schemes=[protocol], actors=4).summary["schemes"]["bulky"]

    direct, through = relayed(200), relayed(199)
    assert direct["relayed_bytes"] == 0 < direct["carried_bytes"]
    assert 0 < through["relayed_bytes"] <= through["carried_bytes"]


def test_a_large_network_recovers_though_stored_frame_batches_die_with_their_sender(run, tmp_path):
    local = bpnet.run(study(links=200, drops=1), out=tmp_path / "local", backend="local", report=False)
    results = run(study(plan_faults(tmp_path / "faults", "SIGKILL"), links=200, drops=1), actors=3)
    assert outcome(results.folder) == outcome(local.folder)
    assert results.summary["runtime"]["recoveries"] == 1


def test_thirty_runs_leak_no_actors_memory_or_file_handles(run):
    def use(results):
        gc.collect()
        processes = [psutil.Process(), *map(psutil.Process, results.summary["runtime"]["pids"])]
        return np.array([(p.pid, p.num_fds(), p.num_threads(), p.memory_info().rss) for p in processes])

    runs = (run(study(drops=2, slots=2), str(turn), actors=2) for turn in range(33))
    first, last = (use(results) for turn, results in enumerate(runs) if turn in (3, 32))
    assert (last[:, 0] == first[:, 0]).all()
    assert (last[:, 1:3] <= first[:, 1:3] + 2).all()
    assert (last[:, 3] < first[:, 3] + 15e6).all()


def test_a_second_session_shares_ray_and_takes_only_its_own_actors_away(ray_session, tmp_path):
    with bpnet.Session(actors=1) as second:
        results = bpnet.run(study(drops=1), out=tmp_path, session=second, report=False)
        process = psutil.Process(results.summary["runtime"]["pids"][0])
    wait_until(lambda: not living([process]), "the second session's actor has ended")
    assert bpnet.solve(GAINS, session=ray_session).choices.shape == (1, 2)


def test_threads_that_share_a_session_get_their_own_answers(ray_session):
    stacks = np.random.default_rng(3).exponential(size=(4, 20, 2, 2)) * 30
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda stack: bpnet.solve(stack, session=ray_session).scores, stacks))
    assert np.array_equal(found, [bpnet.solve(stack, backend="local").scores for stack in stacks])


def test_a_session_cannot_join_a_second_ray(ray_session):
    with pytest.raises(bpnet.InputError, match="already uses the Ray at"):
        bpnet.solve(GAINS, session=bpnet.Session(address="127.0.0.1:9"))
