"""A long answer that was made whole is sent as a download, so that slow readers can hold only so many."""

from functools import partial

from starlette.types import Message, Receive, Scope, Send

from app.api import downloads, problems, streams
from app.api.middleware.whole_bodies import WholeBodies
from lagcast.core.errors import Busy


class LongBodies(WholeBodies):
    async def send_whole(self, start: Message, last: Message, scope: Scope, receive: Receive, send: Send) -> None:
        if len(last.get("body", b"")) <= streams.SHORT_BYTES:
            await send(start)
            await send(last)
            return
        try:
            await downloads.guarded(partial(_in_pieces, start, last["body"]), scope, receive, send)
        except Busy as error:
            await problems.response(429, error.cause, error.remedy)(scope, receive, send)


async def _in_pieces(start: Message, body: bytes, scope: Scope, receive: Receive, send: Send) -> None:
    await send(start)
    size = streams.SHORT_BYTES
    for at in range(0, len(body), size):
        await send({"type": "http.response.body", "body": body[at : at + size], "more_body": at + size < len(body)})
