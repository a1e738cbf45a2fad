"""The event-driven engine: its time beside that of `make run`, its growth, and `dcf` against Bianchi."""

import tempfile
import time
from pathlib import Path

import bpnet
from tests.benchmarks.measuring import Row, command
from tests.protocols import bianchi

CUT_OFF = {"network.edges_below_noise_db": 10, "drops": 2, "slots": 200}


def dcf_seconds(folder, links, rows, columns):
    changes = {**CUT_OFF, "network.links": links, "network.rows": rows, "network.columns": columns}
    began, out = time.process_time(), tempfile.mkdtemp(dir=folder)
    bpnet.run("wifi-flats", set=changes, schemes=["dcf"], out=out, backend="local", report=False)
    return time.process_time() - began


def measure():
    with tempfile.TemporaryDirectory() as folder:
        femto, flats = (command("run", name, folder=folder)[0] for name in ("femto-onoff", "wifi-flats"))
        yield Row("bpnet run wifi-flats", flats, "s")
        yield Row("  over bpnet run femto-onoff", flats / femto, "times", most=2)
        small = min(dcf_seconds(folder, 10, 2, 5) for _ in range(3))
        for rows, columns in ((2, 50), (10, 10)):
            ratio = dcf_seconds(folder, 100, rows, columns) / small
            yield Row(f"dcf on {rows} x {columns} flats, over 2 x 5", ratio, "times", most=20)
        for links in (5, 10, 20, 50):
            scenario, out = bianchi.saturated(Path(folder), links), Path(folder) / str(links)
            mbps = 20 * bpnet.run(scenario, out=out, backend="local", report=False).rates("dcf").sum()
            yield Row(f"dcf on {links} saturated links", mbps, "Mbit/s")
            yield Row(
                "  away from Bianchi's model", 100 * abs(mbps / bianchi.model_mbps(links) - 1), "%", most=2
            )
