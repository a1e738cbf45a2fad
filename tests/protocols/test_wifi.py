"""`dcf` against Bianchi's model and the textbook cases, and `co-sr` against obvious schedules."""

import numpy as np
import pytest

import bpnet
from bpnet.channel.traced_events import TracedBurst
from bpnet.results.traces import read_records
from tests.protocols import bianchi

FAR = -np.inf


def mbps(scenario, folder, *schemes, **more):
    results = bpnet.run(scenario, schemes=schemes, out=folder / "out", backend="local", report=False, **more)
    return [20 * results.rates(name) for name in results.schemes]


def by_link(gains_db):
    """Give [node, node] from [link, link], for links whose two ends stand together."""
    return np.repeat(np.repeat(gains_db, 2, axis=0), 2, axis=1)


@pytest.mark.parametrize(("links", "listed"), [(5, 29.83), (10, 28.15), (20, 26.29), (50, 23.56)])
def test_the_model_gives_the_figures_that_ns_3_lists(links, listed):
    assert bianchi.model_mbps(links) == pytest.approx(listed, rel=0.005)


def test_a_lone_link_waits_for_difs_and_half_a_window(tmp_path):
    (rates,) = mbps(bianchi.saturated(tmp_path, 1, seconds=1), tmp_path)
    assert rates.sum() == pytest.approx(12_000 / (34 + 7.5 * 9 + 248 + 16 + 28), rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("links", [5, 10])
def test_dcf_is_within_two_percent_of_bianchis_model(links, tmp_path):
    (rates,) = mbps(bianchi.saturated(tmp_path, links, seconds=2), tmp_path)
    assert rates.sum() == pytest.approx(bianchi.model_mbps(links), rel=0.02)


def test_the_middle_one_of_three_links_starves(tmp_path):
    row = by_link([[-50, -95, FAR], [-95, -50, -95], [FAR, -95, -50]])
    ((left, middle, right),) = mbps(bianchi.on_nodes(tmp_path, row, slots=500), tmp_path, "dcf")[0]
    assert left == pytest.approx(right, rel=0.01) and left > 48 and middle < 0.02 * left


def test_rts_helps_a_hidden_node(tmp_path):
    gains_db = by_link([[-70.0, -75], [-75, -70]])
    gains_db[0, 2] = gains_db[2, 0] = FAR
    schemes = {"dcf": {}, "reserving": {"protocol": "dcf", "rts": True}}
    plain, reserving = mbps(bianchi.on_nodes(tmp_path, gains_db, slots=300, schemes=schemes), tmp_path)
    # One link alone would get 52.6 Mbit/s, less about 4% for its backoff and its frames.
    assert reserving.sum() > 48 and plain.sum() < 0.85 * reserving.sum()


def test_co_sr_sends_together_the_links_that_fit_where_dcf_takes_turns(tmp_path):
    """All three hear each other, but only links 0 and 1 drown each other."""
    gains_db = by_link([[-50, -55, -90], [-55, -50, -90], [-90, -90, -50]])
    scenario = bianchi.on_nodes(tmp_path, gains_db, slots=100, warmup_slots=10)
    dcf, co_sr = mbps(scenario, tmp_path, "dcf", "co-sr", trace=True)
    np.testing.assert_allclose(co_sr[0] / 52.6, [0.47, 0.47, 0.94], atol=0.03)
    assert dcf.sum() < 1.15 * 52.6
    records = read_records(tmp_path / "out" / "trace.msgpack")
    bursts = [
        each.event for each in records if each.scheme == "co-sr" and isinstance(each.event, TracedBurst)
    ]
    starts = [
        {each.start_us for each in bursts if each.node == 2 * link and each.slot >= 10} for link in range(3)
    ]
    assert len((starts[0] | starts[1]) & starts[2]) > 0.9 * len(starts[2])


@pytest.mark.parametrize("name", ["dcf", "co-sr"])
def test_light_traffic_is_carried_whole_even_with_losses_and_a_join(name, tmp_path):
    changes = {
        "drops": 1,
        "slots": 150,
        "network.links": 3,
        "channel.loss": 0.2,
        "traffic": {"arrival_mbps": 1, "file_kb": 10},
    }
    changes["network.absences"] = [{"links": [1], "slots": [20, 60]}]
    results = bpnet.run(
        "wifi-flats", set=changes, schemes=[name], out=tmp_path, backend="local", report=False
    )
    arrived, delivered = (results.array(name, each)[0] for each in ("arrived", "delivered"))
    assert (delivered.sum(axis=0) >= arrived[:140].sum(axis=0)).all() and arrived.sum(axis=0).all()


@pytest.mark.slow
def test_in_the_flats_co_sr_starves_nobody_and_nears_static(tmp_path):
    changes = {"seed": 7, "drops": 3, "slots": 200}
    static, co_sr = mbps("wifi-flats", tmp_path, "static", "co-sr", set=changes)
    assert co_sr.min() > 1 and 0.7 < np.exp(np.log(co_sr / static).mean()) < 1
