import csv
import json
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import bpnet
from bpnet.cluster.capacity import usable_cpus
from bpnet.cluster.shipping import Shipment
from bpnet.scenario.loading import load_study
from bpnet.study.progress import Listener
from bpnet.study.sweep_plan import parse_axis

SMALL = {"drops": 4, "slots": 3}
SCHEMES = ["reuse-1", "exhaustive", "gaussian"]


class Log(Listener):
    def __init__(self, stop_at=None):
        self.begun, self.notes, self.stop_at = [], [], stop_at

    def begin(self, scheme, done, total):
        if len(self.begun) == self.stop_at:
            raise KeyboardInterrupt
        self.begun.append(scheme)

    def note(self, text):
        self.notes.append(text)


def sweep(out, *vary, overrides=SMALL, schemes=SCHEMES, session=None, **more):
    axes, session = [parse_axis(each) for each in vary], session or bpnet.Session("local")
    return bpnet.sweep(
        "femto-onoff", axes, session=session, out=out, set=overrides, schemes=schemes, report=False, **more
    )


@pytest.mark.parametrize(
    ("text", "keys", "values"),
    [
        ("a.b=1, 2.5,inf,true", ("a.b",), (1, 2.5, np.inf, True)),
        ("a=[1,2],[3,[4,5]],6", ("a",), ([1, 2], [3, [4, 5]], 6)),
        ("a=each,\"x,]y\",Ann's,Bo's", ("a",), ("each", "x,]y", "Ann's", "Bo's")),
        ("a=[{slots=[0,1],cut_off=[2]}],[]", ("a",), ([{"slots": [0, 1], "cut_off": [2]}], [])),
        ('a,s."x,=y".u=-1', ("a", 's."x,=y".u'), (-1,)),
    ],
)
def test_values_are_split_at_the_outermost_commas(text, keys, values):
    axis = parse_axis(text)
    assert (axis.keys, axis.values) == (keys, values)


@pytest.mark.parametrize("text", ["a", "a=", "=1", "a=1,,2", "a=[1,2", "a=1,2]", "a,=1"])
def test_a_malformed_axis_is_refused(text):
    with pytest.raises(bpnet.InputError, match="KEY=A,B,C"):
        parse_axis(text)


def test_every_point_equals_a_run_of_its_own_though_schemes_are_played_only_when_they_must(tmp_path):
    log = Log()
    vary = ("channel.loss=0,0.4", "channel.gain_error_db=0,6", "schemes.gaussian.rounds=1,3")
    done = sweep(tmp_path / "sweep", *vary, listener=log)
    played = [each.rpartition(": ")[2] for each in log.begun]
    assert [played.count(name) for name in SCHEMES] == [2, 1, 8]
    for point in range(8):
        rows = {(row.scheme, row.measure): row for row in done.rows if row.point == point}
        settings = {**SMALL, **dict(zip(done.axes, rows["gaussian", "rounds"].values, strict=True))}
        out = tmp_path / str(point)
        alone = bpnet.run(
            "femto-onoff", set=settings, schemes=SCHEMES, out=out, report=False, backend="local"
        )
        for name, entry in alone.summary["schemes"].items():
            for measure in ("geomean_rate", "share_of_optimum", "bytes_per_slot"):
                assert rows[name, measure].value == entry[measure]
                assert list(rows[name, measure].interval) == entry["intervals"][measure]
            assert rows[name, "percentile_20"].value == entry["percentiles"]["20"]
            assert rows[name, "messages_lost"].value == entry["messages"]["lost"]
        start = next(r.value for r in done.rows if (r.scheme, r.measure) == ("gaussian", "geomean_rate"))
        kept = rows["gaussian", "geomean_rate"].value / start
        assert rows["gaussian", "share_of_first_point"].value == pytest.approx(kept)


def test_the_table_holds_lists_text_and_infinity_and_names_each_run(tmp_path):
    vary = ("utility.weights=1,[1,2,3,4,5]", "title==1+1", "rate.cap_bps_per_hz=inf", "radio.power_dbm=-3")
    sweep(tmp_path, *vary, schemes=["reuse-1"])
    with (tmp_path / "sweep.csv").open() as file:
        last = [row for row in csv.DictReader(file) if row["measure"] == "geomean_rate"][-1]
    assert list(last.values())[:6] == ["1", "[1, 2, 3, 4, 5]", "'=1+1", "inf", "-3", "reuse-1"]
    rates = bpnet.Results(tmp_path / last["run"]).rates("reuse-1")
    assert float(last["low"]) < float(last["value"]) < float(last["high"])
    assert float(last["value"]) == pytest.approx(np.exp(np.log(rates).mean()))


def test_gaussian_and_first_order_keep_nine_tenths_of_their_rate_at_a_loss_of_a_tenth(tmp_path):
    small, schemes = {"drops": 20, "slots": 30}, ["gaussian", "first-order"]
    done = sweep(tmp_path, "channel.loss=0,0.1", overrides=small, schemes=schemes)
    rows = {(row.scheme, row.measure): row for row in done.rows if row.point == 1}
    for name in schemes:
        assert rows[name, "messages_lost"].value > 0
        assert rows[name, "share_of_first_point"].interval[0] > 0.9


def test_points_on_other_drops_are_not_paired(tmp_path):
    done = sweep(tmp_path, "seed=1,2", schemes=["reuse-1"])
    assert [row.point for row in done.rows if row.measure == "share_of_first_point"] == [0]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ((), "nothing to vary"),
        (("channel.loss=0,2",), "At channel.loss=2: .*`vary=`.*less than or equal to 1"),
        (("channel.los=0,1",), "Did you mean 'loss'"),
        (("network.links=5,40",), "At network.links=40: .*Exhaustive"),
        (("channel.loss=0,0.0",), "just the same"),
        (("schemes.first-order.rounds=1,2",), "just the same"),
        (("seed=1", "seed=2"), "varied twice"),
        (("channel.loss=0,1", "channel={}"), "varied twice"),
        (("drops=1,2",), "both set and varied"),
        (tuple(f"{key}=1,2,3,4,5,6" for key in "abcd"), "1,296 points"),
    ],
)
def test_a_bad_point_stops_the_sweep_before_anything_is_written(tmp_path, vary, message):
    with pytest.raises(bpnet.InputError, match=message):
        sweep(tmp_path / "out", *vary)
    assert not (tmp_path / "out").exists()


def test_an_interrupted_sweep_resumes_and_refuses_a_changed_one(tmp_path):
    vary, out, stopped, rest = "channel.loss=0,0.2,0.4", tmp_path / "out", Log(stop_at=3), Log()
    with pytest.raises(KeyboardInterrupt):
        sweep(out, vary, listener=stopped)
    assert f"out={str(out)!r}, resume=True" in stopped.notes[-1]
    with pytest.raises(bpnet.InputError, match="not empty"):
        sweep(out, vary)
    with pytest.raises(bpnet.InputError, match="`vary=` changed"):
        sweep(out, "channel.loss=0,0.2,0.5", resume=True)
    with pytest.raises(bpnet.InputError, match="list of schemes changed"):
        sweep(out, vary, schemes=SCHEMES[1:], resume=True)
    with pytest.raises(bpnet.InputError, match="`set=` or a file"):
        sweep(out, vary, overrides={**SMALL, "schemes.gaussian.u": 2}, resume=True)
    sweep(out, vary, resume=True, listener=rest)
    assert rest.begun == ["2/3 channel.loss=0.2: gaussian", "3/3 channel.loss=0.4: gaussian"]
    sweep(tmp_path / "whole", vary)
    assert (out / "sweep.csv").read_bytes() == (tmp_path / "whole" / "sweep.csv").read_bytes()


def test_a_file_that_changes_under_a_sweep_is_noticed(tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("sinr_db,rate\n0,1\n")

    class Editor(Listener):
        def begin(self, scheme, done, total):
            table.write_text("sinr_db,rate\n0,2\n")

    settings = {"overrides": {**SMALL, "rate.table_file": str(table)}, "schemes": ["reuse-1"]}
    with pytest.raises(bpnet.InputError, match="changed during the sweep"):
        sweep(tmp_path / "out", "seed=1,2", listener=Editor(), **settings)
    with pytest.raises(bpnet.InputError, match="Cannot resume"):
        sweep(tmp_path / "out", "seed=1,2", resume=True, **settings)


@pytest.mark.parametrize(("content", "message"), [('{"format": 2}', "Upgrade"), ("[", "holds no sweep")])
def test_a_foreign_folder_is_not_resumed(tmp_path, content, message):
    (tmp_path / "sweep.json").write_text(content)
    with pytest.raises(bpnet.InputError, match=message):
        sweep(tmp_path, "seed=1,2", resume=True)


def test_on_ray_all_points_share_a_coordinator_for_each_cpu(tmp_path, ray_session):
    vary, schemes = "channel.loss=0,0.1,0.2,0.3", ["gaussian", "exhaustive"]
    on_ray = sweep(tmp_path / "ray", vary, schemes=schemes, session=ray_session)
    assert on_ray.rows == sweep(tmp_path / "local", vary, schemes=schemes).rows
    runtimes = [json.loads(p.read_text())["runtime"] for p in tmp_path.glob("ray/runs/*/summary.json")]
    assert all(each["pids"] == each["coordinator_pids"] for each in runtimes)
    assert 1 <= len({pid for each in runtimes for pid in each["pids"]}) <= usable_cpus()
    files = [sorted(p.relative_to(top) for p in top.rglob("*")) for top in tmp_path.iterdir()]
    assert files[0] == files[1]


def test_a_damaged_summary_is_named_on_resuming(tmp_path):
    sweep(tmp_path, "seed=1,2", schemes=["reuse-1"])
    (tmp_path / "runs" / "1" / "summary.json").write_text("{")
    with pytest.raises(bpnet.InputError, match=r"summary\.json.* damaged"):
        sweep(tmp_path, "seed=1,2", schemes=["reuse-1"], resume=True)


def test_a_study_travels_without_the_text_of_any_library():
    assert not Shipment.of(load_study("femto-onoff")).sources


def test_a_sweep_that_the_first_release_began_is_resumed(tmp_path):
    """It was killed in its second point, with one of that point's batches saved."""
    out, log = shutil.copytree(Path(__file__).parent / "fixtures" / "begun-sweep", tmp_path / "out"), Log()
    for path in out.glob("runs/*/run.json"):
        began = json.loads(path.read_text())
        began["fingerprints"] |= {f"the version of {n}": version(n) for n in ("bpnet-emu", "numpy")}
        path.write_text(json.dumps(began))
    settings = {"overrides": {"drops": 2, "slots": 2}, "schemes": ["reuse-1", "gaussian"]}
    resumed = sweep(out, "channel.loss=0,0.3", resume=True, listener=log, **settings)
    whole = sweep(tmp_path / "whole", "channel.loss=0,0.3", **settings)
    assert log.begun == ["2/2 channel.loss=0.3: gaussian"]
    rates = [[row for row in each.rows if row.measure == "geomean_rate"] for each in (resumed, whole)]
    assert [row.value for row in rates[0]] == pytest.approx([row.value for row in rates[1]])


def test_a_scheme_with_a_channel_of_its_own_is_played_once_for_it(tmp_path):
    log, own = Log(), {**SMALL, "schemes.gaussian.channel.loss": 0.1}
    sweep(tmp_path, "channel.loss=0,0.3", overrides=own, schemes=["gaussian", "accord"], listener=log)
    assert [each.rpartition(": ")[2] for each in log.begun] == ["gaussian", "accord", "accord"]
