"""The field's other algorithms, as protocols. `docs/protocols.md` gives their rules and sources."""

from bpnet.protocols.reference.fplinq import FPLINQ
from bpnet.protocols.reference.gibbs import GIBBS
from bpnet.protocols.reference.pricing import PRICING
from bpnet.protocols.reference.yielding import FLASHLINQ, ITLINQ

REFERENCE_ALGORITHMS = (FPLINQ, FLASHLINQ, ITLINQ, PRICING, GIBBS)
