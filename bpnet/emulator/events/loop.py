"""The event loop of one drop.

Invariants:
- It touches no node. It yields a call, and is sent the actions, wherever the node lives.
- The order of events depends on their times, stages and addresses alone. So every placement gives one result.
"""

from collections.abc import Generator, Sequence

from bpnet.channel.traced_events import TracedValues
from bpnet.emulator.events.actions import Action, Call, SetTimer, Show
from bpnet.emulator.events.agenda import Notice, Stage
from bpnet.emulator.events.drop import Drop
from bpnet.emulator.events.medium import Medium

Calls = Generator[Call, list[Action], None]


class EventLoop:
    def __init__(self, drop: Drop, medium: Medium, handlers: Sequence[frozenset[str]]) -> None:
        """`handlers` are those that each node has. No other is called."""
        self.drop, self.medium, self._agenda, self._handlers = drop, medium, drop.agenda, handlers
        self._started = [False] * len(handlers)
        self._timers: dict[tuple[int, int], SetTimer] = {}
        for node in drop.nodes:
            self._agenda.add(int(drop.start_ns[node]), Stage.START, node, self._start, node)

    def play_slot(self, refilled: Sequence[int]) -> Calls:
        """Play the slot that is open. `refilled` are the links whose empty queues have got a packet."""
        agenda, drop = self._agenda, self.drop
        for node in drop.nodes:
            if "on_slot" in self._handlers[node]:
                agenda.call(agenda.now_ns, Stage.SLOT, node, "on_slot")
        for link in refilled:
            agenda.call(agenda.now_ns, Stage.SLOT, 2 * link, "on_packet")

        for node, handler, args in agenda.notices(agenda.now_ns + drop.slot_ns):
            if self._started[node] and handler in self._handlers[node]:
                actions = yield Call(node, handler, args, agenda.now_ns, *self.medium.state_of(node))
                if actions and drop.compute_ns:
                    agenda.add(agenda.now_ns + drop.compute_ns, Stage.ACT, node, self._act, node, actions)
                else:
                    self._act(node, actions)

    def _act(self, node: int, actions: list[Action]) -> None:
        now_ns = self._agenda.now_ns
        for action in actions:
            if isinstance(action, SetTimer):
                self._timers[node, action.timer] = action
                if action.after_ns is not None:
                    self._agenda.add(now_ns + action.after_ns, Stage.TIMER, node, self._ring, node, action)
            elif isinstance(action, Show):
                if stamp := self.drop.stamp(node):
                    self.drop.traced.append(TracedValues(*stamp, *action))
            else:
                self.medium.act(node, action)

    def _start(self, node: int) -> list[Notice]:
        self._started[node] = True
        return [(node, "start", ())]

    def _ring(self, node: int, timer: SetTimer) -> list[Notice]:
        """A timer that was cancelled, or set again, has been replaced by a later action."""
        return [(node, "on_timer", (timer.timer,))] if self._timers[node, timer.timer] is timer else []
