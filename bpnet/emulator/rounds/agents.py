"""A TX is an agent if a policy decides for it, from the vector that its `observe` returns."""

from inspect import isabstract
from typing import Any

import numpy as np

from bpnet.emulator.failures import BadDecision, BrokenRule
from bpnet.emulator.rounds.stepper import Stepper
from bpnet.errors import shown
from bpnet.model.arrays import Ints
from bpnet.node.batch import BatchNode, Known
from bpnet.node.protocol import Observations, Policy
from bpnet.node.view import frozen

_NO_ACTION = -1
_LARGEST = float(np.finfo(np.float32).max)


def whole_numbers(given: Any, shape: tuple[int, ...]) -> Ints | None:
    """Give the actions as an array, or None unless they are whole numbers of that shape."""
    try:
        actions = np.asarray(given)
    except ValueError:  # Its rows differ in length.
        return None
    return actions.astype(np.int64) if actions.shape == shape and actions.dtype.kind in "iub" else None


def _as_agent(tx: type) -> type:
    """An agent's TX can read its `last_action`, and may leave `decide` out, as that is never called."""
    added: dict[str, object] = {"decide": None} if isabstract(tx) else {}
    if not hasattr(tx, "last_action"):
        added["last_action"] = Known(_last_action)
    return type(tx.__name__, (tx,), added)


def _last_action(node: Any) -> Ints | int:
    actions = node._view.site.last_action
    return actions if isinstance(node, BatchNode) else int(actions[node._row])


class Agents:
    """The TXs of one host. The policy gets one call for all of them, whichever form their nodes have."""

    observations: Observations
    """[nodes, D] those of the latest decision."""

    def __init__(self, stepper: Stepper, policy: Policy) -> None:
        self._stepper, self._policy, self.rows = stepper, policy, stepper.ports.rows
        self._counts = stepper.groups[0].site.links.counts[self.rows % stepper.ports.links]
        self._size = 0
        stepper.node_class = _as_agent(stepper.node_class)
        self.acted(np.full(len(self.rows), _NO_ACTION))

    def decide(self, rounds: int) -> Ints:
        """Give [nodes, 1] the policy's choices, as slot patterns."""
        self.observations = np.concatenate([self._checked(*each) for each in self._stepper.observe(rounds)])
        self._stepper.active = slice(0, len(self.rows))
        actions = self._checked_actions(self._policy(self.observations))
        self.acted(actions)
        return actions[:, None]

    def acted(self, actions: Ints) -> None:
        """Tell the TXs [nodes] what was chosen for them."""
        for group in self._stepper.groups:
            group.site.last_action = frozen(actions[group.nodes])

    def _checked(self, given: Any, lead: tuple[int, ...]) -> Observations:
        """Give [nodes, D] from what one call of `observe` returned."""
        try:
            values = np.asarray(given)
        except ValueError:
            raise self._broken("parts of different shapes. Join them into one array.") from None
        if values.dtype.kind not in "fiub" or not values.ndim or values.shape[:-1] != lead or not values.size:
            found = f"{values.dtype} of shape {values.shape}" if values.ndim else shown(given)
            wanted = f"an array [{lead[0]}, D] with a row for each node" if lead else "a vector"
            raise self._broken(f"{found}. It must return real numbers, as {wanted}.")
        size = values.shape[-1]
        self._size = self._size or size
        if size != self._size:
            raise self._broken(
                f"{size} number(s) for this TX, and {self._size} before. Observations must keep one size, "
                "whatever a TX's neighbours are and whatever it has heard. Fill up with zeros."
            )
        if not (usable := np.abs(values.astype(float)) <= _LARGEST).all():
            raise self._broken(
                f"{values[~usable][0]} as entry {np.nonzero(~usable)[-1][0]}. "
                "Every entry must be finite as a 32-bit float, so clip it."
            )
        return values.astype(np.float32).reshape(-1, size)

    def _broken(self, returned: str) -> BrokenRule:
        tx = self._stepper.node_class
        return BrokenRule(f"{tx.__name__}.observe returned {returned}", tx.observe)

    def _checked_actions(self, given: Any) -> Ints:
        if (actions := whole_numbers(given, self.rows.shape)) is None:
            raise BadDecision(
                f"The policy returned {shown(given, 80)}. It must return {len(self.rows)} whole number(s): "
                "the index of a candidate for each row of its observations.",
                self._policy,
            )
        if (wrong := (actions < 0) | (actions >= self._counts)).any():
            node = int(wrong.argmax())
            self._stepper.active = slice(node, node + 1)
            raise BadDecision(
                f"The policy chose {actions[node]}, but this TX has the candidates 0 to "
                f"{self._counts[node] - 1}.",
                self._policy,
            )
        return actions
