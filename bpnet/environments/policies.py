"""A trained policy as a protocol. Actors import this module, so it needs neither Gymnasium nor PettingZoo."""

from pathlib import Path

from bpnet.arguments import FUNCTION, PATH, checked, instance
from bpnet.node.protocol import Policy, Protocol
from bpnet.protocols.observer import OBSERVER
from bpnet.scenario.plugins import load_protocol


@checked(function=FUNCTION, protocol=PATH | instance(Protocol))
def policy(function: Policy, protocol: str | Path | Protocol | None = None) -> Protocol:
    """A protocol, called "policy", whose TXs decide with `function`. It serves `run` and `rank`.

    Args:
        function: It takes observations [B, D] as 32-bit floats, and gives [B] the indices of candidates.
            Each row is one TX in one drop, so a row's choice must depend on that row alone.
        protocol: The one that the environment was given, if any.
    """
    spec = str(protocol) if isinstance(protocol, Path) else protocol
    observing = OBSERVER if spec is None else load_protocol(spec)
    return observing.changed(name="policy", summary="A policy decides for each TX.", agent_policy=function)
