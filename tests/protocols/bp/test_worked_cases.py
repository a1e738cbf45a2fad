"""Scores and transmissions worked out by a separate model of the mathematics."""

import json
from pathlib import Path

import numpy as np
import pytest

import bpnet

CASES = json.loads((Path(__file__).parents[2] / "fixtures" / "beliefs.json").read_text())
# On Ray, cases of one size then follow each other and keep their actors.
CASES.sort(key=lambda case: len(case["gains"]))
INPUTS = ("noise", "power", "levels", "utility", "weights", "protocol", "rounds", "options")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["protocol"])
def test_worked_case(case, session):
    solution = bpnet.solve(case["gains"], **{name: case[name] for name in INPUTS}, session=session)
    np.testing.assert_allclose(solution.scores[0], case["scores"], atol=1e-5)
    assert solution.choices[0].tolist() == np.argmax(case["scores"], axis=1).tolist()
    assert solution.messages["broadcasts"] == case["broadcasts"]
    assert solution.messages["unicasts"] == case["unicasts"]
