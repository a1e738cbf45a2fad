"""A coordinator's host actors: starting, replacing and ending them. They die with it."""

from typing import Any

import ray
from ray.exceptions import RayError

from bpnet.cluster.host_actor import BpnetHost
from bpnet.cluster.launch import START_SECONDS, ActorSettings, failed_start, late, on, remote
from bpnet.deadline import POLL_SECONDS, wait_until
from bpnet.emulator.host_group import ProcessInfo

_ANSWER_SECONDS = 20
_HOST = remote(enable_task_events=False)(BpnetHost)


def responds(machine: str) -> bool:
    """Whether a machine still runs tasks. Ray itself may take a minute to miss a silent one."""
    if machine == ray.get_runtime_context().get_node_id():
        return True
    task = remote(num_cpus=0, max_retries=0, scheduling_strategy=on(machine))(lambda: True)
    return _answers(task.remote())


def _answers(call: Any) -> bool:
    try:
        return wait_until(lambda: ray.wait([call], timeout=POLL_SECONDS)[0], _ANSWER_SECONDS) and bool(
            ray.get(call)
        )
    except RayError:
        return False


class ActorPool:
    def __init__(self, settings: ActorSettings) -> None:
        self.actors: list[Any] = []
        self.process_info: list[ProcessInfo] = []
        self.in_doubt = False
        """Some may be dead, or still at work on a batch that failed."""
        self._settings = settings

    def arrange(self, machines: tuple[str, ...]) -> None:
        """Have a ready actor on each of these machines, and no others. Raises HostLost."""
        for place, found in enumerate(self.process_info):
            if (found.machine,) != machines[place : place + 1]:
                self.dismiss(place)
        missing = len(machines) - len(self.actors)
        self.actors = (self.actors + [None] * missing)[: len(machines)]
        self.process_info = (self.process_info + [ProcessInfo(0, "")] * missing)[: len(machines)]
        if self.in_doubt:
            self._dismiss_the_silent()
        starting = {}
        for place, machine in enumerate(machines):
            if self.actors[place] is None:
                self.actors[place] = self._settings.start(_HOST, machine)
                starting[self.actors[place].process_info.remote()] = place
        self._await(starting)

    def dismiss(self, place: int) -> None:
        actor, self.actors[place] = self.actors[place], None
        if actor is not None:
            ray.kill(actor)

    def _dismiss_the_silent(self) -> None:
        asked = {actor.process_info.remote(): k for k, actor in enumerate(self.actors) if actor is not None}
        wait_until(
            lambda: not ray.wait(list(asked), num_returns=len(asked), timeout=POLL_SECONDS)[1],
            _ANSWER_SECONDS,
        )
        for answer, place in asked.items():
            try:
                ray.get(answer, timeout=0)
            except RayError:
                self.dismiss(place)
        self.in_doubt = False

    def _await(self, starting: dict[Any, int]) -> None:
        try:
            while starting:
                if not wait_until(lambda: ray.wait(list(starting), timeout=POLL_SECONDS)[0], START_SECONDS):
                    raise late(len(starting))
                (answer,), _ = ray.wait(list(starting))
                self.process_info[starting[answer]] = ray.get(answer)
                del starting[answer]
        except RayError as error:
            raise failed_start(error) from None
        finally:
            for place in starting.values():
                self.dismiss(place)
