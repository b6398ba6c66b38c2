"""A long answer that was made whole is sent as a download, so that slow readers can hold only so many."""

from functools import partial

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api import downloads, problems, streams
from lagcast.core.errors import Busy


class LongBodies:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "GET":
            return await self.app(scope, receive, send)
        held: list[Message] = []

        async def dividing(message: Message) -> None:
            if message["type"] == "http.response.start":
                held.append(message)
            elif not held:
                await send(message)
            elif message.get("more_body") or len(message.get("body", b"")) <= streams.SHORT_BYTES:
                await send(held.pop())
                await send(message)
            else:
                try:
                    await downloads.guarded(partial(_in_pieces, held.pop(), message["body"]), scope, receive, send)
                except Busy as error:
                    await problems.response(429, error.cause, error.remedy)(scope, receive, send)

        return await self.app(scope, receive, dividing)


async def _in_pieces(start: Message, body: bytes, scope: Scope, receive: Receive, send: Send) -> None:
    await send(start)
    size = streams.SHORT_BYTES
    for at in range(0, len(body), size):
        await send({"type": "http.response.body", "body": body[at : at + size], "more_body": at + size < len(body)})
