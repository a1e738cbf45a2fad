"""The gains between two TXs and between two RXs, and the losses of IEEE 802.11 TGax."""

import numpy as np
import pytest
from typer.testing import CliRunner

import bpnet
from bpnet.cli.main import app
from bpnet.radio.peers import peers_of
from bpnet.scenario.loading import load_study

NODES = ["a", "b", "c", "d"]
HEARD = np.array([[np.nan, 1, 2, 3], [4, np.nan, 5, 6], [8, 7, np.nan, 9], [11, 12, 13, np.nan]]) * 1e-7
"""[listener, sender]. The links are a to b and c to d."""


def db(gains):
    return 10 * np.log10(gains)


def places(scenario, changes, drops):
    world = load_study(scenario, changes).world
    return world.network.positions(world.seed, range(drops)).reshape(2, drops, -1, 2)


@pytest.mark.parametrize(("loss", "knee_m"), [("tgax-residential", 5), ("tgax-enterprise", 10)])
def test_all_three_kinds_of_pair_follow_the_tgax_formula(loss, knee_m):
    changes = {
        "drops": 3,
        "slots": 1,
        "network.shadowing_db": 0,
        "network.loss": loss,
        "network.carrier_ghz": 6,
    }
    gains, (tx, rx) = bpnet.gains("wifi-flats", set=changes), places("wifi-flats", changes, 3)
    for found, rows, columns in (
        (gains.mean, rx, tx),
        (gains.between_txs, tx, tx),
        (gains.between_rxs, rx, rx),
    ):
        one, other = rows[:, :, None], columns[:, None]
        d, walls = np.linalg.norm(one - other, axis=3), np.abs(one // 10 - other // 10).sum(axis=3)
        far = np.maximum(d, 1)
        loss_db = (
            40.05
            + 20 * np.log10(6 / 2.4 * np.minimum(far, knee_m))
            + 35 * np.log10(np.maximum(far / knee_m, 1))
        )
        np.testing.assert_allclose(found, (d > 0) * 10 ** (-(loss_db + 5 * walls) / 10), rtol=1e-9)


def test_each_kind_of_pair_has_shadowing_of_its_own_the_same_both_ways():
    shadowed, plain = (
        bpnet.gains("wifi-flats", set={"slots": 1, "network.shadowing_db": each}) for each in (5, 0)
    )
    upper = (slice(None), *np.triu_indices(10, 1))
    names = ("between_txs", "between_rxs", "mean")
    draws = [db(getattr(shadowed, name)[upper] / getattr(plain, name)[upper]).ravel() for name in names]
    np.testing.assert_allclose(np.cov(draws), 25 * np.eye(3), atol=3)
    np.testing.assert_array_equal(shadowed.between_txs, shadowed.between_txs.swapaxes(1, 2))


def test_they_fade_and_do_not_depend_on_the_batch():
    world = load_study("femto-air", {}).world
    whole, part = (peers_of(world.network, 1, drops, 1) for drops in (range(40), range(39, 40)))
    powers = np.array([whole.mixings(slot).ravel() / whole.mean for slot in range(20)])
    assert (powers.mean(), powers.var()) == pytest.approx((1, 1), abs=0.08)
    np.testing.assert_array_equal(part.mixings(19), whole.mixings(19)[-10:])


def test_in_flats_only_the_rxs_move():
    world = load_study("wifi-flats", {"network.speed_mps": 100, "network.shadowing_db": 0}).world
    for end, moves in enumerate((False, True)):
        peers = peers_of(world.network, 1, range(1), end)
        np.testing.assert_allclose(peers.mixings(0).ravel(), peers.mean)
        assert np.allclose(peers.mixings(5).ravel(), peers.mean, atol=0) != moves


def test_heights_count_between_two_txs(tmp_path):
    (tmp_path / "p.csv").write_text("tx_x_m,tx_y_m,tx_z_m,rx_x_m,rx_y_m,rx_z_m\n0,0,0,0,9,1\n3,0,4,0,19,1\n")
    network = {"kind": "positions", "file": str(tmp_path / "p.csv"), "loss_at_1m_db": 0, "exponent": 2}
    gains = bpnet.gains({"network": network})
    assert (gains.between_txs[0, 0, 1], gains.between_rxs[0, 0, 1]) == pytest.approx((1 / 25, 1 / 100))


def matrix(path):
    rows = (
        ",".join([name, *("" if np.isnan(g) else f"{g:.2e}" for g in row)])
        for name, row in zip(NODES, HEARD, strict=True)
    )
    path.write_text("\n".join(["rx/tx,a,b,c,d", *rows]))


def listed(path, left_out=()):
    pairs = [(tx, rx) for tx in range(4) for rx in range(4) if tx != rx and (tx, rx) not in left_out]
    path.write_text(
        "\n".join(["tx,rx,gain", *(f"{NODES[tx]},{NODES[rx]},{HEARD[rx, tx]:.2e}" for tx, rx in pairs)])
    )


def on_file(path, **more):
    network = {"kind": "gains", "file": str(path), "pairs": [["a", "b"], ["c", "d"]], **more}
    return {"network": network, "channel": {"medium": "air"}, "schemes": {"dcf": {}}}


@pytest.mark.parametrize("write", [matrix, listed])
def test_a_files_two_directions_are_averaged_between_peers_alone(write, tmp_path):
    write(tmp_path / "g.csv")
    gains = bpnet.gains(on_file(tmp_path / "g.csv"))
    np.testing.assert_allclose(gains.mean[0] * 1e7, [[4, 5], [11, 13]])
    np.testing.assert_allclose(gains.between_txs[0] * 1e7, [[0, 5], [5, 0]])
    np.testing.assert_allclose(gains.between_rxs[0] * 1e7, [[0, 9], [9, 0]])


def test_a_pair_that_is_listed_one_way_gets_a_warning(tmp_path):
    listed(tmp_path / "g.csv", left_out=[(0, 2)])
    (caution,) = load_study(on_file(tmp_path / "g.csv")).cautions
    assert "between the TXs" in caution and "only one direction" in caution


def test_a_stack_of_files_gives_each_drop_its_own_in_any_batch(tmp_path):
    np.save(tmp_path / "g.npy", np.nan_to_num(HEARD) * np.array([1, 2, 3])[:, None, None])
    network = load_study(on_file(tmp_path / "g.npy", pairs=[[0, 1], [2, 3]])).world.network
    np.testing.assert_allclose(peers_of(network.only(1, range(2, 4)), 1, range(2, 4), 0).mean * 1e7, [15, 5])


@pytest.mark.parametrize(
    ("pairs", "cure"),
    [(None, "Give a file that is node by node"), ([[0, 1], [1, 2]], "two nodes of its own")],
)
def test_a_file_without_them_is_refused_on_the_air_alone(pairs, cure, tmp_path):
    np.save(tmp_path / "g.npy", np.nan_to_num(HEARD, nan=1e-6))
    scenario = on_file(tmp_path / "g.npy", pairs=pairs)
    with pytest.raises(bpnet.InputError, match=cure):
        load_study(scenario)
    assert bpnet.gains(scenario).between_txs is None


def test_a_saved_file_holds_them_and_still_reads_back_as_the_gains_of_links(tmp_path):
    words = ["gains", "wifi-flats", "--set", "drops=2", "--set", "slots=1", "--out", str(tmp_path / "g.npz")]
    assert CliRunner().invoke(app, words).exit_code == 0
    with np.load(tmp_path / "g.npz") as saved:
        assert saved["between_rxs"].shape == (2, 10, 10)
        np.testing.assert_array_equal(bpnet.read_gains(tmp_path / "g.npz").values, saved["mean"])
