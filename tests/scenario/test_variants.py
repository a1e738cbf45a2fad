import html
import itertools
import re

import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app
from bpnet.protocols.shipped import SHIPPED
from bpnet.scenario.loading import load_study
from bpnet.scenario.variants import is_variant


class SubTx(bpnet.GaussianTx): ...


class OtherRx(bpnet.BatchRx): ...


def pairs(*schemes, **changes):
    cautions = load_study("femto-onoff", changes, schemes).cautions
    return [re.match(r"'(.*?)' is a variant of '(.*?)'", each).groups() for each in cautions]


@pytest.mark.slow
def test_the_terminal_and_the_report_say_what_differs_and_the_cure_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("import bpnet\nprotocol = bpnet.GAUSSIAN.changed()\n")
    command = "run femto-onoff --scheme mine.py --scheme gaussian --backend local --set drops=1 --set slots=1"
    done = CliRunner().invoke(app, f"{command} --out out --set schemes.mine.rounds=3")
    said = (
        "'mine' is a variant of 'gaussian', but runs with other settings: rounds 3 against 4; "
        'interference "lognormal" against "normal". To make them equal, '
        'set schemes.mine.like = "gaussian", and leave out schemes.mine.rounds.'
    )
    assert said in done.output
    assert said in html.unescape((tmp_path / "out" / "report.html").read_text("utf-8"))
    assert pairs("mine.py", "gaussian", **{"schemes.mine.like": "gaussian"}) == []


def test_shipped_protocols_are_no_variants():
    assert not any(itertools.starmap(is_variant, itertools.permutations(SHIPPED.values(), 2)))


@pytest.mark.parametrize(
    ("variant", "parent"),
    [
        (bpnet.FIRST_ORDER.changed(name="v"), "first-order"),
        (bpnet.GAUSSIAN.changed(rx=OtherRx).changed(name="v"), "gaussian"),
        (bpnet.Protocol(SubTx, bpnet.GaussianRx, name="v", rounds=3), "gaussian"),
        (bpnet.Protocol(bpnet.FirstOrderTx, bpnet.FirstOrderRx, name="v", rounds=3), "first-order"),
    ],
)
def test_a_variant_belongs_to_the_nearest_shipped_protocol(variant, parent):
    assert pairs(variant, "gaussian", "first-order", "accord") == [("v", parent)]


def test_a_variant_of_a_users_file_counts_and_one_file_with_two_settings_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CliRunner().invoke(app, "new base.py")
    (tmp_path / "child.py").write_text("import base\nprotocol = base.protocol.changed(rounds=1)\n")
    assert pairs("base.py", "child.py") == [("child", "base")]
    assert pairs("base.py", "accord", **{"schemes.accord": {"protocol": "base.py", "rounds": 1}}) == []


def test_overrides_count_and_like_copies_them():
    variant, coarse = bpnet.GAUSSIAN.changed(name="v"), {"schemes.gaussian.channel.precision_bits": 8}
    (caution,) = load_study("femto-onoff", coarse, [variant, "gaussian"]).cautions
    assert "channel.precision_bits the scenario's against 8" in caution
    alike = load_study("femto-onoff", {**coarse, "schemes.v.like": "gaussian"}, [variant, "gaussian"])
    assert (alike.cautions, alike.scenario.schemes["v"]["channel"]) == ([], {"precision_bits": 8})
