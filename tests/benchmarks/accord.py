"""Whether `accord`, with its defaults, meets its targets on the cases where coordination is free."""

import tempfile

import bpnet
from bpnet.scenario.shipped import shipped_cases
from tests.benchmarks.measuring import Row

SHARES = {
    "femto-onoff": ("exhaustive", 0.99),
    "femto-subbands": ("exhaustive", 0.98),
    "femto-beams": ("exhaustive", 0.99),
    "femto-lossy": ("exhaustive", 0.95),
    "d2d-50": ("fplinq", 1.03),
    "twins": ("exhaustive", 0.999),
}


def run(case, schemes, folder):
    out, changes = tempfile.mkdtemp(dir=folder), {"schemes": schemes}
    return bpnet.run(shipped_cases()[case], set=changes, out=out, backend="local", report=False)


def measure():
    with tempfile.TemporaryDirectory() as folder:
        for case, (reference, least) in SHARES.items():
            results = run(case, {"accord": {}, reference: {}}, folder)
            yield Row(f"{case}: over {reference}", results.compare("accord", reference).value, least=least)
        weighted = run("four-link", {"accord": {}}, folder).rates("accord") @ [1 / 6, 1 / 6, 1 / 3, 1 / 3]
        yield Row("four-link: the weighted sum rate", weighted.mean(), "bit/s/Hz", least=4.65)
        short = run(
            "femto-onoff", {"accord": {"rounds": 4}, "gaussian": {"rounds": 4}, "exhaustive": {}}, folder
        )
        yield Row(
            "femto-onoff, in 4 rounds: over exhaustive",
            short.compare("accord", "exhaustive").value,
            least=0.95,
        )
        accord, gaussian = (
            short.summary["schemes"][name]["bytes_per_slot"] for name in ("accord", "gaussian")
        )
        yield Row("its bytes over those of gaussian", accord / gaussian, "times", most=1)
