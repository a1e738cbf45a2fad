"""Emulate belief-propagation interference coordination on Ray actors, and count every message.

What `__all__` lists is the public API, described in `docs/python.md`. Names are imported when they
are first used, so that actors and `bpnet --help` start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

import_module("bpnet.usercode.opening")  # A plug-in may open its data files on the next line.

if TYPE_CHECKING:
    from bpnet.api import gains, run, solve, sweep
    from bpnet.channel.messages import Message
    from bpnet.cluster.session import Session
    from bpnet.errors import BpnetError, InputError, RunError
    from bpnet.files.gains import GainFormat, read_gains
    from bpnet.model.candidates import lift
    from bpnet.model.objective import Reception
    from bpnet.model.problem import Problem
    from bpnet.node.batch import BatchRx, BatchTx
    from bpnet.node.inbox import Inbox
    from bpnet.node.plain import Rx, Tx
    from bpnet.node.protocol import Claims, Option, Protocol
    from bpnet.protocols.bp.exact import EXACT
    from bpnet.protocols.bp.first_order import FIRST_ORDER, FirstOrderRx, FirstOrderTx
    from bpnet.protocols.bp.gaussian import GAUSSIAN, GaussianRx, GaussianTx
    from bpnet.results.reading.run import Results
    from bpnet.results.reading.sweep import Sweep
    from bpnet.scenario.plugins import protocol
    from bpnet.study.solve import Solution

_HOMES = {
    "api": "gains run solve sweep",
    "channel.messages": "Message",
    "node.inbox": "Inbox",
    "errors": "BpnetError InputError RunError",
    "model.candidates": "lift",
    "model.objective": "Reception",
    "model.problem": "Problem",
    "protocols.bp.exact": "EXACT",
    "protocols.bp.first_order": "FIRST_ORDER FirstOrderRx FirstOrderTx",
    "protocols.bp.gaussian": "GAUSSIAN GaussianRx GaussianTx",
    "node.batch": "BatchRx BatchTx",
    "node.plain": "Rx Tx",
    "node.protocol": "Claims Option Protocol",
    "files.gains": "GainFormat read_gains",
    "cluster.session": "Session",
    "results.reading.run": "Results",
    "results.reading.sweep": "Sweep",
    "scenario.plugins": "protocol",
    "study.solve": "Solution",
}

__all__ = [
    "EXACT",
    "FIRST_ORDER",
    "GAUSSIAN",
    "BatchRx",
    "BatchTx",
    "BpnetError",
    "Claims",
    "FirstOrderRx",
    "FirstOrderTx",
    "GainFormat",
    "GaussianRx",
    "GaussianTx",
    "Inbox",
    "InputError",
    "Message",
    "Option",
    "Problem",
    "Protocol",
    "Reception",
    "Results",
    "RunError",
    "Rx",
    "Session",
    "Solution",
    "Sweep",
    "Tx",
    "gains",
    "lift",
    "protocol",
    "read_gains",
    "run",
    "solve",
    "sweep",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"bpnet.{home}"), name)
        raise AttributeError(f"module 'bpnet' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
