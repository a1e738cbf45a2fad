"""A send filter applies a protocol's `send_if`. It stands between a node and its host, and drops repeats.

The rule compares a frame's numbers with those of the last frame of that kind that the node really sent
to that addressee in this slot. Where the two do not compare, the frame goes without a question: it is
the first, it has another layout, or it has no numbers or some that are not finite.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpnet.model.arrays import Mask
from bpnet.node.batch import BatchLine, BatchNode, Payload
from bpnet.node.plain import PlainLine, PlainNode

SendIf = Callable[[Any, str, NDArray[Any], NDArray[Any]], ArrayLike]


class _SendFilter:
    def __init__(self, node: BatchNode | PlainNode, rule: SendIf) -> None:
        self._node, self._rule, self._slot = node, rule, -1
        self._last: dict[Hashable, dict[Hashable, tuple[NDArray[Any], Mask]]] = {}
        """By kind and addressee, and then by layout: the numbers last sent, and where there are any."""

    def _passing(self, kind: str, to: Hashable, payload: object, offered: Mask) -> Mask:
        """Which of the offered frames go. The payload's arrays start with the shape of `offered`."""
        if self._slot != self._node.slot:
            self._slot, self._last = self._node.slot, {}
        parts = [np.zeros((*offered.shape, 0))]
        layout = _flatten(payload, offered.shape, parts)
        new = np.concatenate(parts, axis=-1)
        layouts = self._last.setdefault((kind, to), {})
        old, known = layouts.get(layout) or (np.zeros_like(new), np.zeros_like(offered))
        finite = np.asarray(np.isfinite(new).all(axis=-1) & bool(new.size))
        new, asked, sent = np.where(finite[..., None], new, 0), offered & known & finite, offered
        if asked.any():
            sent = offered & (~asked | self._verdict(kind, new, old))
        for other, (numbers, held) in layouts.items():
            layouts[other] = numbers, held & ~sent
        layouts[layout] = np.where(sent[..., None], new, old), np.where(sent, finite, known)
        return sent

    def _verdict(self, kind: str, new: NDArray[Any], old: NDArray[Any]) -> Mask:
        with np.errstate(divide="ignore", invalid="ignore"):  # Frames that are not asked about hold zeros.
            verdict = np.asarray(self._rule(self._node, kind, new.copy(), old.copy()))
        # One answer for many frames may have mixed rows, unless it came without looking at them.
        if verdict.dtype != bool or verdict.shape not in ((), new.shape[:-1]):
            raise ValueError(
                f"send_if must give True or False for each frame, with shape {new.shape[:-1]}, but gave "
                f"{verdict.dtype} with shape {verdict.shape}. Reduce over axis=-1 alone."
            )
        return verdict


class BatchSendFilter(_SendFilter):
    def __init__(self, node: BatchNode, rule: SendIf, line: BatchLine) -> None:
        super().__init__(node, rule)
        self._line, self.show = line, line.show

    def broadcast(self, kind: str, payload: Payload, where: Mask | None) -> None:
        self._line.broadcast(kind, payload, self._filtered(kind, "all", payload, where))

    def unicast(self, kind: str, payload: Payload, where: Mask | None, partner: bool) -> None:
        passing = self._filtered(kind, "partner" if partner else "each", payload, where)
        self._line.unicast(kind, payload, passing, partner)

    def _filtered(self, kind: str, to: str, payload: Payload, where: Mask | None) -> Mask | None:
        lead = np.shape(self._node.neighbours if to == "each" else self._node.link)
        offered = np.ones(lead, bool) if where is None else where
        arrays = (offered, *(payload if isinstance(payload, tuple) else (payload,)))
        proper = all(isinstance(each, np.ndarray) and each.shape[: len(lead)] == lead for each in arrays)
        if not (proper and offered.dtype == bool and offered.shape == lead):
            return where  # The line says what is wrong with it.
        return self._passing(kind, to, payload, offered)


class PlainSendFilter(_SendFilter):
    def __init__(self, node: PlainNode, rule: SendIf, line: PlainLine) -> None:
        super().__init__(node, rule)
        self._line, self.show = line, line.show

    def send(self, kind: str, to: int | None, payload: object) -> None:
        if self._passing(kind, to, payload, np.array(True)):
            self._line.send(kind, to, payload)


def _flatten(payload: Any, lead: tuple[int, ...], parts: list[NDArray[Any]]) -> Hashable:
    """Add the payload's numbers to `parts`, each as [*lead, some], and give all else about it."""
    if is_dataclass(payload):
        payload = {each.name: getattr(payload, each.name) for each in fields(payload)}
    if isinstance(payload, Mapping):
        return tuple((key, _flatten(value, lead, parts)) for key, value in payload.items())
    if isinstance(payload, tuple | list):
        return tuple(_flatten(each, lead, parts) for each in payload)
    array = np.asarray(payload)
    if array.dtype.kind not in "biufc":
        return repr(payload)
    parts.append(array.reshape(*lead, -1))
    return array.shape
