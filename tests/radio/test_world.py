"""Weights over time, and the whole family of problems under each protocol."""

import numpy as np
import pytest
import tomli_w

import bpnet
from bpnet.files.scenario_tables import read_codebook, read_rate_table

BP = ("exact", "gaussian", "first-order")
FILES = {
    "table.csv": "sinr_db,rate\n-3,0.5\n3,1\n9,2\n15,4\n21,6\n",
    "book.txt": "1, 0\n0, 1\n1, 1j\n1, -1\n",
    "at.csv": "tx_x_m,tx_y_m,rx_x_m,rx_y_m\n0,0,20,0\n26,0,90,0\n5,60,5,90\n",
    "gains.csv": "-70,-75,-105\n-100,-90,-110\n-85,-105,-80\n",
}
TRAFFIC = {"traffic": {"arrival_mbps": [6, 9, 12]}}
FAMILY = {
    "mixed levels": {"candidates": {"levels": [2, 5, 3]}, "radio": {"power_dbm": [0, 10, -10]}},
    "subbands": {"candidates": {"kind": "subbands", "bands": 3}},
    "subband levels": {
        "candidates": {"kind": "subbands", "bands": 2, "levels": [2, 3, 3], "allow_off": True}
    },
    "shared budget": {"candidates": {"kind": "subbands", "bands": 2, "levels": 3, "shared_budget": True}},
    "line of sight": {"candidates": {"kind": "beams", "antennas": 4, "beams": [8, 5, 6]}, "radio": {}},
    "scattered beams": {"candidates": {"kind": "beams", "antennas": 3, "allow_off": True}},
    "codebook": {"candidates": {"kind": "beams", "codebook_file": "book.txt"}},
    "gap and cap": {"rate": {"gap_db": 3, "cap_bps_per_hz": 6}},
    "rate table": {"rate": {"table_file": "table.csv"}},
    "log": {"utility": {"kind": "log"}, "candidates": {"levels": 6}},
    "alpha-fair": {"utility": {"kind": "alpha-fair", "alpha": 0.5}, "candidates": {"levels": 4}},
    "beta-fair": {"utility": {"kind": "beta-fair"}, "candidates": {"kind": "subbands", "bands": 2}},
    "weights and price": {"utility": {"weights": [1, 2, 0.5], "price_per_w": 3000}},
    "marginal": {"utility": {"kind": "beta-fair", "over_time": "marginal"}},
    "queue": {"utility": {"over_time": "queue"}, **TRAFFIC},
    "delay": {"utility": {"over_time": "delay"}, **TRAFFIC},
    "backpressure": {
        "utility": {"over_time": "backpressure"},
        "traffic": {"arrival_mbps": 12, "routes": [[0, 1], [2]]},
    },
    "device to device": {"network": {"kind": "d2d", "links": 3, "side_m": 70}},
    "positions": {"network": {"kind": "positions", "file": "at.csv", "shadowing_db": 4}},
    "gain file": {"network": {"kind": "gains", "file": "gains.csv", "unit": "db"}},
    "slow fading": {"radio": {"fading": "rayleigh", "fading_correlation": 0.9}},
}
BASE = {
    "drops": 20,
    "network": {"links": 3, "rows": 2, "columns": 2, "wall_loss_db": 0},
    "radio": {"fading": "rayleigh"},
}


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("case", FAMILY)
@pytest.mark.slow
def test_each_protocol_beats_reuse_1_in_more_drops_than_it_loses(run, files, case):
    (files / "case.toml").write_text(tomli_w.dumps({**BASE, **FAMILY[case]}))
    results = run(files / "case.toml", "reuse-1", "exhaustive", *BP)
    utility = {name: results.array(name, "utility") for name in results.schemes}
    for name in BP:
        assert (utility[name] <= utility["exhaustive"] + 1e-9).all()
        assert np.sign(utility[name] - utility["reuse-1"]).sum() > 0, name


@pytest.mark.parametrize("case", FAMILY)
@pytest.mark.slow
def test_each_protocol_is_optimal_in_every_slot_where_no_link_disturbs_another(run, files, case):
    apart = {"network.edges_below_noise_db": -300, "network.scoring_below_noise_db": -300}
    results = run({**BASE, **FAMILY[case]}, "exhaustive", *BP, set={"drops": 4, "slots": 3, **apart})
    for name in BP:
        assert results.array(name, "utility") == pytest.approx(results.array("exhaustive", "utility")), name


@pytest.mark.parametrize(
    ("utility", "marginal"),
    [
        ({"kind": "sum-rate"}, lambda r: r**0),
        ({"kind": "log"}, lambda r: 1 / r),
        ({"kind": "alpha-fair", "alpha": 3}, lambda r: r**-3),
        ({"kind": "beta-fair", "beta": 2}, lambda r: 4 * r**-3),
    ],
)
def test_a_slot_weighs_each_rate_by_the_marginal_utility_of_its_average(episode, utility, marginal):
    over_time = {"over_time": "marginal", "average_step": 0.25, "first_average_bps_per_hz": 2}
    made = episode(utility={**utility, **over_time, "weights": [1, 2, 3, 4, 5], "price_per_w": 100})
    average = np.full(5, 2.0)
    for slot, choices in enumerate(np.random.default_rng(1).integers(0, 2, (6, 5))):
        weights = np.arange(1, 6) * marginal(average)
        assert made.open(slot).weights == pytest.approx(weights)
        (rates,), (utilities,) = made.settle(choices)
        assert utilities == pytest.approx(weights * rates - 100 * 1e-3 * choices)
        average = 0.75 * average + 0.25 * rates


def test_queue_weights_keep_their_scale_as_queues_grow(episode):
    traffic = {"arrival_mbps": [0, 1e4, 2e4, 3e4, 4e4]}
    made = episode(slots=50, utility={"over_time": "queue"}, traffic=traffic)
    for slot in range(50):
        assert made.open(slot).weights == pytest.approx([0, 0.5, 1, 1.5, 2], rel=0.05)
        made.settle(np.zeros(5, int))


@pytest.mark.parametrize("interference", ["normal", "lognormal"])
@pytest.mark.parametrize(("cross", "choices"), [(0.1, [1, 0]), (1e-4, [1, 1])])
def test_first_order_protects_a_victim_on_a_stepped_table(run, files, interference, cross, choices):
    # TX 1 gains 0.5 bit/s/Hz. Through a weak edge it costs link 0 either 4 of its 6, or nothing.
    np.save(files / "two.npy", [[1, cross], [0, 1e-3]])
    scenario = {
        "network": {"kind": "gains", "file": "two.npy"},
        "radio": {"noise_dbm": -30},
        "rate": {"table_file": "table.csv"},
        "schemes": {"exhaustive": {}, "first-order": {"interference": interference}},
    }
    results = run(scenario)
    assert [results.choices(name)[0, 0].tolist() for name in results.schemes] == [choices] * 2


@pytest.mark.parametrize(
    "text", ["3 4j\n1 -1\n", "3, 4i,\n\n1,\N{MINUS SIGN}1  # second\n", "3 + 0i   0 + 4i\n1 + 0i  -1 - 0i\n"]
)
def test_codebooks_as_people_write_them(tmp_path, text):
    (tmp_path / "book").write_text(text, "utf-8")
    assert read_codebook(tmp_path / "book", 2) == pytest.approx(
        np.array([[0.6, 0.8j], [0.5**0.5, -(0.5**0.5)]])
    )


@pytest.mark.parametrize(
    "text", ["", "0,5 0,5\n", "1;1\n", "1 1 1\n", "1 1\n1\n", "0 0\n", "1 nan\n", "1,,1"]
)
def test_a_doubtful_codebook_is_refused(tmp_path, text):
    (tmp_path / "book").write_text(text)
    for antennas in (2, 4):
        with pytest.raises(bpnet.InputError, match="book"):
            read_codebook(tmp_path / "book", antennas)


@pytest.mark.parametrize("rows", ["0,2\n5,1", "0,1\n0,2", "0,-1", "0,0", "999,1"])
def test_a_doubtful_rate_table_is_refused(tmp_path, rows):
    (tmp_path / "table").write_text(f"sinr_db,rate\n{rows}\n")
    with pytest.raises(bpnet.InputError, match="table"):
        read_rate_table(tmp_path / "table")
