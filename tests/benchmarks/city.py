"""How time and memory grow with links, drops and slots, and the error of the scoring cut-off."""

import tempfile

import numpy as np

import bpnet
from tests.benchmarks.measuring import Row, command


def run(scenario, *flags):
    """Seconds in all, peak GB, and the summary's entries."""
    with tempfile.TemporaryDirectory() as out:
        seconds, peak = command("run", scenario, "--out", out, *flags, watch_memory=True)
        return seconds, peak, bpnet.Results(out).summary["schemes"]


def scored_rates(cutoff_db):
    changes = {"network.links": 1000, "network.scoring_below_noise_db": cutoff_db}
    with tempfile.TemporaryDirectory() as out:
        results = bpnet.run("city", set=changes, schemes=["reuse-1"], out=out, backend="local", report=False)
        return results.array("reuse-1", "rates")


def measure():
    seconds, peak, city = run("city")
    yield Row("city, all schemes", seconds, "s", most=120)
    yield Row("city, all schemes: peak memory of all processes", peak, "GB", most=4)
    for name in ("first-order", "accord"):
        yield Row(
            f"{name} over reuse-1",
            city[name]["geomean_rate"] / city["reuse-1"]["geomean_rate"],
            "times",
            least=1,
        )
    yield Row("frame batches between hosts", sum(entry["carried_bytes"] for entry in city.values()), "bytes")
    yield Row(
        "frame batches through the coordinator",
        sum(entry["relayed_bytes"] for entry in city.values()),
        "bytes",
    )

    _, small_peak, small = run("city", "--set", "network.links=1000")
    large_s, small_s = (sum(entry["seconds"] for entry in each.values()) for each in (city, small))
    yield Row("time from 1,000 to 10,000 links, without Ray's start", large_s / small_s, "times", most=12)
    yield Row("memory from 1,000 to 10,000 links", peak / small_peak, "times", most=12)

    # Memory grows with the drops in flight, so all these runs have full batches of one size.
    flags = ["--set", "network.links=1000", "--scheme", "first-order", "--batch", "5"]
    base = run("city", *flags, "--set", "drops=10")[1]
    for name, more in (
        ("drops", ["--set", "drops=100"]),
        ("slots", ["--set", "drops=10", "--set", "slots=100"]),
    ):
        yield Row(
            f"memory with 10 times the {name}", run("city", *flags, *more)[1] / base, "times", most=1.25
        )

    error = np.abs(scored_rates(60) - scored_rates(np.inf))
    yield Row("scoring cut-off at 1,000 links: largest error of a rate", error.max(), "bit/s/Hz")
    yield Row("scoring cut-off at 1,000 links: mean error", error.mean(), "bit/s/Hz")
