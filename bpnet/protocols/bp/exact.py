"""Standard belief propagation: each RX enumerates the joint choices of its neighbours."""

import numpy as np

from bpnet.model.arrays import Floats
from bpnet.model.search import joint_sums
from bpnet.node.inbox import Inbox
from bpnet.node.protocol import Claims, Option, Protocol, Size
from bpnet.protocols.bp.beliefs import DAMPING, BeliefRx, BeliefTx, soft_maximum

_MOST_CELL_WORK = 2**21
"""Past this, one coordination of a network of cells takes seconds, and a study takes hours or days."""


class ExactTx(BeliefTx):
    def speak(self, scores: Floats) -> None:
        self.unicast("cavity", self.cavities())


class ExactRx(BeliefRx):
    """Holds `cavities` [B, N, C]: the last from each TX, and `joint_utility` [B, joint choices]."""

    def start(self) -> None:
        super().start()
        self.cavities = self.uniform_tables()
        rows, _, _, entries = self.effects.shape
        interference = joint_sums(list(self.effects.swapaxes(0, 1)[1:]), rows, entries)
        self.joint_utility = self.utility(interference).reshape(rows, -1)

    def step(self, inbox: Inbox) -> None:
        """To TX j: (1/u) log E[exp(u f) | c_j], the others drawn from their cavities."""
        inbox.read("cavity", self.cavities)
        own, u = self.candidates.shape[1], self.options.u
        cavities = [self.cavities[:, 0, :own], *self.cavities.swapaxes(0, 1)[1:]]
        tables = np.empty_like(self.cavities)
        rest: Floats = self.joint_utility
        for j, cavity in enumerate(cavities):
            # `rest` has the neighbours before j summed out, so all the tables cost little more than one.
            rows, count = cavity.shape
            rest = rest.reshape(rows, count, -1)
            table: Floats = rest
            for later in cavities[j + 1 :]:
                table = soft_maximum(
                    table.reshape(rows, count, later.shape[1], -1) + later[:, None, :, None], u, 2
                )
            tables[:, j, :count] = table[:, :, 0]
            tables[:, j, count:] = table[:, -1]
            rest = soft_maximum(rest + cavity[:, :, None], u, 1)
        self.send_tables(tables, np.ones(self.neighbours.shape, bool))


def _work(size: Size) -> float:
    return size.candidates**size.neighbours * (size.z_entries if size.users else 1)


def _unless_few_cells(size: Size) -> str | None:
    if size.users is None or _work(size) <= _MOST_CELL_WORK:
        return None
    return (
        f"a cell with {size.neighbours} neighbours is too large, as it would schedule its users for each of "
        f"{size.candidates}^{size.neighbours} joint choices. Use 'gaussian', 'first-order' or 'benefit', or "
        "set network.edges_below_noise_db so that cells have fewer neighbours."
    )


EXACT = Protocol(
    ExactTx,
    ExactRx,
    name="exact",
    summary="Standard belief propagation. Its work is exponential in the neighbours.",
    kinds=("cavity", "table"),
    options={"u": Option(5.0, "Inverse temperature; inf gives max-sum.", least=1e-6), "damping": DAMPING},
    claims=Claims(tx_communication="C N", rx_communication="C N", tx_computation="C N", rx_computation="C^N"),
    work=_work,
    unfit=_unless_few_cells,
)
