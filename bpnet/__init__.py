"""Emulate belief-propagation interference coordination on Ray actors, and count every message.

What `__all__` lists is the public API, described in `docs/python.md`. Names are imported when they
are first used, so that actors and `bpnet --help` start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

import_module("bpnet.usercode.opening")  # A plug-in may open its data files on the next line.

if TYPE_CHECKING:
    from bpnet.api import (
        check as check,
        complexity as complexity,
        gains as gains,
        parallel_env as parallel_env,
        rank as rank,
        run as run,
        solve as solve,
        sweep as sweep,
        tune as tune,
        vector_env as vector_env,
    )
    from bpnet.channel.messages import Message as Message
    from bpnet.cluster.session import Session as Session
    from bpnet.environments.policies import policy as policy
    from bpnet.errors import BpnetError as BpnetError, InputError as InputError, RunError as RunError
    from bpnet.files.gains import GainFormat as GainFormat, read_gains as read_gains
    from bpnet.model.candidates import lift as lift
    from bpnet.model.objective import Reception as Reception
    from bpnet.model.problem import Problem as Problem
    from bpnet.node.batch import BatchRx as BatchRx, BatchTx as BatchTx
    from bpnet.node.events import Controller as Controller, EventRx as EventRx, EventTx as EventTx
    from bpnet.node.inbox import Inbox as Inbox
    from bpnet.node.plain import Rx as Rx, Tx as Tx
    from bpnet.node.protocol import Claims as Claims, Option as Option, Protocol as Protocol
    from bpnet.protocols.bp.exact import EXACT as EXACT
    from bpnet.protocols.bp.first_order import (
        FIRST_ORDER as FIRST_ORDER,
        FirstOrderRx as FirstOrderRx,
        FirstOrderTx as FirstOrderTx,
    )
    from bpnet.protocols.bp.gaussian import (
        GAUSSIAN as GAUSSIAN,
        GaussianRx as GaussianRx,
        GaussianTx as GaussianTx,
    )
    from bpnet.results.reading.ranking import Ranking as Ranking
    from bpnet.results.reading.run import Results as Results
    from bpnet.results.reading.sweep import Sweep as Sweep
    from bpnet.scenario.plugins import protocol as protocol
    from bpnet.study.solve import Solution as Solution

_HOMES = {
    "api": "check complexity gains parallel_env rank run solve sweep tune vector_env",
    "environments.policies": "policy",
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
    "node.events": "Controller EventRx EventTx",
    "node.plain": "Rx Tx",
    "node.protocol": "Claims Option Protocol",
    "files.gains": "GainFormat read_gains",
    "cluster.session": "Session",
    "results.reading.ranking": "Ranking",
    "results.reading.run": "Results",
    "results.reading.sweep": "Sweep",
    "scenario.plugins": "protocol",
    "study.solve": "Solution",
}

if not TYPE_CHECKING:
    __all__ = sorted(" ".join(_HOMES.values()).split())

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"bpnet.{home}"), name)
        raise AttributeError(f"module 'bpnet' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
