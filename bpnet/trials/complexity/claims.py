"""Reading a protocol's claims, such as "C N"."""

import re
from typing import Literal, NamedTuple

from bpnet.channel.ledger import ROLES, Role
from bpnet.errors import InputError, shown
from bpnet.node.protocol import Claims, Protocol

Cost = Literal["communication", "computation"]
COSTS: tuple[Cost, Cost] = ("communication", "computation")

_FACTOR = re.compile(r"[\s*]*(?:(C\^N)|([CN])(?:\^(\d(?:\.\d+)?))?(?![\d.]))")
_EXAMPLE = 'claims=bpnet.Claims(tx_communication="1", rx_computation="C N")'


class Claim(NamedTuple):
    """A cost of at most N^neighbours C^candidates, times C^N if it is exponential."""

    text: str
    neighbours: float
    candidates: float
    exponential: bool

    def names(self, symbol: str) -> bool:
        return self.exponential or self.power(symbol) > 0

    def power(self, symbol: str) -> float:
        return self.candidates if symbol == "C" else self.neighbours


def parse_claim(text: object) -> Claim | None:
    """None if the text is no claim. It may be wrapped in O(...)."""
    if not isinstance(text, str):
        return None
    product = re.sub(r"^O\((.*)\)$", r"\1", text.strip()).strip()
    factors = _FACTOR.findall(product)
    exponentials = sum(bool(exponential) for exponential, _, _ in factors)
    if product != "1" and (not factors or _FACTOR.sub("", product) or exponentials > 1):
        return None
    n, c = (sum(float(power or 1) for _, found, power in factors if found == symbol) for symbol in "NC")
    return Claim(product, n, c, bool(exponentials))


def claims_of(protocol: Protocol) -> dict[tuple[Role, Cost], Claim]:
    """The cells for which the protocol claims something: at least one."""
    if not isinstance(protocol.claims, Claims):
        raise InputError(f"The claims of '{protocol.name}' must be a bpnet.Claims, as in {_EXAMPLE}.")
    claims = {}
    for cost in COSTS:
        for role in ROLES:
            text = getattr(protocol.claims, f"{role}_{cost}")
            if claim := parse_claim(text):
                claims[role, cost] = claim
            elif text is not None:
                raise InputError(
                    f"'{protocol.name}' claims {role}_{cost}={shown(text)}, which is no claim. Write "
                    '"1", or a product of the neighbours N and the candidates C, such as "C N" or "C^N".'
                )
    if not claims:
        raise InputError(
            f"'{protocol.name}' makes no claims, so there is nothing to judge. Give its Protocol some, in "
            f"the neighbours N and the candidates C: {_EXAMPLE}."
        )
    return claims
