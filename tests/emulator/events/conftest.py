"""Scripted nodes, on networks whose numbers can be worked by hand."""

import itertools
from typing import NamedTuple

import numpy as np
import pytest

import bpnet
from bpnet.results.traces import read_records

AIR = {
    "channel.medium": "air",
    "airtime.control_mbps": 8,
    "airtime.header_bytes": 6,
    "airtime.preamble_us": 10,
    "airtime.control_sinr_db": 10,
    "airtime.sense_dbm": 37,
}
"""A byte takes 1 us, and an empty broadcast 20 us. A frame needs an SINR of 10, and 5 W are sensed."""


class Played(NamedTuple):
    results: bpnet.Results
    log: list
    """(microseconds on the node's own clock, node, handler, argument) for every call but `start`."""

    def calls(self, *handlers):
        return [each for each in self.log if each[2] in handlers]

    def array(self, name):
        return self.results.array("scripted", name)[0]

    @property
    def entry(self):
        return self.results.summary["schemes"]["scripted"]

    def traced(self, kind):
        events = (each.event for each in read_records(self.results.folder / "trace.msgpack"))
        return sorted((each for each in events if isinstance(each, kind)), key=lambda each: each[3:1:-1])


def scripted(script, log, controller):
    """`script` lists (microseconds, node, method, *arguments), with nodes such as "tx0" and "controller"."""

    class Scripted:
        def start(self):
            self.name = self.role + str(getattr(self, "link", ""))
            for index, (time_us, node, *_) in enumerate(script):
                if node == self.name:
                    self.set_timer(index, time_us)

        def on_timer(self, name):
            if isinstance(name, int):
                getattr(self, script[name][2])(*script[name][3:])
            else:
                self.note("on_timer", name)

        def note(self, handler, argument=None):
            log.append((self.now_us, self.name, handler, argument))

        def read(self, attribute):
            self.note("read", getattr(self, attribute))

    for handler in ("on_frame", "on_slot", "on_packet", "on_busy", "on_idle", "on_sent", "on_data"):
        setattr(Scripted, handler, lambda self, *args, handler=handler: self.note(handler, *args))
    bases = {"tx": bpnet.EventTx, "rx": bpnet.EventRx, "controller": bpnet.Controller}
    tx, rx, central = (type(role, (Scripted, base), {"role": role}) for role, base in bases.items())
    return bpnet.Protocol(
        tx, rx, controller=central if controller else None, name="scripted", kinds=["a", "b"]
    )


@pytest.fixture
def play(tmp_path):
    """Nodes send 1 W over a noise of 1 W in 1 MHz. So a gain is an SNR, and 1 bit/s/Hz is 1 bit in 1 us.

    `gains` gives the linear gain of pairs such as "tx0 rx1". Each link's own gain is 255 by default.
    """
    numbers = itertools.count()

    def run(script, gains=None, links=2, air=False, controller=False, **changes):
        name, log = tmp_path / str(next(numbers)), []
        nodes = [f"{role}{link}" for link in range(links) for role in ("tx", "rx")]
        matrix = np.zeros((2 * links, 2 * links))
        for pair, gain in ({f"tx{link} rx{link}": 255 for link in range(links)} | (gains or {})).items():
            one, other = map(nodes.index, pair.split())
            matrix[one, other] = matrix[other, one] = gain
        np.save(name.with_suffix(".npy"), matrix)
        pairs = [[2 * link, 2 * link + 1] for link in range(links)]
        scenario = {
            "slots": 2,
            "network": {"kind": "gains", "file": str(name.with_suffix(".npy")), "pairs": pairs},
            "radio": {"power_dbm": 30, "noise_dbm": 30, "bandwidth_mhz": 1},
            "airtime": {"slot_ms": 1},
        }
        changes = (AIR if air else {}) | {key.replace("__", "."): value for key, value in changes.items()}
        schemes, options = [scripted(script, log, controller)], {"report": False, "trace": True}
        return Played(
            bpnet.run(scenario, set=changes, schemes=schemes, out=name, backend="local", **options), log
        )

    return run
