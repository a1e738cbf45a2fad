"""Clusters that were not built for bpnet. Each story asserts as it goes, in namespaces of its own."""

import sys
from pathlib import Path

import pytest

from tests.cluster.tools import FAULTY, tell_story

pytestmark = [pytest.mark.ray, pytest.mark.root]
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def test_the_oldest_ray_serves_on_workers_that_lack_bpnet(tmp_path):
    if not (bare := Path(sys.prefix, "oldest-ray")).is_dir():
        pytest.skip("needs the environment with the oldest Ray, which `make test-all` installs")
    tell_story(FAULTY.with_name("oldest_ray.py"), tmp_path, BARE=str(bare), **LOOPBACK)


def test_an_autoscaler_grows_for_reserved_cpus_and_forgets_a_killed_run(tmp_path):
    tell_story(FAULTY.with_name("autoscaler.py"), tmp_path, **LOOPBACK)
