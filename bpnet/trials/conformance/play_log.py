"""A case is played with a log of all that the nodes do, so that two plays can be compared."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from bpnet.channel.addresses import name_of
from bpnet.channel.frames import Codec
from bpnet.channel.ledger import OTHER, ROLES
from bpnet.channel.traced_events import TracedBurst, TracedEvent, TracedSending, TracedValues
from bpnet.cluster.shipping import Shipment, unpickle
from bpnet.emulator.coordinator import Recorder, play
from bpnet.emulator.decisions import NO_ENTRY
from bpnet.emulator.engine import SlotRecord
from bpnet.emulator.failures import explain
from bpnet.emulator.host_group import Answer, Future, HostCall, Inbound, LocalHostGroup
from bpnet.emulator.placement import Placement
from bpnet.emulator.scheme import Job, Task
from bpnet.errors import InputError
from bpnet.model.arrays import Floats, Mask
from bpnet.radio.world import Episode
from bpnet.usercode.importing import Copy

_ROUNDING = 1e-7
"""Payloads may differ by this share of their largest number: numpy rounds by the shape of an array."""


class Act(NamedTuple):
    """An act is a frame that was sent or a decision that was made. Acts sort in the order of time."""

    drop: int
    slot: int
    when: float
    """The round, or for an event-driven node the microseconds."""
    role: int
    link: int
    what: str
    nth: int = 0

    def __str__(self) -> str:
        moment = f", round {self.when}" if isinstance(self.when, int) else f", at {self.when:,} us"
        who = f"{ROLES[self.role].upper()} {self.link}" if self.role < len(ROLES) else "The controller"
        return (
            f"{who}'s {self.what} in drop {self.drop}, slot {self.slot}{moment * (self.what != 'decision')}"
        )


class PlayLog(Recorder):
    def __init__(self, task: Task, batches: Iterable[range], group: LocalHostGroup) -> None:
        """Play the task. A node that fails raises NodeError."""
        assert task.scheme.protocol
        self._codec = Codec(task.scheme.protocol.kinds, len(task.world.links), task.conditions.precision_bits)
        self._rounds, self._is_event_driven = task.scheme.rounds, task.scheme.is_event_driven
        self.acts: dict[Act, object] = {}
        """Each payload and each choice."""
        self._times_seen: Counter[Act] = Counter()
        self.nans: list[Act] = []
        """Shown values that held NaN."""
        # A NaN is caught where numpy makes it, because argmax would hide it in a valid decision.
        with np.errstate(invalid="raise"):
            for drops in batches:
                play(task, drops, group, self)

    def wants(self, episode: Episode, slot: int) -> tuple[Mask, Mask]:
        everyone = np.ones(episode.rows, bool)
        return everyone, everyone

    def saw(self, episode: Episode, slot: int, decided: SlotRecord, rates: Floats) -> None:
        def place(row: int) -> tuple[int, int]:
            return episode.drops[row // episode.links], row % episode.links

        for traced in decided.traced:
            message = self._codec.decode(traced.frame)
            to = "broadcast" if message.to is None else f"to {OTHER[traced.role].upper()} {message.to}"
            when = (traced.drop, slot, traced.round)
            act = Act(*when, ROLES.index(traced.role), traced.sender, f"'{message.kind}' {to}")
            self.acts[act._replace(nth=self._times_seen[act])] = message.payload
            self._times_seen[act] += 1
        for event in decided.events:
            act, content = self._act_of(event, episode.links)
            self.acts[act._replace(nth=self._times_seen[act])] = content
            self._times_seen[act] += 1
        patterns = decided.choices[:, None] if self._is_event_driven else decided.patterns
        for row, pattern in enumerate([] if patterns is None else patterns):
            drop, link = place(row)
            played = pattern[pattern != NO_ENTRY]
            self.acts[Act(drop, slot, math.inf, 0, link, "decision")] = (
                played if len(played) > 1 else int(played[0])
            )
        for shown in decided.shown:
            for row in shown.rows[np.isnan(shown.values).reshape(len(shown.rows), -1).any(axis=1)].tolist():
                drop, link = place(row)
                round = min(shown.round, self._rounds)
                self.nans.append(
                    Act(drop, slot, round, ROLES.index(shown.role), link, f"shown '{shown.name}'")
                )

    def _act_of(self, event: TracedEvent, links: int) -> tuple[Act, object]:
        role = event.node % 2 if event.node < 2 * links else len(ROLES)
        act = partial(Act, event.drop, event.slot, event.start_us, role, event.node // 2)
        if isinstance(event, TracedSending):
            message = self._codec.decode_event(event.frame, links)
            to = "broadcast" if message.to is None else f"to {name_of(message.to)}"
            return act(f"'{message.kind}' {to}"), message.payload
        if isinstance(event, TracedValues):
            if np.isnan(event.values).any():
                self.nans.append(act(f"shown '{event.name}'"))
            return act(f"shown '{event.name}'"), np.nan_to_num(event.values)
        return act("burst" if isinstance(event, TracedBurst) else "sensing"), tuple(event[4:])

    def difference(self, other: "PlayLog") -> str | None:
        """The first act that is not the same in both, in words."""
        for act in sorted(self.acts.keys() | other.acts.keys()):
            if act not in self.acts or act not in other.acts:
                return f"{act} is sent in only one of the two."
            if not _alike(self.acts[act], other.acts[act]):
                return f"{act} was {_brief(self.acts[act])}, and then {_brief(other.acts[act])}."
        return None


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return _alike(tuple(one.items()), tuple(other.items()))
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_alike, one, other))
    if type(one) is not type(other) or np.shape(one) != np.shape(other):
        return False
    if np.array_equal(one, other):
        return True
    one = np.asarray(one)
    if one.dtype.kind not in "fc":
        return False
    scale = np.abs(one[np.isfinite(one)]).max(initial=0.0)
    return np.allclose(one, other, rtol=0.0, atol=_ROUNDING * scale)


def _brief(value: object) -> str:
    with np.printoptions(threshold=6, edgeitems=2):
        return f"{' '.join(str(value).split()):.80}"


class IsolatedHostGroup(LocalHostGroup):
    """These hosts live in one process but share no module of the user's, as Ray's actors share none."""

    def ship(self, job: Job, placement: Placement) -> Inbound:
        shipment = Shipment.of(job)
        self._copies = [Copy(shipment.sources) for _ in range(self.size)]
        return cast(Inbound, [lambda: (_loaded(shipment.pickled), placement)])

    def send(self, host: int, call: HostCall[Answer], inbound: Inbound = ()) -> Future[Answer]:
        with self._copies[host].in_use():
            return super().send(host, call, inbound)


def _loaded(pickled: bytes) -> Job:
    try:
        return unpickle(pickled)
    except Exception as error:
        raise InputError(f"An actor could not load the protocol:\n{explain(error)}") from error
