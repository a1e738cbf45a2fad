"""The markers that sort the tests into tiers, and the fixtures that all folders share.

One Ray start serves all the tests of a process. `pyproject.toml` says what each marker means.
"""

import gc
import itertools
import os
import signal

import numpy as np
import pytest
from hypothesis import settings

import bpnet

settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# A shell starts a background job with Ctrl-C ignored, and the tests that send it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)

# A test process holds a million objects. At the default threshold, going through them takes 6% of its time.
gc.set_threshold(50_000)

MARKER_OF_FIXTURE = {"ray_session": "ray", "browser": "browser"}
SLOW_AND_FROZEN = (
    "tests/compatibility/test_released.py",
    "tests/compatibility/test_second_release.py::test_the_report_of_a_stored_run_is_drawn_again",
)
"""The files of `tests/compatibility/` are never edited, so their slow tests are marked from here."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark each test by the fixtures that it uses, before `-m` selects among the tests."""
    for item in items:
        for fixture in MARKER_OF_FIXTURE.keys() & item.fixturenames:
            item.add_marker(MARKER_OF_FIXTURE[fixture])
        if item.nodeid.startswith(SLOW_AND_FROZEN):
            item.add_marker("slow")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Keep Ray from a test without the marker, and from the commands that the test starts.

    bpnet starts no Ray of its own while RAY_ADDRESS is set, and it refuses this address by quoting it.
    """
    if item.get_closest_marker("ray"):
        os.environ.pop("RAY_ADDRESS", None)
    else:
        os.environ["RAY_ADDRESS"] = "this test needs pytest.mark.ray"


@pytest.fixture(scope="session")
def ray_session():
    """The embedded Ray, with one actor a node. Sessions that a test opens after it share that Ray."""
    with bpnet.Session("ray") as session:
        bpnet.solve([[1.0]], protocol="reuse-1", session=session)
        yield session


@pytest.fixture(params=["local", pytest.param("ray", marks=pytest.mark.ray)])
def session(request):
    """A test that takes this fixture runs once on each back end."""
    return request.getfixturevalue("ray_session") if request.param == "ray" else bpnet.Session("local")


@pytest.fixture
def run_cells(tmp_path):
    """Runs cells whose gains [users, stations] are given, with a power of 1 W over a noise of 1 W."""
    numbers = itertools.count()

    def run(gains, *schemes, kind="cells", session=None, report=False, trace=False, **changes):
        """In a key of `changes`, `__` stands for a dot."""
        name = tmp_path / str(next(numbers))
        np.save(name.with_suffix(".npy"), np.asarray(gains, float))
        network = {"kind": kind, "file": str(name.with_suffix(".npy"))}
        scenario = {
            "network": network | ({"stack": "first"} if np.ndim(gains) == 3 else {}),
            "radio": {"power_dbm": 30, "noise_dbm": 30},
            "utility": {"kind": "log", "over_time": "marginal"},
        }
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        session = session or bpnet.Session("local")
        return bpnet.run(
            scenario, set=changes, schemes=schemes, out=name, session=session, report=report, trace=trace
        )

    return run
