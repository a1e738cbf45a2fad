"""The queue, on several replicas in this process that take turns by chance and sometimes lose an actor."""

import random
from dataclasses import replace

import numpy as np
import pytest

from bpnet.emulator.batches import Failed, Progress, attempt
from bpnet.emulator.coordinator import Recorder, play
from bpnet.emulator.executor import LocalExecutor, Worker
from bpnet.emulator.host_group import HostLost, LocalHostGroup
from bpnet.emulator.work import Collector, SideTask, Work
from bpnet.emulator.work_queue import WorkQueue
from bpnet.scenario.loading import load_study

STUDY = load_study("femto-onoff", {"slots": 12}, ["reuse-1"])
TASK = STUDY.task(STUDY.schemes[0])


class Copies(LocalExecutor):
    def __init__(self, count, seed=0, deaths=0):
        super().__init__(1, 120)
        self.count, self.deaths, self.rng = count, deaths, random.Random(seed)
        self.streams, self.batches, self.fewest_busy = {}, [], []

    def cpus(self):
        return self.count

    def workers(self, work, all_drops):
        return [Worker(number, "here") for number in range(self.count)]

    def play(self, worker, work, batch):
        self.batches.append((worker.number, len(batch.drops)))
        self.streams[worker] = attempt(work.task, batch, LocalHostGroup(1), work.recorder)

    def compute(self, worker, side_task):
        self.streams[worker] = iter([Failed(HostLost("It died."))])

    def events(self):
        worker = self.rng.choice(sorted(self.streams))
        events = next(self.streams[worker])
        if self.deaths and self.rng.random() < 0.05:
            events, self.deaths = Failed(HostLost("It died.")), self.deaths - 1
        if not isinstance(events, Progress):
            del self.streams[worker]
        return [(worker, events)]


class Counting(Collector):
    drop_slots = 0

    def advance(self, drop_slots):
        self.drop_slots += drop_slots


@pytest.mark.parametrize("seed", range(6))
def test_every_drop_is_kept_once_whatever_the_order_and_the_deaths(seed):
    rng = random.Random(seed)
    tasks = [replace(TASK, world=replace(TASK.world, seed=k, slots=rng.choice([1, 12]))) for k in range(3)]
    works = [Work(task, [range(2, 9), range(20, 23)], Counting()) for task in tasks]
    WorkQueue(works, Copies(rng.randint(1, 5), seed, deaths=3), rng.choice([None, 2])).run()
    for work in works:
        whole = play(work.task, range(23), LocalHostGroup(1), Recorder()).rates.mean(axis=1)
        kept = np.concatenate([played.rates.mean(axis=1) for played in work.sink.records])
        assert np.array_equal(kept, whole[np.r_[2:9, 20:23]])
        assert work.sink.drop_slots == 10 * work.task.world.slots


def test_one_work_is_cut_among_the_replicas_but_many_stay_whole():
    for works, sizes in ((1, [10] * 4), (12, [40] * 4)):
        executor = Copies(4)
        WorkQueue([Work(TASK, [range(40)], Collector()) for _ in range(works)], executor).run()
        assert executor.batches[:4] == list(enumerate(sizes))


def test_what_follows_from_a_work_is_done_too_and_a_side_task_outlives_its_coordinator():
    second, results = Collector(), []

    class First(Collector):
        def done(self):
            return [Work(TASK, [range(3)], second), SideTask(lambda: 7, results.append)]

    WorkQueue([Work(TASK, [range(1)], First())], Copies(2)).run()
    assert (sum(len(played.drops) for played in second.records), results) == (3, [7])
