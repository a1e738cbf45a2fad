"""Copies, hosts and machines, as worked cases; and what the process may use."""

import math
import os
from collections import Counter

import pytest
from hypothesis import given, strategies as st

import bpnet
from bpnet.cluster import capacity
from bpnet.cluster.capacity import Capacity, Machine, ResourceRequest, Workload, arrange, cut_among

AMPLE = Capacity(1e13, math.inf)
RUN, SWEEP = ResourceRequest("auto", None, many=False), ResourceRequest("auto", None, many=True)


def machines(*cpus, memory_bytes=1e12):
    return [Machine(name, each, memory_bytes) for name, each in zip("abcdefgh", cpus, strict=False)]


@pytest.mark.parametrize(
    ("cpus", "places", "machines"),
    [([4, 4], 4, [0, 0, 1, 1]), ([2, 6], 4, [0, 1, 1, 1]), ([1, 1, 1], 2, [0, 2]), ([8], 3, [0, 0, 0])],
)
def test_actors_are_cut_among_machines_by_their_cpus(cpus, places, machines):
    assert cut_among(cpus, places) == machines


@pytest.mark.parametrize(
    ("asked", "links", "drops", "cpus", "layouts"),
    [
        (RUN, 5, 100, [2], ["a" * 10]),
        (RUN, 5, 100, [2, 16], ["a" * 10, *["b" * 10] * 3]),
        (SWEEP, 5, 100, [2, 3], ["a", "a", "b", "b", "b"]),
        (RUN, 50, 50, [2], ["a", "a"]),
        (RUN, 10_000, 1, [2, 4], ["aabbbb"]),
        (RUN, 10_000, 2, [4, 4], ["aaaa", "bbbb"]),
        (RUN, 1600, 1, [32], ["aaaa"] * 8),
        (RUN, 1_000_000, 1, [128, 128], ["a" * 100, "b" * 100]),
        (SWEEP, 10_000, 16, [2], ["a", "a"]),
        (ResourceRequest(4, None, many=True), 5, 100, [1, 1], ["aabb"]),
        (ResourceRequest(1, 3, many=False), 5, 100, [2, 1], ["a", "a", "b"]),
        (ResourceRequest("per-node", None, many=True), 1, 100, [1, 1], ["aa", "bb"]),
    ],
)
def test_small_networks_are_copied_and_large_ones_cut(asked, links, drops, cpus, layouts):
    assert (
        sorted(map("".join, arrange(asked, Workload(links, 0, drops), machines(*cpus), AMPLE).values()))
        == layouts
    )


def test_a_network_is_cut_rather_than_copied_beyond_the_memory():
    plan = arrange(SWEEP, Workload(1_000_000, 20e9, 100), machines(8, memory_bytes=30e9), AMPLE)
    assert list(plan.values()) == [("a",) * 8]


def test_a_machine_that_joins_displaces_no_copy():
    before, after = (arrange(SWEEP, Workload(5, 0, 100), machines(*cpus), AMPLE) for cpus in ([3], [3, 2]))
    assert before.items() < after.items()


@given(
    st.booleans(),
    st.sampled_from([1, 5, 16, 17, 600, 100_000]),
    st.integers(1, 500),
    st.lists(st.integers(1, 64), min_size=1, max_size=4),
    st.integers(104, 400),
)
def test_auto_is_never_refused_where_one_actor_fits(many, links, drops, cpus, handles):
    room = Capacity(1e13, handles)
    plan = arrange(ResourceRequest("auto", None, many), Workload(links, 0, drops), machines(*cpus), room)
    room.refuse_too_many(sum(len(hosts) + (len(hosts) > 1) for hosts in plan.values()))
    assert plan and all(worker.machine == hosts[0] for worker, hosts in plan.items())
    lone = Counter(hosts[0] for hosts in plan.values() if len(hosts) == 1)
    assert all(lone[each.id] <= each.cpus for each in machines(*cpus))


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            "0::/slurm/job",
            {
                "slurm/job/cpu.max": "max 100000",
                "slurm/cpu.max": "50000 100000",
                "slurm/job/memory.max": "1000000",
                "memory.max": "max",
            },
        ),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "1000000",
            },
        ),
    ],
)
def test_the_limits_of_a_cgroup_and_of_those_above_it_count(tmp_path, monkeypatch, own, files):
    for name, text in {**files, "own": own}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(capacity, "CGROUPS", tmp_path)
    monkeypatch.setattr(capacity, "OWN_CGROUPS", tmp_path / "own")
    assert (capacity.usable_cpus(), capacity.free_bytes()) == (1, 1_000_000)


def test_on_a_mac_the_store_is_no_larger_than_ray_takes(monkeypatch):
    from ray._private.ray_constants import MAC_DEGRADED_PERF_MMAP_SIZE_LIMIT

    monkeypatch.setattr(capacity, "free_bytes", lambda: 64e9)
    monkeypatch.setattr(capacity.shutil, "disk_usage", lambda path: os.statvfs("/no such folder"))
    assert capacity.store_bytes() > MAC_DEGRADED_PERF_MMAP_SIZE_LIMIT
    monkeypatch.setattr(capacity.sys, "platform", "darwin")
    assert capacity.store_bytes() == MAC_DEGRADED_PERF_MMAP_SIZE_LIMIT


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"cpus": 0}, "cpus must be a whole number from 1 to 10,000, not 0"),
        ({"cpus": 1.5}, "not 1.5"),
        ({"cpus": 10**6}, "not 1000000"),
        ({"wait_s": -1}, "0 or more seconds, not -1"),
        ({"wait_s": float("nan")}, "not nan"),
        ({"wait_s": "soon"}, "wait_s"),
        ({"backend": "local", "cpus": 2}, "The local backend uses one CPU"),
    ],
)
def test_a_bad_reservation_is_refused(settings, reason):
    with pytest.raises(bpnet.InputError, match=reason):
        bpnet.Session(**settings)
