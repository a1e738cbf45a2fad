"""A host as a Ray actor, and the little that it takes to reach it. Every import here slows its start.

Nobody waits for the result of a half-round, so one that failed or never ran could go unnoticed.
Calls are therefore numbered, and after a gap the actor fails every call until the next batch.
"""

import pickle
from typing import Any

import ray
from ray.exceptions import ObjectLostError

from bpnet.cluster.channels import ChannelCall, Channels
from bpnet.cluster.launch import Actor, ActorSettings
from bpnet.emulator.failures import explain
from bpnet.emulator.host_group import FirstCall, HostLost, HostRunner, LastCall
from bpnet.errors import RunError
from bpnet.usercode import actor_files
from bpnet.usercode.opening import Refused

INLINE_BYTES = 100 * 1024
"""Ray returns a smaller object through the process that made the call."""


class BpnetHost(Actor):
    def __init__(self, settings: ActorSettings) -> None:
        super().__init__(settings)
        self._runner = HostRunner(keeps_output=True)
        self._channels = Channels(self._runner)
        self._turn = self._relayed_bytes = 0
        self._error: RunError | None = None

    def call(self, packed: bytes, *frames: Any) -> Any:
        """The turn and the call come in one pickle: Ray takes far longer over separate arguments."""
        try:
            turn, call, direct = pickle.loads(packed)
            if isinstance(call, FirstCall):
                self._turn, self._relayed_bytes, self._error = turn, 0, None
                self._channels.close()
            if turn != self._turn:
                raise self._error or HostLost("A call to an actor was lost.")
            if isinstance(call, ChannelCall):
                result = getattr(self._channels, call.name)(*call.args)
            else:
                result = self._runner.run(call, _fetched(frames) if direct else frames)
            if isinstance(call, LastCall):
                actor_files.check()
            if call.name == "step":
                result = self._posted(result, direct)
            elif call.name == "serve":  # The calls came through the coordinator, and the actions go that way.
                self._relayed_bytes += sum(len(p) for p in (call.args[-1], result) if isinstance(p, bytes))
            self._turn += 1
            return (result, self._relayed_bytes) if isinstance(call, LastCall) else result
        except RunError as error:
            self._error = error
        except Refused as refused:
            self._error = refused.args[0]
        except ObjectLostError:
            self._error = HostLost("An actor died, and its frames with it.")
        except BaseException as error:
            self._error = RunError(f"An actor could not go on:\n{explain(error)}")
        self._channels.close()
        raise self._error

    def _posted(self, frames: list[Any], direct: bool) -> Any:
        if direct:
            frames = [ray.put(each) if each and isinstance(each, bytes) else each for each in frames]
        self._relayed_bytes += sum(len(p) for p in frames if isinstance(p, bytes) and len(p) < INLINE_BYTES)
        return frames if len(frames) > 1 else frames[0]


def opened(shipment: Any) -> Any:
    try:
        return shipment.open()
    except HostLost:
        raise
    except Exception as error:
        raise RunError(f"An actor could not load the protocol or problem:\n{explain(error)}") from None


def _fetched(frames: tuple[Any, ...]) -> list[Any]:
    """Fetch them all at once, so that frame batches from other machines travel side by side."""
    stored = iter(ray.get([each for each in frames if isinstance(each, ray.ObjectRef)]))
    return [next(stored) if isinstance(each, ray.ObjectRef) else each for each in frames]
