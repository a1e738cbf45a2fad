"""A run that version 0.1.0 left unfinished goes on, unless its batches would mix with corrected ones."""

import json

import pytest

import bpnet
from bpnet.results.writing.batches import BatchSaver


def begun_by_the_old_version(out, monkeypatch, scenario, **given):
    keep = BatchSaver.keep

    def keep_one(self, batch):
        keep(self, batch)
        raise KeyboardInterrupt

    def run(**more):
        session = bpnet.Session("local", batch=1)
        changes = {"drops": 2, "slots": 5, **more.pop("set", {})}
        return bpnet.run(
            scenario, set=changes, schemes=["reuse-1"], out=out, session=session, report=False, **more
        )

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(BatchSaver, "keep", keep_one)
        run(set=given)
    began = json.loads((out / "run.json").read_text())
    began["fingerprints"]["the version of bpnet-emu"] = "0.1.0"
    (out / "run.json").write_text(json.dumps(began))
    lines = (out / "scenario.toml").read_text().splitlines(keepends=True)
    (out / "scenario.toml").write_text(
        "".join(each for each in lines if not each.startswith(("idle_", "warmup")))
    )
    return run


def test_one_without_traffic_goes_on(tmp_path, monkeypatch):
    run = begun_by_the_old_version(tmp_path, monkeypatch, "femto-onoff")
    assert len(run(resume=True).rates("reuse-1")) == 2


def test_one_with_traffic_goes_on_only_with_the_old_behaviour(tmp_path, monkeypatch):
    old = {"traffic.idle_links_transmit": True}
    run = begun_by_the_old_version(tmp_path, monkeypatch, "femto-queues", **old)
    with pytest.raises(bpnet.InputError, match=r"set traffic\.idle_links_transmit = true"):
        run(resume=True)
    assert len(run(resume=True, set=old).rates("reuse-1")) == 2
