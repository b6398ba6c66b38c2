"""Who runs on which threads. Waiting for a lane holds neither a thread nor a connection.

Ordinary reads share the framework's threads and the database's common pool. Nothing that they do can fill the lanes
of writes and of `/ready`, whose connections come from the reserve.
"""

import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext
from typing import Any, TypeVar

import anyio
from anyio.lowlevel import RunVar
from starlette.concurrency import run_in_threadpool

from app.services.cache import Unmade
from app.store.database import reserved
from lagcast.core.errors import Busy

Answer = TypeVar("Answer")


class Lane:
    """`width` run at a time, first come first served. One that has waited `patience` seconds is told to come back."""

    def __init__(self, what: str, width: int, patience: float, is_reserved: bool = False) -> None:
        self.what, self.width, self.patience, self.is_reserved = what, width, patience, is_reserved
        self._places: RunVar[anyio.Semaphore] = RunVar(what)  # one for each event loop

    @asynccontextmanager
    async def turn(self, patience: float | None = None) -> AsyncIterator[None]:
        if (places := self._places.get(None)) is None:
            self._places.set(places := anyio.Semaphore(self.width))
        with anyio.move_on_after(self.patience if patience is None else patience) as waiting:
            await places.acquire()
        if waiting.cancelled_caught:
            raise Busy(f"Other {self.what} are ahead of this one.", "Nothing was done. Send it again shortly.")
        try:
            yield
        finally:
            places.release()

    async def run(self, function: Callable[..., Answer], *arguments: Any, patience: float | None = None) -> Answer:
        async with self.turn(patience):
            with reserved() if self.is_reserved else nullcontext():
                return await anyio.to_thread.run_sync(function, *arguments, limiter=anyio.CapacityLimiter(1))


PROBES = Lane("probes", 1, math.inf, is_reserved=True)
WRITES = Lane("writes", 4, 600, is_reserved=True)  # those that bring no file
SMALL_FILES = Lane("uploads", 4, 600, is_reserved=True)
LARGE_FILES = Lane("large uploads", 1, 600, is_reserved=True)
REPORTS = Lane("reports", 1, 120)
DOWNLOADS = Lane("downloads", 4, 120)


async def report(function: Callable[..., Answer], *arguments: Any) -> Answer:
    """One that is kept is served at once. The others are made one at a time, which bounds their memory."""
    try:
        return await run_in_threadpool(function, *arguments, only_kept=True)
    except Unmade:
        pass
    return await REPORTS.run(function, *arguments)
