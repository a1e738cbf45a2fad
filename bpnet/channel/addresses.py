"""An event-driven node has an address, such as ("tx", 3). On the wire that is one number."""

from typing import Literal

from bpnet.channel.ledger import ROLES, Role

CONTROLLER: Literal["controller"] = "controller"
Address = tuple[Role, int] | Literal["controller"]


def address_of(number: int, links: int) -> Address:
    """A TX has twice its link, its RX the next number, and the controller the last."""
    return CONTROLLER if number == 2 * links else (ROLES[number % 2], number // 2)


def number_of(address: Address, links: int) -> int:
    """The link may be a narrow numpy integer from a payload, which would overflow if it were doubled."""
    return 2 * links if isinstance(address, str) else 2 * int(address[1]) + ROLES.index(address[0])


def role_of(address: Address) -> str:
    return address if isinstance(address, str) else address[0]


def name_of(address: Address) -> str:
    return address if isinstance(address, str) else f"{address[0].upper()} {address[1]}"
