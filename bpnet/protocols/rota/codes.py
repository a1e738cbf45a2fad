"""Air time is dear, so `rota` packs its numbers into bytes itself, whatever the channel's precision."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpnet.model.arrays import Floats, Ints

_LOWEST_DB, _STEP_DB = -25.0, 0.5
_TOP_NIBBLE = 15
_SCALES = 3


def to_bytes(values: Floats) -> Ints:
    """The byte 0 stands for 0, and the others for steps from -24.5 dB to 102.5 dB."""
    steps = (10 * np.log10(np.where(values > 0, values, 1.0)) - _LOWEST_DB) / _STEP_DB
    return np.rint(steps).clip(1, 255).astype(np.int64) * (values > 0)


def from_bytes(codes: Ints) -> Floats:
    return 10 ** ((_LOWEST_DB + _STEP_DB * codes) / 10) * (codes > 0)


class Report(NamedTuple):
    """What an RX says outside a small group. The leading axes of all arrays are the same."""

    weight: Floats
    """The sum of its users' weights."""
    rate: Floats
    """Its planned mean rate, in bit/s/Hz."""
    pause: Ints
    """The coordinations until it may speak again, up to 255."""
    rivals: Ints
    """[..., M] the links of its worst interferers, modulo 65,536."""
    worths: Floats
    """[..., 1 + M, K] what it gains from its own TX in each phase, and loses to each rival, in bit/s/Hz."""

    @staticmethod
    def length(rivals: int, phases: int) -> int:
        """Give the bytes of one."""
        return _SCALES + 1 + 2 * rivals + ((1 + rivals) * phases + 1) // 2

    def packed(self) -> NDArray[np.uint8]:
        """Give [B, bytes]. A worth takes four bits, which hold the root of its share of the largest."""
        worths = self.worths.reshape(len(self.worths), -1).clip(0)
        scales = to_bytes(np.column_stack([self.weight, self.rate, worths.max(axis=1)]))
        shares = worths / from_bytes(np.maximum(scales[:, 2:], 1))
        nibbles = np.rint(_TOP_NIBBLE * np.sqrt(shares.clip(0, 1))).astype(np.int64)
        nibbles = np.pad(nibbles, ((0, 0), (0, nibbles.shape[1] % 2)))
        names, pairs = np.divmod(self.rivals % 2**16, 256), 16 * nibbles[:, ::2] + nibbles[:, 1::2]
        return np.column_stack([scales, self.pause.clip(1, 255), *names, pairs]).astype(np.uint8)

    @staticmethod
    def unpacked(frames: NDArray[Any], rivals: int, phases: int) -> "Report":
        """Read [frames, bytes]."""
        scales, pause, high, low, pairs = np.split(frames, np.cumsum([_SCALES, 1, rivals, rivals]), axis=1)
        weight, rate, top = from_bytes(scales).T
        nibbles = np.stack(np.divmod(pairs, 16), axis=2).reshape(len(frames), -1)[:, : (1 + rivals) * phases]
        worths = top[:, None] * (nibbles / _TOP_NIBBLE) ** 2
        return Report(weight, rate, pause[:, 0], 256 * high + low, worths.reshape(len(frames), -1, phases))
