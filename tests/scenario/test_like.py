import pytest

import bpnet
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.loading import load_study

SENDERS = [name for name, protocol in SHIPPED.items() if protocol.rounds]


def resolved(schemes, *chosen, **changes):
    return load_study({"schemes": schemes}, changes, chosen).scenario.schemes


def another_value(option):
    others = [*option.choices, not option.default]
    if not isinstance(option.default, bool | str):
        others = [option.default * 0.75, option.default + 1, option.default - 1]
    return next((v for v in others if v != option.default and option.convert(v) is not None), option.default)


@pytest.mark.parametrize("name", SENDERS)
def test_an_unchanged_variant_has_its_parents_digest(name, tmp_path):
    parent = SHIPPED[name]
    tuned = {key: another_value(option) for key, option in parent.options.items()}
    changes = {"drops": 4, "slots": 5, "network.wall_loss_db": 0, f"schemes.{name}": {"rounds": 1, **tuned}}
    results = bpnet.run(
        "femto-onoff",
        set={**changes, "schemes.mine.like": name},
        schemes=[name, parent.changed(name="mine")],
        out=tmp_path,
        backend="local",
        report=False,
    )
    original, variant = results.summary["schemes"].values()
    assert (variant["digest"], variant["messages"]) == (original["digest"], original["messages"])
    assert {**results.scenario["schemes"]["mine"], "protocol": name} == results.scenario["schemes"][name]
    assert [text for text in results.summary["cautions"] if "starved" not in text] == []


def test_own_settings_win_and_a_scheme_without_a_protocol_borrows_one():
    tables = {"gaussian": {"rounds": 3, "u": 2}, "b": {"like": "a", "u": 5}, "a": {"like": "gaussian"}}
    found = resolved(tables, "b", **{"schemes.a.damping": 0.1})["b"]
    assert [found[key] for key in ("protocol", "rounds", "u", "damping")] == ["gaussian", 3, 5, 0.1]


def test_the_models_defaults_count_and_options_that_the_heir_lacks_do_not():
    found = resolved({"first-order": {"curvature": "full"}, "exact": {"like": "first-order"}})["exact"]
    assert found == {"protocol": "exact", "rounds": 4, "u": 1.0, "damping": 0.5}


def test_a_protocol_keeps_its_own_option_called_like():
    own = bpnet.GAUSSIAN.changed(name="own", options={"like": bpnet.Option("nothing")})
    found = resolved({"gaussian": {"rounds": 2}}, own, **{"schemes.own.like": "gaussian"})["own"]
    assert (found["like"], found["rounds"]) == ("gaussian", 4)


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"a": {"like": "b"}, "b": {"like": "a"}}, "a is like b is like a"),
        ({"a": {"like": "gausian"}}, "Did you mean 'gaussian'"),
        ({"a": {"like": 3}}, "takes the name of a scheme"),
        ({"a": {"like": "exhaustive"}}, "no protocol to start from"),
    ],
)
def test_a_bad_like_is_refused(tables, said):
    with pytest.raises(bpnet.InputError, match=said):
        resolved(tables)
