import re
from pathlib import Path

import numpy as np
import pytest

import bpnet
from bpnet.errors import Caller
from bpnet.results.writing.folder import RUN, how_to_resume

SMALL = {"schemes": {"reuse-1": {}}}


@pytest.mark.parametrize(
    ("call", "arguments", "said"),
    [
        (bpnet.run, {"schemes": ["gaussian", bpnet.GAUSSIAN.changed()]}, "`schemes=`: Two different"),
        (bpnet.run, {"set": {"drops": 0}}, "as changed by `set=`"),
        (bpnet.run, {"schemes": [bpnet.GAUSSIAN.changed(), "gaussian"]}, "Two different"),
        (bpnet.run, {"resume": True}, "resume=True needs `out=`"),
        (bpnet.run, {"overwrite": True}, "overwrite=True needs `out=`"),
        (bpnet.run, {"out": "."}, "Add overwrite=True"),
        (bpnet.sweep, {"vary": {"seed": [1]}, "out": "."}, "Add overwrite=True"),
        (bpnet.sweep, {"vary": {"seed": [1]}, "set": {"seed": 2}}, "Leave it out of `set=`"),
        (bpnet.sweep, {"vary": {"drops": np.arange(2)}}, "At drops=0: The scenario, as changed by `vary=`"),
        (bpnet.sweep, {"vary": {"seed": 1}}, "vary: seed takes a list"),
        (bpnet.sweep, {"vary": {"seed": range(10**12)}}, "vary: seed takes a list"),
        (bpnet.sweep, {"vary": {3: [1]}}, "vary: 3 is not a dotted key"),
        (bpnet.sweep, {"vary": "seed=1,2"}, "vary takes keys with values"),
    ],
)
def test_errors_name_keywords(call, arguments, said, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in-the-way").touch()
    with pytest.raises(bpnet.InputError, match=re.escape(said)) as raised:
        call(SMALL, backend="local", **arguments)
    assert "--" not in str(raised.value)


def test_resuming_is_a_call_for_a_script_and_a_command_for_the_command(monkeypatch):
    assert how_to_resume(Path("a b"), RUN) == "repeat the call with out='a b', resume=True"
    monkeypatch.setattr(Caller, "at_command_line", True)
    assert how_to_resume(Path("a b"), RUN) == "bpnet run 'a b/scenario.toml' --out 'a b' --resume"


def test_a_users_text_that_looks_like_a_flag_stays_as_it_is():
    with pytest.raises(bpnet.InputError, match="no file or shipped scenario 'my --set x'"):
        bpnet.run("my --set x", backend="local")
