"""Plans: generators that choose what to play next from what has been played, on the one queue.

A plan yields a list of steps, which run side by side, and is sent the list of their results.
A step is another plan, or a leaf that puts work in the queue.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from bpnet.cluster.session import Session, work_through
from bpnet.emulator.work import Work
from bpnet.errors import InputError
from bpnet.study.progress import Listener, progress_of

T = TypeVar("T")
Then = Callable[[Any], Iterable[Work]]
"""Takes a result, and gives the works that follow from it."""
Leaf = Callable[[Then], Iterable[Work]]
Plan = Generator[Sequence["Leaf | Plan[Any]"], list[Any], T]


def works_of(step: Leaf | Plan[Any], then: Then) -> Iterable[Work]:
    """The step's first works. The others follow from their sinks, and at last `then` hears the result."""
    return step(then) if callable(step) else _Running(step, then).advance()


def unless_refused(plan: Plan[T]) -> Plan[T | InputError]:
    try:
        return (yield from plan)
    except InputError as refusal:
        return refusal


def carry_out(plans: list[Plan[T]], session: Session) -> list[T]:
    """Play the plans side by side, and give their results."""
    results: list[T] = []

    def whole() -> Plan[None]:
        results.extend((yield plans))

    work_through(session, works_of(whole(), lambda _: ()), many=True)
    return results


def counted(listener: Listener, label: str, plans: list[Plan[T]]) -> Plan[list[T]]:
    """Play the plans side by side, under one progress bar."""
    advance = progress_of(listener, label, 0, len(plans))

    def telling(plan: Plan[T]) -> Plan[T]:
        result = yield from plan
        advance(1)
        return result

    return (yield [telling(plan) for plan in plans])


class _Running:
    def __init__(self, plan: Plan[Any], then: Then) -> None:
        self._plan, self._then = plan, then
        self._results: Any = None

    def advance(self) -> Iterator[Work]:
        """A loop, so that any number of saved results can follow each other without recursion."""
        while True:
            try:
                steps = self._plan.send(self._results)
            except StopIteration as end:
                yield from self._then(end.value)
                return
            # The loop itself counts as one more step, so the plan cannot go on before all have begun.
            self._results, self._open = [None] * len(steps), len(steps) + 1
            for index, step in enumerate(steps):
                yield from works_of(step, partial(self._settle, index))
            self._open -= 1
            if self._open:
                return

    def _settle(self, index: int, result: Any) -> Iterable[Work]:
        self._results[index] = result
        self._open -= 1
        return () if self._open else self.advance()
