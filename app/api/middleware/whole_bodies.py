"""Middleware that must see an answer's body before its headers go out."""

from abc import ABC, abstractmethod
from functools import partial

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api import problems, streams
from lagcast.core.errors import Busy


class WholeBodies(ABC):
    """A GET's answer that was made whole goes to `send_whole`. One that comes in pieces passes as it is."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "GET":
            return await self.app(scope, receive, send)
        held: list[Message] = []

        async def holding(message: Message) -> None:
            if message["type"] == "http.response.start":
                held.append(message)
            elif not held:
                await send(message)
            elif message.get("more_body"):
                await send(held.pop())
                await send(message)
            else:
                await self.send_whole(held.pop(), message, scope, receive, send)

        return await self.app(scope, receive, holding)

    @abstractmethod
    async def send_whole(self, start: Message, last: Message, scope: Scope, receive: Receive, send: Send) -> None:
        """`start` has the status and the headers, and `last` the body. Neither has been sent."""


class LongBodies(WholeBodies):
    """A long answer that was made whole is sent as a download, so that slow readers can hold only so many."""

    async def send_whole(self, start: Message, last: Message, scope: Scope, receive: Receive, send: Send) -> None:
        if len(last.get("body", b"")) <= streams.SHORT_BYTES:
            await send(start)
            await send(last)
            return
        try:
            await streams.guarded(partial(_in_pieces, start, last["body"]), scope, receive, send)
        except Busy as error:
            await problems.response(429, error.cause, error.remedy)(scope, receive, send)


async def _in_pieces(start: Message, body: bytes, scope: Scope, receive: Receive, send: Send) -> None:
    await send(start)
    size = streams.SHORT_BYTES
    for at in range(0, len(body), size):
        await send({"type": "http.response.body", "body": body[at : at + size], "more_body": at + size < len(body)})
