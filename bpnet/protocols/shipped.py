"""The protocols that come with bpnet, by name."""

from bpnet.protocols.accord import ACCORD
from bpnet.protocols.baselines import REUSE_1, REUSE_3, SERVING_ONLY, SOFT_REUSE
from bpnet.protocols.bp.asynchronous import ASYNC_BP
from bpnet.protocols.bp.exact import EXACT
from bpnet.protocols.bp.first_order import FIRST_ORDER
from bpnet.protocols.bp.gaussian import GAUSSIAN
from bpnet.protocols.controller.nodes import CONTROLLER
from bpnet.protocols.glance.nodes import GLANCE
from bpnet.protocols.reference import REFERENCE_ALGORITHMS
from bpnet.protocols.reference.benefit import BENEFIT
from bpnet.protocols.rota.nodes import ROTA
from bpnet.protocols.wifi.co_sr import CO_SR
from bpnet.protocols.wifi.dcf import DCF

SHIPPED = {
    protocol.name: protocol
    for protocol in (
        REUSE_1,
        SERVING_ONLY,
        REUSE_3,
        SOFT_REUSE,
        EXACT,
        GAUSSIAN,
        FIRST_ORDER,
        *REFERENCE_ALGORITHMS,
        BENEFIT,
        ACCORD,
        GLANCE,
        ROTA,
        ASYNC_BP,
        CONTROLLER,
        DCF,
        CO_SR,
    )
}
