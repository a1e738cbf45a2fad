import numpy as np
import pytest


@pytest.fixture(autouse=True)
def released_arithmetic(monkeypatch):
    """The first release's figures come from numpy's AVX2 routines, so a script started here uses those too.

    The AVX-512 routines round the last bit differently, and `fplinq` and `gibbs` send a frame for any change.
    """
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    wide = [name for name in found if name.startswith(("AVX512", "X86_V4"))]
    monkeypatch.setenv("NPY_DISABLE_CPU_FEATURES", " ".join(wide))
