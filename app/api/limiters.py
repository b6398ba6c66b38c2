"""Limits on the threads that make answers. Each sort has its own few, so none waits behind another, nor a push."""

from collections.abc import Callable
from typing import TypeVar

from anyio import CapacityLimiter, to_thread
from anyio.lowlevel import RunVar

Result = TypeVar("Result")


class Limiter:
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


SHORT, LONG, DRAWING = Limiter("short", 3), Limiter("long", 3), Limiter("drawing", 2)
