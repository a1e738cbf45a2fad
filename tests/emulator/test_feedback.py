"""What nodes learn without frames, and what absent links do not do."""

import numpy as np
import pytest

import bpnet

GAINS = np.array([[1e3, 50, 20], [30, 800, 60], [10, 40, 1200]])
SEEN = []


def watching(base, choice):
    class Node(base):
        def start(self):
            told = self.last_rate, self.last_interference, self.backlog_packets, self.weight, self.gains
            SEEN.append((base.__name__[-2:], self.slot, self.link, *told))

        def step(self, inbox):
            self.broadcast("x", self.link)

        def decide(self, inbox):
            return choice(self)

    return Node


PLAIN = bpnet.Protocol(
    *(watching(each, lambda node: [1, node.link % 2]) for each in (bpnet.Tx, bpnet.Rx)), name="p", rounds=1
)
BATCH = bpnet.Protocol(
    *(
        watching(each, lambda node: np.c_[node.link * 0 + 1, node.link % 2])
        for each in (bpnet.BatchTx, bpnet.BatchRx)
    ),
    name="p",
    rounds=1,
)


@pytest.fixture(autouse=True)
def forget():
    SEEN.clear()


def seen(role, slot, link):
    """Give the last rate, the last interference, the backlog, the weight and the gains of one node."""
    for its_role, its_slot, links, *told in SEEN:
        if (its_role, its_slot) == (role, slot) and link in np.ravel(links):
            return told if np.ndim(links) == 0 else [each[list(links).index(link)] for each in told]


@pytest.mark.parametrize("protocol", [PLAIN, BATCH])
def test_both_ends_see_the_means_since_the_last_coordination(on_gains, protocol):
    channel = {"medium": "air", "every_slots": 4, "gain_error_db": 6}
    results = on_gains(GAINS, protocol, {"slots": 9, "channel": channel})
    rates, on = results.array("p", "rates")[0], results.choices("p")[0]
    interference = on @ (GAINS - np.diag(GAINS.diagonal())).T
    for role in ("Tx", "Rx"):
        for link in range(3):
            assert [np.sum(each) for each in seen(role, 0, link)[:3]] == [0, 0, np.inf]
            rate, z, *_ = seen(role, 8, link)
            assert (np.shape(rate), z.shape) == ((), (1,))
            assert (rate, z[0]) == pytest.approx((rates[4:8, link].mean(), interference[4:8, link].mean()))


@pytest.mark.parametrize("protocol", [PLAIN, BATCH])
def test_with_traffic_each_user_of_a_cell_sees_what_it_carried_and_what_waits(run_cells, protocol):
    traffic = {"arrival_mbps": [30, 2, 9]}
    results = run_cells(
        [[50, 1], [30, 2], [3, 40]],
        protocol,
        slots=7,
        traffic=traffic,
        channel__every_slots=3,
        airtime__slot_ms=1,
    )
    arrived, delivered, backlog = (
        results.array("p", name)[0] for name in ("arrived", "delivered", "backlog")
    )
    for link, users in enumerate([[0, 1], [2]]):
        for role in ("Tx", "Rx"):
            rate, z, waiting, *_ = seen(role, 6, link)
            assert rate[: len(users)] == pytest.approx(delivered[3:6, users].mean(axis=0) * 12_000 / 5000)
            assert waiting[: len(users)].tolist() == (backlog[5] + arrived[6])[users].tolist()
            assert len(z) == len(rate) and not rate[len(users) :].any()


def test_power_control_by_feedback_solves_its_linear_system(on_gains):
    target, step_db = 8.0, 0.05

    class FoschiniMiljanic(bpnet.Tx):
        def decide(self, inbox):
            wanted_w = target * (self.noise + self.last_interference)[0] / self.gains[self.link]
            return np.abs(self.powers_w - wanted_w).argmin()

    protocol = bpnet.Protocol(FoschiniMiljanic, bpnet.Rx, name="p", rounds=0)
    results = on_gains(GAINS, protocol, {"slots": 40, "candidates": {"levels": 600, "step_db": step_db}})
    powers_db = (results.choices("p")[0, -1] - 599) * step_db
    own = np.diag(GAINS.diagonal())
    solution_w = np.linalg.solve(own / target - (GAINS - own), np.ones(3))
    assert powers_db == pytest.approx(10 * np.log10(solution_w), abs=2 * step_db)


def test_levels_in_db_begin_with_off_and_end_with_the_largest_power():
    levels = bpnet.gains(
        "femto-onoff", set={"drops": 1, "slots": 1, "candidates": {"levels": 4, "step_db": 10}}
    )
    assert levels.candidates_w[0, :, 0] == pytest.approx([0, 1e-5, 1e-4, 1e-3])


def test_a_tx_may_know_only_the_mean_gains_to_other_links(on_gains):
    on_gains(GAINS, BATCH, {"slots": 2, "radio.fading": "rayleigh", "channel.tx_cross_gains": "mean"})
    at_tx, at_rx = (seen(role, 1, 0)[-1] for role in ("Tx", "Rx"))
    assert at_tx[1:].tolist() == GAINS[1:, 0].tolist() and at_tx[0] == at_rx[0] != GAINS[0, 0]
    assert not np.isin(at_rx, GAINS).any()


def test_a_bias_draws_users_to_a_weaker_station(run_cells):
    gains = [[100, 30], [100, 20], [1, 100]]
    cells = [
        run_cells(gains, "reuse-1", network__bias_db=each).array("reuse-1", "user_cells")[0].tolist()
        for each in (0, [0, 6])
    ]
    assert cells == [[0, 0, 1], [1, 0, 1]]


AWAY = {"slots": 8, "network.absences": [{"links": [2], "slots": [2, 4]}]}


@pytest.mark.parametrize("protocol", [PLAIN, BATCH])
def test_an_absent_link_has_no_gains_no_frames_and_no_rate(on_gains, protocol):
    fair = {
        "utility": {"kind": "log", "over_time": "marginal"},
        "channel": {"medium": "air", "gain_lag_slots": 1},
    }
    results = on_gains(GAINS, protocol, {**AWAY, **fair, "airtime.control_mbps": 1, "airtime.slot_ms": 5})
    rates, entry = results.array("p", "rates")[0], results.summary["schemes"]["p"]
    assert not rates[2:5, 2].any() and results.rates("p")[0] == pytest.approx(rates.sum(axis=0) / [8, 8, 5])
    share = 1 - results.array("p", "coordination_ms")[0] / 5
    assert rates[2, 0] == pytest.approx(share[2] * np.log2(1 + 1e3 / 51)) and share[2] > share[1]
    for role in ("Tx", "Rx"):
        assert not any(_values(seen(role, 2, 2)[-1])) and _values(seen(role, 2, 0)[-1])[2] == 0
        assert seen(role, 1, 2)[-2] == seen(role, 4, 2)[-2] != seen(role, 0, 2)[-2]
    # In each of three slots two nodes are mute, and each of four others loses one listener.
    assert (entry["messages"]["broadcasts"], entry["messages"]["lost"]) == (8 * 6 - 3 * 2, 3 * 4)


def _values(gains):
    return list(gains.values()) if isinstance(gains, dict) else gains


def test_an_absent_link_keeps_its_queue_and_gets_no_arrivals(on_gains):
    results = on_gains(GAINS, "reuse-1", {**AWAY, "traffic.arrival_mbps": 200})
    arrived, backlog = (results.array("reuse-1", name)[0, :, 2] for name in ("arrived", "backlog"))
    assert (arrived > 0).tolist() == [True] * 2 + [False] * 3 + [True] * 3 and len({*backlog[1:5]}) == 1
    assert results.summary["schemes"]["reuse-1"]["longest_gap_ms"]["max"] == 0


def test_a_link_that_is_never_there_is_left_out_of_the_means(on_gains):
    results = on_gains(GAINS, "reuse-1", {"slots": 2, "network.absences": [{"links": [2], "slots": [0, 9]}]})
    without = on_gains(GAINS[:2, :2], "reuse-1", {"slots": 2})
    assert results.table() == without.table()


@pytest.mark.parametrize(
    ("absence", "said"),
    [
        ({"links": [3], "slots": [0, 1]}, "names link 3"),
        ({"links": [0, 1, 2], "slots": [0, 1]}, "leave no link"),
    ],
)
def test_a_bad_absence_is_refused(on_gains, absence, said):
    with pytest.raises(bpnet.InputError, match=said):
        on_gains(GAINS, "reuse-1", {"network.absences": [absence]})


def test_the_longest_gap_counts_slots_with_data_and_no_rate(on_gains):
    class Tx(bpnet.Tx):
        def decide(self, inbox):
            return [1] + [0] * (2 * self.link)

    results = on_gains(
        GAINS, bpnet.Protocol(Tx, bpnet.Rx, name="p", rounds=0), {"slots": 12, "airtime.slot_ms": 2}
    )
    assert results.summary["schemes"]["p"]["longest_gap_ms"] == {"median": 4, "max": 8}
