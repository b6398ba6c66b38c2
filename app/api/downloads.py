"""Long answers, to readers that may be slow or stop. Each holds a piece or two in memory, and nothing else."""

import logging

import anyio
from anyio.lowlevel import RunVar
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from lagcast.core.errors import Busy, LagcastError

log = logging.getLogger(__name__)

MOST = 100
STALL_SECONDS = 120

_under_way: RunVar[int] = RunVar("downloads", 0)


async def guarded(answer: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """Breaks an answer off if it stalls or cannot go on. It then lacks its last chunk, which clients report."""

    async def impatient(message: Message) -> None:
        with anyio.fail_after(STALL_SECONDS):
            await send(message)

    if _under_way.get() >= MOST:
        raise Busy(f"{MOST} downloads are under way, which is the limit.", "Ask again shortly.")
    _under_way.set(_under_way.get() + 1)
    try:
        await answer(scope, receive, impatient)
    except* (TimeoutError, LagcastError) as errors:
        log.warning("A download was broken off. %s", str(errors.exceptions[0]) or "Its reader had stopped.")
    finally:
        _under_way.set(_under_way.get() - 1)
