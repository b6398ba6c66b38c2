"""Bulkheads: each sort of request has its own few threads. Waiting for one holds neither a thread nor a connection.

Other reads share the framework's threads, or a `Limiter`'s, and the database's common pool. Nothing that they do
can fill the bulkheads of writes and of `/ready`, whose connections come from the reserved pool.
"""

import math
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, nullcontext, suppress
from typing import Any, TypeVar

import anyio
from anyio import CapacityLimiter, to_thread
from anyio.lowlevel import RunVar
from fastapi import Depends
from starlette.concurrency import run_in_threadpool

from app.services.cache import Unmade
from app.store.connection.database import reserved
from lagcast.core.errors import Busy

Result = TypeVar("Result")


class Limiter:
    """At most so many threads at once."""

    def __init__(self, name: str, at_once: int) -> None:
        # Older releases of anyio take two variables of the same name for one.
        self.at_once, self._limiter = at_once, RunVar[CapacityLimiter](f"{name} {id(self)}")

    @property
    def limiter(self) -> CapacityLimiter:
        """Each event loop has its own."""
        if (limiter := self._limiter.get(None)) is None:
            self._limiter.set(limiter := CapacityLimiter(self.at_once))
        return limiter

    async def run(self, work: Callable[[], Result]) -> Result:
        return await to_thread.run_sync(work, limiter=self.limiter)


class Bulkhead:
    """`width` run at a time, first come first served. One that has waited `patience` seconds is told to come back."""

    def __init__(self, what: str, width: int, patience: float, is_reserved: bool = False) -> None:
        self.what, self.patience, self.is_reserved = what, patience, is_reserved
        self._slots, self._threads = Limiter(what, width), Limiter(what, width)

    async def run(self, function: Callable[..., Result], *arguments: Any, patience: float | None = None) -> Result:
        async with self.place(patience):
            with reserved() if self.is_reserved else nullcontext():
                return await self._threads.run(lambda: function(*arguments))

    @asynccontextmanager
    async def place(self, patience: float | None = None) -> AsyncIterator[None]:
        """Hold one of its slots while the block runs."""
        token = object()
        try:
            with anyio.fail_after(patience or self.patience):
                await self._slots.limiter.acquire_on_behalf_of(token)
        except TimeoutError:
            cause = f"Other {self.what} are ahead of this one."
            raise Busy(cause, "Nothing was done. Send it again shortly.") from None
        try:
            yield
        finally:
            self._slots.limiter.release_on_behalf_of(token)


SHORT, LONG, DRAWING = Limiter("short", 3), Limiter("long", 3), Limiter("drawing", 2)  # for nowcasts and trends
PROBES = Bulkhead("probes", 1, math.inf, is_reserved=True)
WRITES = Bulkhead("writes", 4, 600, is_reserved=True)  # those that bring no file
SMALL_FILES = Bulkhead("uploads", 4, 600, is_reserved=True)
LARGE_FILES = Bulkhead("large uploads", 1, 600, is_reserved=True)
REPORTS = Bulkhead("reports", 1, 120)
TABLES = Bulkhead("reads of tables", 3, 120)  # a page of the history, the start of a download, refined forecasts
DESCRIPTIONS = Bulkhead("descriptions", 3, 120)  # of a signal, its models or its pushes, which grow with its series
MAPS = Bulkhead("maps", 1, 120)


async def _describing() -> AsyncIterator[None]:
    async with DESCRIPTIONS.place():
        yield


AS_A_DESCRIPTION = [Depends(_describing, scope="function")]
"""For a route's `dependencies`. Its slot is held while the answer is made, and not while that is sent."""


async def report(function: Callable[..., Result], *arguments: Any) -> Result:
    """One that is cached is served at once. The others are made one at a time, which bounds their memory."""
    with suppress(Unmade):
        return await run_in_threadpool(function, *arguments, only_kept=True)
    return await REPORTS.run(function, *arguments)
