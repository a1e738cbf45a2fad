"""Traces against the ledger, a golden transcript, filters, and damaged files."""

import csv
import json
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import msgpack
import numpy as np
import pytest

import bpnet
from bpnet.results.reading.trace_lines import Filter, chosen_records, json_line, text_line
from bpnet.results.traces import read_records, read_trace

GOLDEN = Path(__file__).with_name("three-links.txt")
ODD_KIND = "odd\n\x1b[2J"


@dataclass
class Bid:
    price: complex
    rivals: dict


class OddTx(bpnet.Tx):
    def step(self, inbox):
        self.broadcast(
            ODD_KIND, Bid(1j, {2: np.array([np.inf, -np.inf]), "raw": b"\0\xff", 3: np.arange(10)})
        )
        for link in self.neighbours[: self.round + len(inbox) % 2]:
            self.unicast(link, "knock")
            self.unicast(link, "knock", self.rng.random(self.link))

    def decide(self, inbox):
        return 1


class OddRx(bpnet.Rx):
    def step(self, inbox):
        for message in inbox[:3]:
            self.unicast(message.sender, "answer", (True, message.kind))


ODD = bpnet.Protocol(OddTx, OddRx, name="odd", rounds=3, kinds=["knock"])


def traced(folder, chosen, actors="auto", **scenario):
    with bpnet.Session("local", actors=actors, batch=2) as session:
        return bpnet.run(scenario, schemes=chosen, out=folder, trace=True, report=False, session=session)


def counts_of(frames):
    counts = Counter()
    for frame in frames:
        message, other = frame.message, {"tx": "rx", "rx": "tx"}[frame.role]
        cast = "broadcasts" if message.to is None else "unicasts"
        sent = {"frames": 1, cast: 1, "numbers": frame.numbers, "bytes": len(frame.data)}
        for count, amount in {**sent, "due": len(frame.deliveries)}.items():
            counts[frame.scheme, frame.role, message.sender, message.round, message.kind, count] += amount
        for each in frame.deliveries:
            counts[frame.scheme, other, each.listener, message.round, message.kind, each.fate] += 1
    return +counts


@pytest.mark.parametrize(
    ("channel", "actors"),
    [
        ({}, "auto"),
        ({"precision_bits": 64, "loss": 0.2, "delay_rounds": 1, "delay_probability": 0.4}, "per-node"),
        ({"precision_bits": 32, "loss": 0.3, "burst_rounds": 3.0, "delay_rounds": 2}, 3),
        ({"precision_bits": 16, "range_m": 15.0, "delay_rounds": 1}, "auto"),
        ({"precision_bits": 8, "outages": [{"slots": [1, 1], "cut_off": [0]}], "delay_rounds": 1}, 2),
    ],
)
@pytest.mark.slow
def test_totals_from_a_trace_equal_the_ledgers(tmp_path, channel, actors):
    scenario = {"drops": 3, "slots": 2, "network": {"links": 3}, "candidates": {"levels": [2, 3, 4]}}
    schemes = ["exact", "gaussian", "first-order", "accord", ODD]
    results = traced(tmp_path, schemes, actors, channel=channel, **scenario)
    counts, ledger = counts_of(read_trace(tmp_path / "trace.msgpack")), Counter()
    with (tmp_path / "messages.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            page = row.pop("scheme"), row.pop("role"), int(row.pop("link")), int(row.pop("round"))
            kind = row.pop("kind")
            ledger.update({(*page, kind, count): int(amount) for count, amount in row.items()})
    assert counts == +ledger
    for name, entry in results.summary["schemes"].items():
        totals = entry["messages"]
        assert totals == {
            c: sum(n for key, n in counts.items() if (key[0], key[-1]) == (name, c)) for c in totals
        }
        assert totals["received"] > 0
        assert (totals["lost"] > 0) == (totals["late"] > 0) == bool(channel)


def test_only_the_chosen_drops_and_slots_are_recorded(tmp_path):
    traced(tmp_path, ["first-order"], drops=4, slots=3, trace={"drops": [1, 3], "slots": [2]})
    assert {(frame.drop, frame.slot) for frame in chosen_records(tmp_path, Filter())} == {(1, 2), (3, 2)}


class CountingTx(bpnet.Tx):
    def start(self):
        self.show("start", self.link)

    def step(self, inbox):
        self.show("when", [self.slot, self.round, np.inf])
        self.broadcast("hello")

    def decide(self, inbox):
        self.show("end", True)
        return self.link % 2


class CountingRx(bpnet.Rx):
    def step(self, inbox):
        self.show("heard\x1b", len(inbox))


COUNTING = bpnet.Protocol(CountingTx, CountingRx, name="counting", rounds=2)


@pytest.mark.parametrize("actors", ["auto", "per-node"])
def test_shown_values_of_the_traced_slots_are_printed_among_the_frames(tmp_path, actors):
    chosen = {"drops": [1], "slots": [2]}
    traced(tmp_path, [COUNTING], actors, drops=3, slots=4, network={"links": 2}, trace=chosen)
    wanted = Filter(kinds=["shown", "hello"], nodes=["tx1"])
    assert [text_line(each) for each in chosen_records(tmp_path, wanted)] == [
        f"counting  drop 1 slot 2 round {rest}"
        for rest in (
            "0  TX 1 shows start 1",
            "1  TX 1 shows when [2, 1, inf]",
            "1  TX 1 -> all 2  hello     10 B  None",
            "2  TX 1 shows when [2, 2, inf]",
            "2  TX 1 -> all 2  hello     10 B  None",
            "3  TX 1 shows end True",
        )
    ]
    (heard,) = chosen_records(tmp_path, Filter(kinds=["shown"], nodes=["rx0"], rounds=[2]))
    assert text_line(heard).endswith(r"RX 0 shows heard\x1b 2")
    assert json.loads(json_line(heard)) == {
        **{"format": 1, "record": "shown", "kind": "shown", "scheme": "counting", "drop": 1, "slot": 2},
        **{"round": 2, "role": "rx", "sender": 0, "name": "heard\x1b", "values": 2},
    }
    assert len(list(chosen_records(tmp_path, Filter()))) == 4


class ChattyTx(bpnet.Tx):
    def decide(self, inbox):
        odd = ["text", None, [[1], [1, 2]], 1j, 10**30, np.longdouble(2)]
        self.show("note", odd[self.slot] if self.slot or self._view.site.drop[self._row] else 1)
        return 1


class ChattyBatchTx(bpnet.BatchTx):
    def decide(self, inbox):
        self.show("note", 7 if self.slot else self.link)
        return np.ones_like(self.link)


@pytest.mark.parametrize(
    ("tx", "kept"), [(ChattyTx, [(0, 0, 1), (0, 5, 2), (1, 5, 2)]), (ChattyBatchTx, [(0, 0, 0), (1, 0, 0)])]
)
def test_a_protocol_that_runs_without_a_trace_runs_with_one_whatever_it_shows(tmp_path, tx, kept):
    chatty = bpnet.Protocol(tx, bpnet.Rx, name="chatty", rounds=0)
    traced(tmp_path, [chatty], drops=2, slots=6, network={"links": 1})
    records = chosen_records(tmp_path, Filter(kinds=["shown"]))
    assert sorted((each.drop, each.slot, each.values) for each in records) == kept


def test_what_the_report_would_draw_must_be_numbers(tmp_path):
    class WordyTx(bpnet.Tx):
        def decide(self, inbox):
            self.show("note", "text")
            return 1

    with pytest.raises(bpnet.RunError, match="takes real numbers"):
        traced(tmp_path, [bpnet.Protocol(WordyTx, bpnet.Rx, name="wordy", rounds=0)], drops=1, slots=1)


def test_a_trace_changes_neither_the_sample_nor_the_rates(tmp_path):
    """The sample keeps 64 links of the first drop, and the trace watches all links of all drops."""
    scenario = {"drops": 2, "network": {"links": 70}, "schemes": {"first-order": {"rounds": 1}}}
    plain = bpnet.run(scenario, out=tmp_path / "plain", report=False, backend="local")
    watched = traced(tmp_path / "traced", (), **scenario)
    assert watched.sample("first-order") == plain.sample("first-order")
    assert watched.rates("first-order").tolist() == plain.rates("first-order").tolist()


def test_the_transcript_of_three_links(tmp_path):
    """TX 1 drowns RX 0, which makes the one strong edge. RX 2 hears TX 0 weakly."""
    np.save(tmp_path / "gains.npy", [[3.0, 4, 0], [0, 7, 0], [1, 0, 15]])
    traced(
        tmp_path / "out",
        (),
        network={"kind": "gains", "file": str(tmp_path / "gains.npy")},
        radio={"power_dbm": 30.0, "noise_dbm": 30.0},
        schemes={"first-order": {"rounds": 2}},
    )
    lines = [text_line(frame) for frame in chosen_records(tmp_path / "out", Filter())]
    assert lines == GOLDEN.read_text().splitlines()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traced")
    channel = {"loss": 0.2, "delay_rounds": 1, "delay_probability": 0.3}
    traced(folder, ["gaussian", ODD], drops=2, slots=3, channel=channel)
    return folder


def command(*words):
    return [sys.executable, "-m", "bpnet", "trace", *map(str, words)]


def test_filters_combine_and_json_is_strict(folder):
    words = "--scheme odd --drop 1 --slot 0 --slot 2 --round 3 --node rx4 --json".split()  # noqa: SIM905
    done = subprocess.run(command(folder, *words, "--kind", ODD_KIND), capture_output=True, text=True)
    frames = [json.loads(line, parse_constant=pytest.fail) for line in done.stdout.splitlines()]
    found = [(each["drop"], each["slot"], each["round"], each["sender"], each["to"]) for each in frames]
    assert found == [(1, slot, 3, sender, None) for slot in (0, 2) for sender in range(5)]
    rivals = {"2": ["inf", "-inf"], "raw": {"hex": "00ff"}, "3": list(range(10))}
    assert (frames[0]["payload"], frames[0]["numbers"]) == ([{"real": 0, "imag": 1}, rivals], 18)


@pytest.mark.parametrize(("node", "count"), [("tx2", 10), ("RX2", 10), ("2", 18), ("7", 0)])
def test_a_node_has_the_frames_from_it_and_for_it(folder, node, count):
    wanted = Filter(schemes=["gaussian"], drops=[0], slots=[0], rounds=[1], nodes=[node])
    assert len(list(chosen_records(folder / "trace.msgpack", wanted))) == count


def test_a_frame_is_one_printable_line_that_tells_its_fates(folder):
    frames = list(chosen_records(folder, Filter(schemes=["odd"])))
    assert "7, ... 2 more]" in text_line(frames[0])
    for frame in frames:
        line, fates = text_line(frame), {(each.fate, each.arrival_round) for each in frame.deliveries}
        assert line.isprintable()
        assert ("(lost at" in line) == (("lost", 0) in fates)
        assert ("(late at" in line) == (("late", 4) in fates)
        assert ("(in round" in line) == (("received", frame.message.round + 1) in fates)


def test_a_closed_pipe_ends_the_command_quietly(folder):
    with subprocess.Popen(
        command(folder, "--json"), stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline().startswith(b"{")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize(
    ("wanted", "said"),
    [
        (Filter(schemes=["gausian"]), "Did you mean 'gaussian'"),
        (Filter(kinds=["tabel"]), "Did you mean 'table'"),
        (Filter(nodes=["ap3"]), "write tx3"),
    ],
)
def test_a_misspelt_filter_is_refused(folder, wanted, said):
    with pytest.raises(bpnet.InputError, match=said):
        list(chosen_records(folder, wanted))


def test_a_run_without_a_trace_says_how_to_get_one(tmp_path):
    bpnet.run({}, schemes=["reuse-1"], out=tmp_path, report=False, backend="local")
    with pytest.raises(bpnet.InputError, match="--trace"):
        list(chosen_records(tmp_path, Filter()))


def test_a_foreign_newer_or_short_file_is_refused(folder, tmp_path):
    for content, said in (
        (b"", "not a bpnet trace"),
        (msgpack.packb({"type": "bpnet trace", "format": 5}), "Upgrade"),
        ((folder / "trace.msgpack").read_bytes()[:3000], "cut short"),
    ):
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(bpnet.InputError, match=said):
            list(read_trace(tmp_path / "bad"))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_damage_anywhere_is_a_message_or_still_prints(tmp_path):
    traced(tmp_path, [COUNTING, ODD], network={"links": 1}, channel={"precision_bits": 16})
    whole, rng, refused = (tmp_path / "trace.msgpack").read_bytes(), np.random.default_rng(3), 0
    for place in range(700):
        (tmp_path / "bad").write_bytes(whole[:place] + rng.bytes(1) + whole[place + 1 :])
        try:
            for frame in read_records(tmp_path / "bad"):
                assert text_line(frame).isprintable()
                assert json.loads(json_line(frame), parse_constant=pytest.fail)
        except bpnet.InputError:
            refused += 1
    assert refused > 200
