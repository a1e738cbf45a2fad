"""The replay as Chromium plays it, against the run's own arrays and `bpnet trace`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bpnet
from bpnet.report import replay
from tests.channel import decoder
from tests.results.test_event_traces import lines

ATTACK = '</script><img src="x" onerror="alert(1)"><!--<script>{{ 7*7 }}'
CASES = {
    "femto-air": ({"drops": 2, "slots": 22}, ["reuse-1", "gaussian", "first-order"]),
    "cells-muting": ({"drops": 1, "slots": 5}, ["reuse-1", "benefit", "first-order"]),
    "wifi-flats": ({"drops": 2, "slots": 6}, ["reuse-1", "co-sr", "dcf"]),
}


@pytest.fixture(scope="module")
def traced(run):
    done = {}

    def traced(name):
        if name not in done:
            done[name] = run(name, set=CASES[name][0], schemes=CASES[name][1], trace=True)
        return done[name]

    return traced


@pytest.fixture
def watch(browser):
    """Opens a run's replay. The test fails if the page ever logs anything, or asks for anything."""
    context, events = browser.new_context(offline=True), []

    def watch(results):
        page, address = context.new_page(), replay.write_replay(results)[0].as_uri()
        for name in ("console", "pageerror", "dialog"):
            page.on(name, lambda event: events.append(str(event)))
        page.on("request", lambda request: request.url == address or events.append(request.url))
        page.goto(address)
        return page

    yield watch
    context.close()
    assert events == []


def moment(page):
    return page.inner_text("#moment")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def switch(page, name):
    page.locator("#schemes").get_by_role("button", name=name, exact=True).click()


def nodes(page, selector):
    return page.eval_on_selector_all(f"#map {selector}", "all => all.map((each) => +each.dataset.node)")


@pytest.mark.parametrize("name", CASES)
def test_it_plays_steps_scrubs_and_switches_schemes(watch, traced, name):
    results = traced(name)
    page, (baseline, first, second) = watch(results), results.schemes
    start = moment(page)
    page.click("#next")
    assert moment(page) != start
    press(page, "ArrowLeft")
    assert moment(page) == start
    page.select_option("#speed", "fast")
    press(page, " ")
    page.locator("#moment", has_not_text=start).wait_for()
    page.click("#play")
    paused = moment(page)
    page.wait_for_timeout(400)
    assert (moment(page), page.inner_text("#play")) == (paused, "Play")

    drop, slots = results.scenario["drops"] - 1, results.scenario["slots"]
    page.select_option("#drop", str(drop))
    box = page.locator("#scrub").bounding_box()
    page.mouse.click(box["x"] + box["width"] * 4.3 / slots, box["y"] + 10)
    here = moment(page)
    for scheme in (baseline, second, first):
        switch(page, scheme)
        assert moment(page).startswith("Slot 4,") and page.input_value("#drop") == str(drop)
        rates = [float(text.split()[-1]) for text in page.locator("#map .name").all_text_contents()]
        expected = results.array(scheme, "rates")[drop, 4] * results.scenario["radio"]["bandwidth_mhz"]
        np.testing.assert_allclose(rates, expected, atol=0.051)
        if not results.summary["schemes"][scheme].get("event_driven"):
            assert nodes(page, ".node.on") == (2 * np.flatnonzero(results.choices(scheme)[drop, 4])).tolist()
    assert moment(page) == here
    press(page, "End", "ArrowLeft", " ")
    page.locator("#play", has_text="Play").wait_for()
    assert moment(page).startswith(f"Slot {slots - 1},")


@pytest.mark.parametrize("name", CASES)
def test_a_click_opens_a_node_and_then_a_frame_with_its_bytes(watch, traced, name):
    results = traced(name)
    page, scheme = watch(results), results.schemes[2 - (name == "wifi-flats")]
    switch(page, scheme)
    press(page, "Home", "Shift+ArrowRight", "Shift+ArrowLeft")
    frames = [
        each
        for each in lines(results.folder, "--scheme", scheme, "--drop", 0, "--slot", 0)
        if "bytes" in each
    ]
    sender = frames[0]["role"], frames[0]["sender"]
    sent = [each for each in frames if (each["role"], each["sender"]) == sender]
    heard = lines(
        results.folder, "--scheme", scheme, "--drop", 0, "--slot", 0, "--node", "".join(map(str, sender))
    )
    page.click(f'[data-node="{2 * sender[1] + (sender[0] == "rx")}"]')
    assert page.inner_text("#panel h2") == f"{sender[0].upper()} {sender[1]}"
    assert page.locator("#panel .frame").count() == sum("bytes" in each for each in heard) >= len(sent)
    page.locator("#panel .frame").first.click()
    assert json.loads(page.inner_text("#payload")) == sent[0]["payload"]
    data = bytes.fromhex(page.inner_text("#bytes"))
    assert len(data) == sent[0]["bytes"] and data in (results.folder / "trace.msgpack").read_bytes()
    page.click("#close")
    page.wait_for_timeout(500)
    page.locator("#map .mark").last.click()
    assert page.inner_text("#panel h2").startswith("Frame")
    press(page, "Escape")
    assert page.inner_text("#panel h2") == "The whole network"


def test_rounds_go_by_halves_with_their_losses_and_shown_values(watch, traced):
    results = traced("femto-air")
    page, where = watch(results), ("--scheme", "gaussian", "--drop", 0, "--slot", 0)
    page.click('[data-node="2"]')
    scores = [each["values"] for each in lines(results.folder, *where, "--kind", "shown", "--node", "tx1")]
    for round in (1, 2):
        np.testing.assert_allclose(
            json.loads(page.inner_text("#panel h3 code")), scores[round - 1], rtol=1e-3
        )
        assert page.locator(".chart circle").count() == 2 * 3 * 2  # Coordinations, showings and entries.
        press(page, "ArrowRight", "ArrowRight")
    assert moment(page) == "Slot 0, data"
    press(page, "Escape", "Home")
    for round, role in [(1, "tx"), (1, "rx"), (2, "tx"), (2, "rx")]:
        assert moment(page) == f"Slot 0, round {round}: the {role.upper()}s speak"
        frames = [each for each in lines(results.folder, *where, "--round", round) if each["role"] == role]
        causes = [each["cause"] for frame in frames for each in frame["deliveries"]]
        assert page.locator("#map .mark.weak").count() == causes.count("weak") > 0
        assert page.locator(f"#map .mark.{role}").count() == causes.count(None) > 0
        press(page, "ArrowDown")
        assert moment(page) == f"Slot 0, round {round}: the {role.upper()}s speak"
        press(page, "ArrowUp", "ArrowRight")
    press(page, "Home")
    page.locator("#panel .frame").nth(1).click()
    kinds = ("cavity", "table", "moments", "cqi")
    assert decoder.frame(bytes.fromhex(page.inner_text("#bytes")), kinds)[:4] == ("moments", 0, 1, 1)


def test_frames_travel_from_their_sender(watch, traced):
    page = watch(traced("femto-air"))
    page.clock.install()
    page.clock.pause_at(2e9)
    press(page, " ")
    mark, sender, gaps = page.locator("#map .mark").nth(1), page.locator('[data-node="0"]').bounding_box(), []
    for _ in range(3):
        box = mark.bounding_box()
        gaps.append(np.hypot(box["x"] - sender["x"], box["y"] - sender["y"]))
        page.clock.run_for(300)
    assert gaps[0] < 15 and gaps == sorted(set(gaps))


def test_the_wheel_zooms_about_the_mouse_and_a_drag_moves_the_map(watch, traced):
    page = watch(traced("femto-air"))

    def centre(node):
        box = page.locator(f'[data-node="{node}"]').bounding_box()
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    near, far, mouse = centre(1), centre(3), (centre(1) + centre(3)).round() // 2
    page.dispatch_event("#map", "wheel", {"deltaY": -300, "clientX": mouse[0], "clientY": mouse[1]})
    np.testing.assert_allclose([centre(1), centre(3)], [2 * near - mouse, 2 * far - mouse], atol=1)
    page.mouse.move(40, 300)
    page.mouse.down()
    page.mouse.move(70, 320)
    np.testing.assert_allclose(centre(1), 2 * near - mouse + [30, 20], atol=1)


def test_events_come_one_by_one_and_a_tx_is_on_during_its_bursts(watch, traced):
    results = traced("wifi-flats")
    page, records = watch(results), lines(results.folder, "--scheme", "dcf", "--drop", 0)
    switch(page, "dcf")
    press(page, "Home")
    edges = (each[key] for each in records if each["record"] == "burst" for key in ("start_us", "end_us"))
    for time_us in sorted({0, 5000, 10_000, *edges, *(each["start_us"] for each in records)})[:14]:
        assert float(moment(page).split()[-2]) == pytest.approx(time_us / 1000, abs=5.1e-4)
        on = {
            r["sender"] for r in records if r["record"] == "burst" and r["start_us"] <= time_us < r["end_us"]
        }
        assert nodes(page, ".node.on") == [2 * link for link in sorted(on)]
        press(page, "ArrowRight")


class HostileTx(bpnet.Tx):
    def step(self, inbox):
        self.broadcast(ATTACK, {ATTACK: ATTACK})
        self.show(ATTACK, [[], np.zeros((2, 3)), [np.nan, np.inf], 7.0][self.round % 4])

    def decide(self, inbox):
        return 1


def test_a_network_without_positions_with_a_controller_and_hostile_text(watch, run, tmp_path):
    np.save(tmp_path / "gains.npy", 1e-9 * np.array([[9, 1, 12], [1, 8, 0.1], [2, 0.5, 7]]))
    scenario = {
        "title": ATTACK,
        "slots": 2,
        "network": {"kind": "gains", "file": str(tmp_path / "gains.npy")},
    }
    scenario["channel"] = {"loss": 0.3}
    scenario["schemes"] = {ATTACK: {"protocol": "reuse-1"}}
    hostile = bpnet.Protocol(HostileTx, bpnet.Rx, name="hostile", rounds=4)
    page = watch(run(scenario, schemes=[hostile, ATTACK, "controller"], trace=True))
    assert page.title() == page.inner_text("h1") == page.inner_text("#schemes :nth-child(2)") == ATTACK
    assert "no positions" in page.text_content("#map") and "lost to a fault" in page.inner_text("#legend")
    page.click('[data-node="4"]')
    press(page, *["ArrowRight"] * 3)
    assert page.locator("#panel h3").first.inner_text() == f"It shows “{ATTACK}”: []"
    page.locator("#panel .frame").first.click()
    assert json.loads(page.inner_text("#payload")) == {ATTACK: ATTACK}
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 2)
    switch(page, "controller")
    page.click('[data-node="6"]')
    assert page.inner_text("#panel h2") == "Controller" and page.locator("#panel .frame").count()


def test_a_cut_trace_says_how_to_go_on_and_fits_a_narrow_window(watch, traced, monkeypatch):
    monkeypatch.setattr(replay, "MOST_BYTES", 9000)
    page = watch(traced("femto-air"))
    press(page, "End")
    assert page.inner_text(".note").endswith(f"--drop 0 --from-slot {int(moment(page).split()[1][:-1]) + 1}")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_stored_trace_plays(watch, tmp_path):
    stored = Path(__file__).parents[1] / "fixtures" / "format-1" / "run"
    page = watch(bpnet.Results(shutil.copytree(stored, tmp_path / "run")))
    page.click('[data-node="1"]')
    assert "no values" in page.inner_text("#panel") and page.locator("#map .mark").count()
