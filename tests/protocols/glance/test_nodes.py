from pathlib import Path

import numpy as np
import pytest

import bpnet
from bpnet.protocols.glance.network import shipped_weights

AIR = {"channel.medium": "air", "channel.precision_bits": 8, "airtime.control_mbps": 20}


def solve(gains, protocol="glance", **settings):
    return bpnet.solve(gains, protocol=protocol, backend="local", **settings)


def run(folder, scenario, schemes, changes, **settings):
    settings = settings or {"backend": "local"}
    return bpnet.run(scenario, set=changes, schemes=schemes, out=folder, report=False, **settings)


def layouts(count, links):
    """Signals about 35 dB over the noise, and interferers 15 dB, each spread by 10 dB."""
    return 10 ** (np.random.default_rng(0).normal(1.5, 1, (count, links, links)) + 2 * np.eye(links))


@pytest.mark.parametrize("scale", [0.01, 1, 100])
@pytest.mark.parametrize(
    ("cross", "weights", "on"),
    [(1e-2, [1, 3], [1, 1]), (1e4, [1, 3], [0, 1]), (1e4, [3, 1], [1, 0]), (1e-2, [0, 1], [0, 1])],
)
def test_two_links_share_the_air_or_the_heavier_takes_it(cross, weights, on, scale):
    assert solve([[1e4, cross], [cross, 1e4]], weights=np.multiply(weights, scale)).choices.tolist() == [on]


@pytest.mark.parametrize("snr", [0.01, 1, 1e8])
def test_a_link_alone_sends_at_its_highest_level(snr):
    assert solve([[snr]], levels=5).choices.tolist() == [[4]]


def test_one_round_comes_near_the_optimum_on_gains_unlike_those_of_its_training():
    gains = layouts(100, 6)
    assert solve(gains).utility.sum() > 0.92 * solve(gains, "exhaustive").utility.sum()


def test_more_rounds_improve_on_its_own_choice_and_on_accord():
    gains = layouts(100, 8)
    one, more, accord = (
        solve(gains, name, rounds=rounds).utility.sum()
        for name, rounds in [("glance", 1), ("glance", 3), ("accord", 3)]
    )
    assert more > max(one, accord)


def test_it_beats_flashlinq_on_the_air_in_frames_of_4_bytes(tmp_path):
    changes = {**AIR, "drops": 20, "slots": 60, "channel.every_slots": 4, "schemes.flashlinq.rounds": 1}
    results = run(tmp_path, "femto-onoff", ["glance", "flashlinq"], changes)
    assert results.compare("glance", "flashlinq").low > 1.01
    # Five turns a side, each a preamble and a frame: 4 bytes of header, 6 of msgpack, and the payload.
    expected_us = 2 * (5 * (8 + 8 * (4 + 6 + 4) / 20) + 20)
    assert results.array("glance", "coordination_ms").max() == pytest.approx(expected_us / 1000)


def test_it_shares_out_bands(tmp_path):
    changes = {**AIR, "drops": 8, "slots": 60, "airtime.slot_ms": 2, "channel.every_slots": 3}
    changes |= {"radio.doppler_hz": 10, "utility.over_time": "marginal"}
    results = run(tmp_path, "femto-subbands", ["glance", "reuse-1"], changes)
    assert results.compare("glance", "reuse-1").low > 1.15


def test_fair_weights_starve_no_link_however_faint(tmp_path):
    gains = np.full((6, 6), 100.0)
    gains[0, 0] = 0.05
    np.save(tmp_path / "gains.npy", gains)
    changes = {"network": {"kind": "gains", "file": str(tmp_path / "gains.npy")}, "radio.noise_dbm": 0}
    changes |= {**AIR, "drops": 4, "channel.every_slots": 5, "airtime.control_mbps": 10}
    assert run(tmp_path / "run", "femto-onoff", ["glance"], changes).rates("glance").min() > 0


def outcome(folder, scenario, changes, session):
    changes = {**AIR, "drops": 3, "slots": 8, "channel.every_slots": 2, **changes}
    entry = run(folder, scenario, ["glance"], changes, session=session).summary["schemes"]["glance"]
    return entry["digest"], entry["messages"]


def test_one_seed_gives_one_result_with_any_hosts_and_batches(tmp_path):
    changes = {"network.links": 18, "schemes.glance.rounds": 2}
    together, apart = (
        outcome(tmp_path / str(batch), "city", changes, bpnet.Session("local", batch=batch, actors=actors))
        for batch, actors in [(3, 1), (1, 5)]
    )
    assert together == apart


def test_ray_gives_what_one_process_gives(ray_session, tmp_path):
    here, there = (
        outcome(tmp_path / session.backend, "femto-subbands", {}, session)
        for session in (bpnet.Session("local"), ray_session)
    )
    assert here == there


def test_a_variant_brings_its_own_weights():
    glance, weights = bpnet.protocol("glance"), dict(shipped_weights())
    weights["decide.out"] = -weights["decide.out"]

    class Contrary(glance.tx):
        def learned(self):
            return weights

    gains = layouts(20, 4)
    contrary = solve(gains, glance.changed(tx=Contrary)).choices
    np.testing.assert_array_equal(contrary, 1 - solve(gains).choices)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_weights_beyond_a_frames_range_count_as_equal(scale):
    gains = layouts(20, 4)
    beyond, within = (solve(gains, weights=[each] * 4).choices for each in (scale, 1))
    assert (beyond == within).mean() > 0.95


@pytest.mark.parametrize(("gap_db", "cap"), [(0, np.inf), (6, np.inf), (3, 5.0)])
def test_nodes_find_the_gap_and_the_cap_of_the_rate(gap_db, cap, tmp_path):
    curves, glance = [], bpnet.protocol("glance")

    class Watched(glance.tx):
        def start(self):
            super().start()
            curves.append((self.curve.gap.copy(), self.curve.cap))

    changes = {
        "drops": 1,
        "slots": 1,
        "network.shadowing_db": 0,
        "radio.fading": "none",
        "rate.gap_db": gap_db,
    }
    run(
        tmp_path,
        "femto-onoff",
        [glance.changed(name="mine", tx=Watched)],
        {**changes, "rate.cap_bps_per_hz": cap},
    )
    gaps, caps = np.hstack(curves)
    np.testing.assert_allclose(gaps, [10 ** (gap_db / 10)] * 5)
    np.testing.assert_allclose(caps, [cap] * 5)


def test_it_refuses_beams(tmp_path):
    with pytest.raises(bpnet.InputError, match="cannot choose beams"):
        run(tmp_path, "femto-beams", ["glance"], {"drops": 1})


def test_it_refuses_cells(run_cells):
    with pytest.raises(bpnet.InputError, match="a cell has many users"):
        run_cells([[9, 1], [1, 9]], "glance")


def test_the_manuals_variant_plays_a_file_of_weights_on_ray(ray_session, tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "glance.md").read_text()
    (tmp_path / "mine.py").write_text(page.split("```python")[1].split("```")[0])
    np.savez(tmp_path / "mine.npz", **shipped_weights())
    gains = layouts(10, 5)
    mine = bpnet.solve(gains, protocol=tmp_path / "mine.py", session=ray_session)
    np.testing.assert_array_equal(mine.choices, solve(gains).choices)
