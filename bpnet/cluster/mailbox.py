"""Questions wait in this actor until the command answers them. It imports little, and so starts quickly."""

import asyncio
from itertools import count
from typing import Any


class BpnetMailbox:
    def __init__(self) -> None:
        self._questions: asyncio.Queue[tuple[int, Any]] = asyncio.Queue()
        self._answers: dict[int, asyncio.Future[Any]] = {}
        self._numbers = count()

    async def ask(self, question: object) -> Any:
        number = next(self._numbers)
        answer = self._answers[number] = asyncio.get_running_loop().create_future()
        self._questions.put_nowait((number, question))
        return await answer

    async def next_question(self) -> tuple[int, Any]:
        return await self._questions.get()

    async def answer(self, number: int, answer: object) -> None:
        self._answers.pop(number).set_result(answer)
