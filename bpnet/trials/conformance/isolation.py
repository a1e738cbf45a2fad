"""Hosts in one process that share no module of the user's, as Ray's actors share none."""

import pickle
from typing import cast

from bpnet.cluster.shipping import Shipment
from bpnet.emulator.failures import explain
from bpnet.emulator.host_group import Answer, Future, HostCall, Inbound, LocalHostGroup
from bpnet.emulator.placement import Placement
from bpnet.emulator.scheme import Job
from bpnet.errors import InputError
from bpnet.usercode.importing import Copy


class IsolatedHostGroup(LocalHostGroup):
    def ship(self, job: Job, placement: Placement) -> Inbound:
        shipment = Shipment.of(job)
        self._copies = [Copy(shipment.sources) for _ in self.hosts]
        return cast(Inbound, [lambda: (_loaded(shipment.pickled), placement)])

    def send(self, host: int, call: HostCall[Answer], inbound: Inbound = ()) -> Future[Answer]:
        with self._copies[host].in_use():
            return super().send(host, call, inbound)


def _loaded(pickled: bytes) -> Job:
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise InputError(f"An actor could not load the protocol:\n{explain(error)}") from error
