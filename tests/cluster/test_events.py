"""Event-driven schemes give one result on any placement, on either back end, and after a death."""

import numpy as np
import pytest

import bpnet
from bpnet.results.traces import read_records
from tests.cluster.tools import FAULTY, outcome, plan_faults

SHARED = {
    "seed": 3,
    "drops": 2,
    "radio": {"fading": "rayleigh", "power_dbm": 20},
    "utility": {"kind": "log", "over_time": "marginal"},
}
CHANNEL = {"loss": 0.1, "start_spread_us": 700, "compute_us": 2, "gain_error_db": 1}
GOSSIP = str(FAULTY.with_name("gossip.py"))


def on_the_air():
    schemes = {"dcf": {"txop_us": 400, "rts": True}, "co-sr": {"txop_us": 400}}
    return SHARED | {
        "slots": 3,
        "network": {"links": 2, "wall_loss_db": 3},
        "traffic": {"arrival_mbps": 20, "packet_bytes": 200},
        "channel": {"medium": "air", **CHANNEL},
        "airtime": {"slot_ms": 1},
        "schemes": schemes,
    }


def on_a_backhaul(faults=""):
    return SHARED | {
        "slots": 5,
        "network": {"links": 2},
        "channel": {"medium": "backhaul", "latency_ms": 0.4, "jitter_ms": 0.4, **CHANNEL},
        "airtime": {"slot_ms": 1},
        "schemes": {"async-bp": {}, "controller": {}, "gossip": {"protocol": GOSSIP, "faults": str(faults)}},
    }


def everything(scenario, folder, session):
    results = bpnet.run(scenario, out=folder, session=session, trace=True, report=False)
    arrays = ("rates", "utility", "air_share", "collided", "nearby")
    records = sorted(repr((each.scheme, each.event)) for each in read_records(folder / "trace.msgpack"))
    assert all(entry["messages"]["received"] for entry in results.summary["schemes"].values())
    return (
        outcome(folder),
        [results.array(name, each).tolist() for name in results.schemes for each in arrays],
        records,
    )


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    return {
        each: everything(each(), folder / each.__name__, bpnet.Session("local"))
        for each in (on_the_air, on_a_backhaul)
    }


@pytest.mark.parametrize("scenario", [on_the_air, on_a_backhaul])
@pytest.mark.parametrize(("actors", "batch"), [("per-node", None), (3, 1)])
def test_hosts_in_one_process_agree(expected, tmp_path, scenario, actors, batch):
    assert (
        everything(scenario(), tmp_path, bpnet.Session("local", actors=actors, batch=batch))
        == expected[scenario]
    )


def test_cells_agree_too_with_one_that_has_no_users(run_cells):
    gains = np.random.default_rng(1).exponential(10, (7, 4)) * [1, 1, 1e-3, 1]
    changes = {"slots": 6, "channel__medium": "backhaul", "radio__fading": "rayleigh"}
    one, each = (
        run_cells(gains, "async-bp", "controller", session=bpnet.Session("local", actors=actors), **changes)
        for actors in (1, "per-node")
    )
    assert outcome(one.folder) == outcome(each.folder) and 2 not in one.array("controller", "user_cells")


@pytest.fixture
def on_ray(ray_session, monkeypatch):
    def session(actors):
        for name, value in {"actors": actors, "copies": None, "batch": None, "deadline_s": 120}.items():
            monkeypatch.setattr(ray_session, name, value)
        return ray_session

    return session


@pytest.mark.parametrize(
    ("scenario", "actors", "processes"),
    [
        (on_the_air, "per-node", 4),
        (on_a_backhaul, "per-node", 5),
        (on_the_air, "auto", None),
        (on_a_backhaul, "auto", None),
    ],
)
def test_ray_agrees(expected, on_ray, tmp_path, scenario, actors, processes):
    assert everything(scenario(), tmp_path, on_ray(actors)) == expected[scenario]
    summary = bpnet.Results(tmp_path).summary
    runtime, entry = summary["runtime"], [*summary["schemes"].values()][-1]
    if processes:
        assert runtime["actors"] == len(set(runtime["pids"])) == processes * runtime["copies"]
        assert entry["relayed_bytes"] == entry["carried_bytes"] > 0
    else:
        assert runtime["pids"] == runtime["coordinator_pids"] and entry["carried_bytes"] == 0


@pytest.mark.parametrize("actors", ["auto", "per-node"])
def test_so_it_does_after_an_actor_is_killed(expected, on_ray, tmp_path, actors):
    scenario = on_a_backhaul(plan_faults(tmp_path / "faults", "SIGKILL"))
    assert everything(scenario, tmp_path / "out", on_ray(actors)) == expected[on_a_backhaul]
    assert bpnet.Results(tmp_path / "out").summary["runtime"]["recoveries"] == 1


def test_what_a_node_prints_and_raises_on_its_own_actor_reaches_the_user(on_ray, tmp_path, capfd):
    scenario = on_a_backhaul(plan_faults(tmp_path / "faults", "error"))
    with pytest.raises(
        bpnet.RunError, match=r"(?s)RX 1 failed in drop 0, slot 3, at 3,000 us, in on_slot.*gossip.py"
    ):
        bpnet.run(
            scenario, set={"drops": 1}, schemes=["gossip"], out=tmp_path / "out", session=on_ray("per-node")
        )
    assert "RX 1 meets an error" in capfd.readouterr().err
