import tomllib

import pytest

import bpnet
from bpnet.scenario.loading import load_study
from bpnet.scenario.shipped import shipped_plugins, shipped_scenarios

LOCAL = {"backend": "local", "report": False}
BASE = {"slots": 8, "radio": {"fading": "rayleigh"}, "utility": {"kind": "log"}}
BACKHAUL = {"channel.medium": "backhaul", "channel.latency_ms": 10}
IDLE = [
    ("channel.latency_ms", 5, {}, "gaussian", 'medium = "backhaul"'),
    ("channel.burst_rounds", 3, {}, "gaussian", "set channel.loss"),
    ("channel.outages", [{"slots": [8, 9]}], {}, "gaussian", "cover a slot"),
    ("channel.outages", [{"slots": [1, 3]}], {"channel.every_slots": 4}, "gaussian", "cover a slot"),
    ("channel.every_slots", 4, {}, "reuse-1", "sends frames"),
    ("channel.every_slots", 2, BACKHAUL, "gaussian", "longer than one coordination"),
    ("channel.loss", 0.5, {}, "exhaustive", "sends frames"),
    ("channel.delay_probability", 0.5, {}, "gaussian", "delay_rounds"),
    ("channel.gain_error_db", 6, {}, "reuse-1", "read gains"),
    ("channel.gain_lag_slots", 2, {"radio.fading": "none"}, "gaussian", "rayleigh"),
    ("airtime.turns", 2, {}, "gaussian", 'medium = "air"'),
    ("airtime.control_mbps", 1, BACKHAUL, "gaussian", "bytes take no time"),
    ("radio.noise_figure_db", 9, {"radio.noise_dbm": -100}, "gaussian", "noise_dbm"),
    ("traffic.file_kb", 1, {"traffic.arrival_mbps": 5}, "reuse-1", "longer than a packet"),
    ("channel.tx_cross_gains", "mean", {"radio.fading": "none"}, "gaussian", "rayleigh"),
    ("utility.alpha", 3, {}, "gaussian", "alpha-fair"),
    ("utility.average_step", 0.5, {}, "gaussian", "marginal"),
    ("schemes.gaussian.channel.latency_ms", 5, {}, "gaussian", 'medium = "backhaul"'),
]


@pytest.mark.parametrize(("key", "value", "around", "scheme", "cure"), IDLE)
def test_a_setting_that_changes_no_result_gets_a_caution(tmp_path, key, value, around, scheme, cure):
    given = {**BASE, "schemes": {scheme: {"rounds": 1} if scheme == "gaussian" else {}}}
    without, with_it = (
        bpnet.run(given, set={**around, **more}, out=tmp_path / str(len(more)), **LOCAL)
        for more in ({}, {key: value})
    )
    assert with_it.table() == without.table()
    (caution,) = set(with_it.summary["cautions"]) - set(without.summary["cautions"])
    assert caution.startswith(f"{key} = ") and cure in caution


@pytest.mark.parametrize(
    "given",
    [
        {**BACKHAUL, "channel.every_slots": 4},
        {"channel": {"loss": 0.1, "burst_rounds": 3, "outages": [{"slots": [3, 4]}], "every_slots": 4}},
        {"channel.medium": "air", "airtime.turns": 2, "channel.gain_lag_slots": 1},
        {"channel.latency_ms": 5, "schemes.gaussian.channel.medium": "backhaul"},
        {"channel.latency_ms": 1.0},
    ],
)
def test_one_that_affects_any_scheme_gets_none(given):
    assert not load_study({**BASE, "schemes": {"reuse-1": {}, "gaussian": {"rounds": 1}}}, given).cautions


@pytest.mark.parametrize("name", shipped_scenarios())
def test_no_shipped_scenario_gets_one_nor_what_its_runs_save(name):
    small = {"network.links": 100} if name == "city" else {}
    for schemes in (
        [],
        *([each] for each in tomllib.loads(shipped_scenarios()[name].read_text())["schemes"]),
    ):
        study = load_study(name, small, schemes)
        assert study.cautions == load_study(tomllib.loads(study.toml)).cautions == []


@pytest.mark.parametrize(
    "given", [{"channel.every_slots": 5}, {"channel": {"medium": "air", "every_slots": 5}}]
)
def test_an_override_that_a_schemes_own_setting_beats_names_the_scheme_and_the_cure(given):
    (caution,) = load_study("femto-air", given, ["flashlinq", "glance"]).cautions
    assert "on 'flashlinq', whose" in caution and "schemes.flashlinq.channel.every_slots" in caution


def test_a_sweep_over_such_a_setting_says_so_at_every_point(tmp_path):
    vary = {"channel.every_slots": [5, 40]}
    sweep = bpnet.sweep("femto-air", vary, set={"drops": 1}, schemes=["flashlinq"], out=tmp_path, **LOCAL)
    said = [text.partition(" has no effect")[0] for text in sweep.cautions]
    assert said == ["channel.every_slots = 5", "channel.every_slots = 40"]
    assert bpnet.Results(tmp_path / "runs" / "0").summary["cautions"] == sweep.cautions


def test_a_setting_of_a_scheme_that_does_not_run_gets_one():
    (caution,) = load_study("femto-onoff", {"schemes.gaussian.u": 2}, ["reuse-1"]).cautions
    assert "schemes.gaussian affect no scheme" in caution


def test_a_plug_in_that_coordinates_more_often_than_its_rivals_is_told():
    plugin = shipped_plugins()["best_response.py"]
    (caution,) = load_study("femto-air", {}, [plugin, "gaussian"]).cautions
    assert "every slot" in caution and "'gaussian' for 20" in caution
    cure = {"schemes.best_response.channel.every_slots": 20}
    assert next(iter(cure)) in caution and not load_study("femto-air", cure, [plugin, "gaussian"]).cautions


def test_no_caution_blames_a_value_that_the_user_did_not_write(caplog):
    assert not load_study("cells-muting", {"radio.noise_dbm": -95}).cautions
    bpnet.gains("femto-air", set={"title": "Mine", "drops": 1, "slots": 2})
    assert not caplog.text
