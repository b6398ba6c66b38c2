"""Long answers, to readers that may be slow or stop. Each holds a piece or two in memory, and nothing else."""

import logging

import anyio
from anyio.lowlevel import RunVar
from fastapi import Response
from starlette.types import Message, Receive, Scope, Send

from app.api.streams import Stream
from lagcast.core.errors import Busy, LagcastError

log = logging.getLogger(__name__)

MOST = 100
STALL_SECONDS = 120

_under_way: RunVar[int] = RunVar("downloads", 0)


class Download(Response):
    """Breaks a stream off if it stalls or cannot go on. It then lacks its last chunk, which clients report."""

    def __init__(self, stream: Stream) -> None:
        super().__init__()
        self.stream = stream

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def impatient(message: Message) -> None:
            with anyio.fail_after(STALL_SECONDS):
                await send(message)

        if _under_way.get() >= MOST:
            raise Busy(f"{MOST} downloads are under way, which is the limit.", "Ask again shortly.")
        _under_way.set(_under_way.get() + 1)
        try:
            await self.stream(scope, receive, impatient)
        except* (TimeoutError, LagcastError) as errors:
            log.warning("A download was broken off. %s", str(errors.exceptions[0]) or "Its reader had stopped.")
        finally:
            _under_way.set(_under_way.get() - 1)
