"""Long loops on the event loop, between which chargers are still answered."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import TypeVar

_T = TypeVar("_T")
_AT_ONCE = 50


async def paced(items: Iterable[_T]) -> AsyncIterator[_T]:
    """The items as they are now, with a turn for other tasks after every few."""
    for number, item in enumerate(list(items), 1):
        yield item
        if number % _AT_ONCE == 0:
            await asyncio.sleep(0)
