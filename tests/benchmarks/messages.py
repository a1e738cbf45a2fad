"""The gaussian scheme of femto-onoff, against the obvious design and against the floor."""

import tempfile
import time
from statistics import median

import msgpack

import bpnet
from tests.benchmarks.measuring import Row

LINKS, DROPS, SLOTS, ROUNDS = 5, 100, 100, 4
HALF_ROUNDS = 2 * ROUNDS * SLOTS
MESSAGES = HALF_ROUNDS * LINKS**2 * DROPS
FRAME = [1, 3, 4, 2, msgpack.ExtType(1, bytes(16))]
REPEATS = 3


class Empty:
    """An actor that does no mathematics."""

    def __init__(self):
        self.frame_batches = [msgpack.packb(FRAME) * DROPS] * LINKS

    def half_round(self, *frame_batches):
        return self.frame_batches

    def deliver(self, frame):
        return len(msgpack.unpackb(frame))

    def meet(self, listeners):
        self.listeners = listeners

    def speak(self):
        import ray

        ray.get([listener.deliver.remote(msgpack.packb(FRAME)) for listener in self.listeners])


def product(session):
    with tempfile.TemporaryDirectory() as out:
        results = bpnet.run("femto-onoff", schemes=["gaussian"], out=out, session=session, report=False)
    entry = results.summary["schemes"]["gaussian"]
    assert (entry["messages"]["unicasts"], entry["messages"]["bytes"]) == (
        MESSAGES,
        MESSAGES * len(msgpack.packb(FRAME)),
    )
    return entry["seconds"]


def obvious(ray, sides, half_rounds=200):
    """Messages a second when the coordinator starts each half-round, and senders call their listeners."""
    began = time.perf_counter()
    for half in range(half_rounds):
        ray.get([actor.speak.remote() for actor in sides[half % 2]])
    return half_rounds * LINKS**2 / (time.perf_counter() - began)


def bare_calls(ray, sides, half_rounds=200):
    """Calls a second with no senders at all: this process makes every call, a half-round's at once."""
    began = time.perf_counter()
    for half in range(half_rounds):
        ray.get(
            [actor.deliver.remote(msgpack.packb(FRAME)) for actor in sides[half % 2] for _ in range(LINKS)]
        )
    return half_rounds * LINKS**2 / (time.perf_counter() - began)


def empty_half_rounds(ray, sides):
    """One call an actor, one object for each listener by reference, and one wait a slot."""
    calls = [[actor.half_round.options(num_returns=LINKS) for actor in side] for side in sides]
    began = time.perf_counter()
    for _ in range(SLOTS):
        mail = [[]] * LINKS
        for half in range(2 * ROUNDS):
            mail = list(
                zip(
                    *(call.remote(*inbox) for call, inbox in zip(calls[half % 2], mail, strict=True)),
                    strict=True,
                )
            )
        ray.get([inbox[k] for k, inbox in enumerate(mail)])
    return time.perf_counter() - began


def packing():
    pack, unpack = msgpack.Packer().pack, msgpack.unpackb
    frame = [*FRAME[:4], [0.5, 0.25]]  # plain floats, which msgpack handles faster than extension values
    began = time.perf_counter()
    for _ in range(MESSAGES):
        unpack(pack(frame))
    return time.perf_counter() - began


def measure():
    with bpnet.Session("ray") as session:
        with tempfile.TemporaryDirectory() as out:
            bpnet.run("femto-onoff", set={"slots": 1}, out=out, session=session, report=False)
        import ray

        ray.cloudpickle.register_pickle_by_value(__import__(__name__, fromlist=["Empty"]))
        remote = ray.remote(num_cpus=0, enable_task_events=False)(Empty)
        sides = [[remote.remote() for _ in range(LINKS)] for _ in range(2)]
        ray.get([actor.meet.remote(sides[1 - k]) for k, side in enumerate(sides) for actor in side])
        obvious(ray, sides, half_rounds=10)
        # Taking turns spreads any drift of the machine over all of them.
        turns = [
            (
                product(session),
                *(each(ray, sides) for each in (obvious, bare_calls, empty_half_rounds)),
                packing(),
            )
            for _ in range(REPEATS)
        ]
    on_ray, one_call_each, bare, empty, packed = map(median, zip(*turns, strict=True))
    local = median(product(bpnet.Session("local")) for _ in range(REPEATS))
    yield Row("the product, on 10 Ray actors", on_ray, "s")
    yield Row("the product, on 10 Ray actors", MESSAGES / on_ray, "messages/s")
    yield Row("the product, in one process", local, "s")
    yield Row("the obvious design", one_call_each, "messages/s")
    yield Row("bare calls from one process", bare, "calls/s")
    yield Row("the floor: empty half-rounds", empty, "s")
    yield Row("the floor: packing and unpacking", packed, "s")
    yield Row("speed over the obvious design", MESSAGES / on_ray / one_call_each, "times", least=150)
    yield Row("speed over bare calls", MESSAGES / on_ray / bare, "times")
    yield Row("time over the floor", on_ray / (empty + packed), "times", most=2)
