"""A transmission is a frame or a burst on the air. Those of a slot add up to its figures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bpnet.channel.air import Air
from bpnet.emulator.events.actions import Send, Transmit
from bpnet.emulator.events.agenda import nanoseconds
from bpnet.emulator.events.drop import Stamp
from bpnet.emulator.events.mail import Posted
from bpnet.model.arrays import Floats, Ints, Mask


def frame_ns(air: Air, frame: bytes) -> int:
    return max(nanoseconds(air.preamble_us + 8 * (len(frame) + air.header_bytes) / air.control_mbps), 1)


class Reach(NamedTuple):
    """The gains among a drop's nodes in one slot. Each node's entries lie from its `first` to the next's."""

    first: list[int]
    listeners: Ints
    gains: Floats

    def heard_w(self, sender: int, power_w: float) -> Floats:
        """Give [nodes] what each node receives of the sender."""
        heard_w, own = np.zeros(len(self.first) - 1), slice(self.first[sender], self.first[sender + 1])
        heard_w[self.listeners[own]] = power_w * self.gains[own]
        return heard_w


@dataclass(eq=False, slots=True)
class Transmission:
    """That of an absent link takes its time, but has no power and is counted nowhere."""

    sender: int
    action: Send | Transmit
    start_ns: int
    end_ns: int
    power_w: float
    heard_w: Floats
    """[nodes] in the present slot."""
    is_counted: bool


@dataclass(eq=False, slots=True)
class FrameOnAir:
    posted: Posted
    weak: Mask
    """[listeners] where it would have failed by itself at some time, and `failed` where it did fail."""
    failed: Mask


@dataclass(eq=False, slots=True)
class BurstOnAir:
    stamp: Stamp | None
    offset_bits: float
    """The burst has delivered this, plus all that its link has delivered in the present slot."""


class AirUse(NamedTuple):
    """[links] each, over one slot."""

    choices: Ints
    """The candidate that was sent for longest, or 0."""
    interference_w: Floats
    """The mean at the RX, from all nodes but its own TX."""
    power_w: Floats
    """The mean of the TX's bursts."""
    frame_share: Floats
    """The share of the time in which either node sent a frame."""


def air_use(transmissions: list[Transmission], links: int, start_ns: int, end_ns: int) -> AirUse:
    """Add up the parts of these transmissions that lie in one slot."""
    use = AirUse(np.zeros(links, np.int64), *np.zeros((3, links)))
    sent_ns: dict[tuple[int, int], int] = {}
    framed_until_ns = [start_ns] * links
    for each in sorted(transmissions, key=lambda each: each.start_ns):
        link, until_ns = each.sender // 2, min(each.end_ns, end_ns)
        duration_ns = until_ns - max(each.start_ns, start_ns)
        energy = each.heard_w[1::2] * duration_ns
        energy[link] = 0.0
        use.interference_w[:] += energy
        if isinstance(each.action, Transmit):
            use.power_w[link] += each.power_w * duration_ns
            key = link, each.action.candidate
            sent_ns[key] = sent_ns.get(key, 0) + duration_ns
        elif until_ns > framed_until_ns[link]:
            use.frame_share[link] += until_ns - max(each.start_ns, framed_until_ns[link])
            framed_until_ns[link] = until_ns
    # The longest is written last, and of two that tie, the lower candidate.
    for link, candidate in sorted(filter(sent_ns.get, sent_ns), key=lambda key: (sent_ns[key], -key[1])):
        use.choices[link] = candidate
    for total in use[1:]:
        total /= end_ns - start_ns
    return use
