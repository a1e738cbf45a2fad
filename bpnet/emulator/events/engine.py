"""For event-driven nodes, the coordinator opens each slot, and passes calls between the hosts unread."""

import sys

import numpy as np

from bpnet.channel.addresses import CONTROLLER
from bpnet.emulator.engine import Engine, SlotRecord
from bpnet.emulator.events.host import EventHost
from bpnet.emulator.events.nature import SlotStart
from bpnet.emulator.failures import Failure, NodeError
from bpnet.emulator.host_group import HostCall, HostGroup
from bpnet.emulator.placement import place
from bpnet.emulator.scheme import Job
from bpnet.model.arrays import Mask
from bpnet.model.links import Outcome
from bpnet.radio.world import Episode


class EventEngine(Engine):
    def __init__(self, job: Job, episode: Episode, group: HostGroup) -> None:
        super().__init__(job, episode, group)
        ends = 2 * episode.links
        placement = place(len(job.drops), episode.links, episode.positions, min(group.size, ends))
        if job.scheme.nodes(episode.links) > ends:
            # The controller shares the first host, unless every node has a host of its own.
            placement[CONTROLLER] = np.full(len(job.drops), ends * (group.size > ends))
        job.refuse_if_unfit(max(group.begin(EventHost, job, placement)), job.world.slots)

    def play(self, slot: int, traced: Mask | None, watched: Mask | None) -> tuple[SlotRecord, Outcome]:
        group, start = self._group, self._slot_start(slot, traced)
        (answer,) = group.get([group.send(0, HostCall(EventHost.play, start))])
        while isinstance(answer, dict):
            served = [
                group.send(host, HostCall(EventHost.serve, slot, start.feedback, calls))
                for host, calls in answer.items()
            ]
            (answer,) = group.get([group.send(0, HostCall(EventHost.resume), served)])
        sys.stderr.write(answer.printed)
        if isinstance(answer, Failure):
            raise NodeError(answer)
        absent = self._job.world.absent(slot)
        present = self._episode.links - (0 if absent is None else int(absent.sum()))
        self.spent.data_share[:, slot] = 1 - answer.frame_share.sum(axis=1) / max(present, 1)
        return SlotRecord(answer.choices, events=answer.events), answer.outcome

    def _slot_start(self, slot: int, traced: Mask | None) -> SlotStart:
        episode, queues = self._episode, self._episode.queues
        shape = episode.users.cell.shape
        sendable = queues.sendable if queues else np.full(shape, np.inf)
        refilled = episode.users.sum_by_link(queues.refilled.astype(float) if queues else np.zeros(shape)) > 0
        return SlotStart(slot, episode.feedback().packed(), episode.idle, sendable, refilled, traced)
