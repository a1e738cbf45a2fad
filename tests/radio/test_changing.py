"""Gains over time from a file, and links that move."""

import numpy as np
import pytest

import bpnet
from bpnet.radio.layouts import Apartments, DeviceToDevice

LOCAL = {"backend": "local", "report": False}


@pytest.mark.parametrize("given", [{"variable": "slots"}, {"over_time": True}])
@pytest.mark.parametrize(
    ("scenario", "changes", "kind", "scheme"),
    [
        ("femto-air", {"network.speed_mps": 20}, "gains", "glance"),
        ("cells-muting", {"network.rings": 0}, "cells", "benefit"),
    ],
)
def test_the_slots_of_bpnet_gains_repeat_a_runs_rates(tmp_path, given, scenario, changes, kind, scheme):
    changes = {**changes, "drops": 3, "slots": 12}
    first = bpnet.run(scenario, set=changes, schemes=[scheme], out=tmp_path / "first", **LOCAL)
    np.savez(tmp_path / "g.npz", **vars(bpnet.gains(scenario, set=changes)))
    radio = {
        key: value for key, value in first.scenario["radio"].items() if key not in ("fading", "doppler_hz")
    }
    from_file = {
        **first.scenario,
        "radio": radio,
        "network": {"kind": kind, "file": str(tmp_path / "g.npz"), **given},
    }
    again = bpnet.run(
        from_file, out=tmp_path / "again", session=bpnet.Session("local", batch=2), report=False
    )
    saved = bpnet.run(again.folder / "scenario.toml", out=tmp_path / "saved", **LOCAL)
    for each in (again, saved):
        np.testing.assert_allclose(each.array(scheme, "rates"), first.array(scheme, "rates"), rtol=1e-12)


TRACE = np.array([[[3, 0], [0, 1]], [[7, 0], [0.4, 15]], [[1, 0], [0, 3]]], float)


def on_trace(tmp_path, array, slots, **network):
    np.save(tmp_path / "g.npy", array)
    network = {"kind": "gains", "file": str(tmp_path / "g.npy"), **network}
    return {"slots": slots, "network": network, "radio": {"power_dbm": 30, "noise_dbm": 30}}


@pytest.mark.parametrize(
    ("array", "network"),
    [(TRACE, {"over_time": True}), (TRACE[None], {}), (TRACE[None].T, {"rows": "tx", "stack": "last"})],
)
def test_a_trace_gives_each_slot_its_gains(tmp_path, array, network):
    results = bpnet.run(
        on_trace(tmp_path, array, 3, **network), schemes=["reuse-1"], out=tmp_path / "out", **LOCAL
    )
    assert results.array("reuse-1", "rates")[0] == pytest.approx(np.log2([[4, 2], [8, 1 + 15 / 1.4], [2, 4]]))


@pytest.mark.parametrize(("below_db", "heard"), [(8.7, 2), (8.8, 3)])
def test_its_edges_go_by_the_mean_over_the_slots(tmp_path, below_db, heard):
    scenario = on_trace(tmp_path, TRACE, 1, over_time=True, edges_below_noise_db=below_db)
    results = bpnet.run(scenario, schemes=["reuse-1"], out=tmp_path / "out", **LOCAL)
    assert len(results.sample("reuse-1")["edges"]) == heard  # 0.4 / 3 is 8.75 dB below the noise.


def test_a_run_longer_than_its_trace_is_refused(tmp_path):
    with pytest.raises(bpnet.InputError, match=r"gains of 3 slot\(s\), and the run has 4"):
        bpnet.gains(on_trace(tmp_path, TRACE, 4, over_time=True))


def test_an_rx_turns_back_at_the_walls_of_its_flat():
    flats, tx = Apartments(links=1, flats=4, columns=2), np.array([[11.0, 2.0]])
    moved = flats.moved(tx, np.array([[18.0, 3.0]]), np.array([[5.0, -24.0]]))
    assert np.concatenate(moved).tolist() == [[11, 2], [17, 1]]


def test_both_ends_of_a_d2d_link_turn_back_together():
    square = DeviceToDevice(links=1, side_m=100)
    moved = square.moved(np.array([[80.0, 50.0]]), np.array([[90.0, 20.0]]), np.array([[15.0, -30.0]]))
    assert np.concatenate(moved).tolist() == [[85, 40], [95, 10]]


def test_path_loss_follows_the_speed_from_where_links_stood():
    still = {"drops": 200, "slots": 2, "network": {"links": 1, "shadowing_db": 0}, "airtime.slot_ms": 10}
    start = bpnet.gains({}, set=still).slots[:, 0]
    moving = bpnet.gains({}, set={**still, "network.speed_mps": 20}).slots
    distances_m = np.linspace(1, 15, 10_000)
    loss_db = 38.46 + 20 * np.log10(distances_m) + 0.7 * distances_m
    steps_m = np.abs(np.diff(np.interp(-10 * np.log10(moving[..., 0, 0]), loss_db, distances_m)))
    assert moving[:, 0] == pytest.approx(start, rel=1e-12, abs=0) and 0.195 < steps_m.max() < 0.2001


def test_shadowing_forgets_over_ten_metres():
    network = {"kind": "d2d", "links": 20, "speed_mps": 100}
    plain, shadowed = (
        bpnet.gains({"drops": 20, "slots": 11, "network": {**network, "shadowing_db": each}}).slots
        for each in (0, 8)
    )
    shadow_db = 10 * np.log10(shadowed / plain)
    assert shadow_db[:, 10].std() == pytest.approx(8, rel=0.03)
    for metres in (1, 10):
        correlation = np.corrcoef(shadow_db[:, 0].ravel(), shadow_db[:, metres].ravel())[0, 1]
        assert correlation == pytest.approx(np.exp(-metres / 10), abs=0.03)


def test_links_that_move_cannot_have_a_cut_off():
    with pytest.raises(bpnet.InputError, match="every pair must be an edge"):
        bpnet.gains({"network": {"speed_mps": 1, "edges_below_noise_db": 20}})
