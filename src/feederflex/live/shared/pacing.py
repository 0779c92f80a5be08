"""Much work on the event loop, between parts of which chargers are still answered."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

_T = TypeVar("_T")
_AT_ONCE = 20


async def paced(items: Iterable[_T]) -> AsyncIterator[_T]:
    """The items as they are now, with a turn for other tasks after every few."""
    for number, item in enumerate(list(items), 1):
        yield item
        if number % _AT_ONCE == 0:
            await asyncio.sleep(0)


class Turnstile:
    """Paces tasks that wake together, as those of all chargers do at the start of a step."""

    def __init__(self) -> None:
        self._places = asyncio.Semaphore(_AT_ONCE)

    async def passed(self) -> None:
        async with self._places:
            await asyncio.sleep(0)
