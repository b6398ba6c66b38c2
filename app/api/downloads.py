"""Long answers, to readers that may be slow or stop. Each holds one piece in memory, and nothing else."""

import logging
import math
from collections.abc import AsyncIterator

import anyio
from anyio.lowlevel import RunVar
from fastapi import Response
from fastapi.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

from app.api.lanes import DOWNLOADS
from lagcast.core.errors import Busy, LagcastError

log = logging.getLogger(__name__)

MOST = 100
STALL_SECONDS = 120

_under_way: RunVar[int] = RunVar("downloads", 0)


class Download(Response):
    """Makes a stream's pieces in the lane of downloads, and breaks it off if it stalls or cannot go on.

    An answer that is broken off lacks its last chunk, which HTTP clients report as an error.
    """

    def __init__(self, stream: StreamingResponse) -> None:
        super().__init__()
        self.stream, self.pieces = stream, aiter(stream.body_iterator)
        stream.body_iterator = self._in_turns()

    async def _in_turns(self) -> AsyncIterator[str | bytes | memoryview]:
        while True:
            async with DOWNLOADS.turn(math.inf):
                piece = await anext(self.pieces, None)
            if piece is None:
                return
            yield piece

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
