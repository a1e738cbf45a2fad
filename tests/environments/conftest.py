import itertools

import pytest

import bpnet


@pytest.fixture
def run(tmp_path):
    """Runs one scheme, and gives its choices and rates [drops, slots, links], and its mean rates."""
    numbers = itertools.count()

    def run(scenario, scheme, changes, session=None):
        out, session = tmp_path / str(next(numbers)), session or bpnet.Session("local")
        results = bpnet.run(scenario, set=changes, schemes=[scheme], out=out, session=session, report=False)
        (name,) = results.schemes
        return results.choices(name), results.array(name, "rates"), results.rates(name)

    return run
