"""Inputs that could give a wrong number are read rightly, refused, or kept with a warning."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bpnet
from bpnet.scenario.loading import load_study

INPUTS = Path(__file__).parents[1] / "fixtures/surveys"


def run(source, out, **more):
    return bpnet.run(source, out=out, backend="local", report=False, **more)


def cells(**network):
    return {"network": {"kind": "cells", "users_per_cell": 1, **network}, "schemes": {"reuse-1": {}}}


@pytest.mark.parametrize(
    ("name", "changes", "rate"),
    [
        ("coordinates", {}, 2.792),
        ("coordinates", {"network.stations": "bs*"}, 2.792),
        ("coordinates", {"network.stations": "*"}, 6.247),
        ("floor", {}, 5.423),
        ("floor", {"network.floor": -np.inf}, 0.060),
    ],
)
def test_a_survey_gives_its_rate_and_its_saved_scenario_repeats_it(tmp_path, name, changes, rate):
    first = run(INPUTS / f"{name}.toml", tmp_path / "a", set=changes)
    again = run(first.folder / "scenario.toml", tmp_path / "b")
    for results in (first, again):
        rates = results.user_rates("reuse-1")
        assert np.exp(np.log(rates[rates > 0]).mean()) == pytest.approx(rate, abs=5e-4)


@pytest.mark.parametrize("name", ["survey", "label-last"])
def test_times_and_a_last_column_of_labels_are_no_obstacle(name):
    assert bpnet.gains(INPUTS / f"{name}.toml").mean.shape == (1, 3, 2)


def test_a_codebook_from_matlab():
    study = load_study("femto-beams", {"candidates.codebook_file": INPUTS / "codebook.mat"})
    assert study.world.links.candidates.shape[1] == 5
    assert "5 beams" in study.notes[0]


def test_rates_above_capacity_are_a_caution_of_the_summary(tmp_path):
    changes = {"rate.table_file": INPUTS / "rates-in-mbps.csv", "drops": 1, "slots": 1}
    cautions = run("femto-onoff", tmp_path / "a", set=changes, schemes=["reuse-1"]).summary["cautions"]
    assert sum("exceed the capacity of one stream, and may be in Mbit/s" in each for each in cautions) == 1
    (tmp_path / "rounded.csv").write_text("sinr_db,rate\n0,1\n3,1.6\n10,3.5\n")
    assert not load_study("femto-onoff", {"rate.table_file": tmp_path / "rounded.csv"}).cautions


@pytest.mark.parametrize(
    "source",
    [
        INPUTS / "high-users.toml",
        cells(model="uma", station_height_m=20),
        cells(model="uma", user_height_m=4.5, station_height_m=24),
        cells(model="inh", user_height_m=3),
        cells(model="umi", user_height_m=10, min_distance_m=0),
    ],
)
def test_settings_at_which_the_formulas_break_down_are_refused(source):
    with pytest.raises(bpnet.InputError, match=r"breaks down.*network\.station_height_m"):
        load_study(source)


@pytest.mark.parametrize(
    ("network", "said"),
    [
        ({"model": "uma", "user_height_m": 2}, "23 m high on the top floor"),
        ({"model": "umi", "user_height_m": 100, "indoor_share": 0}, "100 m high"),
        ({"model": "umi", "user_height_m": 1}, "1 m high"),
        ({"model": "uma", "station_height_m": 20, "indoor_share": 0}, "stations 25 m high"),
        ({"model": "umi", "min_distance_m": 5}, "5 m from a station"),
        ({"model": "uma", "spacing_m": 4000}, "6,110 m from a station"),
        ({"model": "inh", "spacing_m": 50}, "from 1 to 150 m"),
        ({"model": "inh", "user_height_m": 2.5}, "0.5 m from a station"),
        ({"tilt_degrees": 12}, "For a downtilt of 12 degrees, set it to 102."),
        ({"tilt_degrees": 0}, "set it to 90."),
    ],
)
def test_settings_outside_the_model_are_a_caution(network, said):
    (caution,) = load_study(cells(**network)).cautions
    assert said in caution


@pytest.mark.parametrize(
    "source", ["cells-muting", "cells-reuse", *(cells(model=m) for m in ("uma", "umi", "inh"))]
)
def test_defaults_and_their_saved_scenarios_give_no_caution(tmp_path, source):
    (tmp_path / "saved.toml").write_text((study := load_study(source)).toml)
    assert study.cautions == load_study(tmp_path / "saved.toml").cautions == []


@pytest.mark.parametrize("network", [{"model": "inh"}, {"rings": 0}, {"rings": 1}, {"rings": 2}])
def test_the_stated_distances_and_heights_are_those_that_are_drawn(network):
    deployment = load_study(cells(**network, users_per_cell=300)).world.network.source
    crowd, (nearest_m, farthest_m) = deployment.crowd(1, 0), deployment.ground_range_m
    ground_m = np.abs(deployment.offsets(crowd.place))
    assert nearest_m <= ground_m.min() and 0.9 * farthest_m < ground_m.max() <= farthest_m
    assert set(crowd.height_m) == set(deployment.user_heights_m)


def test_the_gains_command_and_function_warn_on_standard_error(tmp_path):
    words = ["gains", "cells-muting", "--set=network.tilt_degrees=12", "--set=drops=1", "--set=slots=1"]
    script = "import bpnet; bpnet.gains('cells-muting', set={'network.tilt_degrees': 12, 'slots': 1})"
    for command in (["-m", "bpnet", *words, f"--out={tmp_path / 'g.npz'}"], ["-c", script]):
        done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=True)
        assert done.stderr.count("above the horizon") == 1
