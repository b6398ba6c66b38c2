"""ETags. A route that knows what its answer depends on names that; any other answer is tagged by its content."""

import hashlib

from fastapi import Response
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import Message, Receive, Scope, Send

from app import __version__
from app.api.middleware.whole_bodies import WholeBodies


def etag(*parts: object) -> str:
    """Weak, so that it holds with and without compression."""
    content = parts[0] if isinstance(parts[0], bytes) else repr((__version__, parts)).encode()
    return f'W/"{hashlib.blake2b(content, digest_size=12).hexdigest()}"'


def tagged(tag: str) -> dict[str, str]:
    return {"ETag": tag, "Cache-Control": "no-cache"}


def not_modified(request: Headers, tag: str) -> Response | None:
    held = [value.strip().removeprefix("W/") for value in request.get("if-none-match", "").split(",")]
    return Response(None, 304, tagged(tag)) if tag.removeprefix("W/") in held or "*" in held else None


class ContentTags(WholeBodies):
    async def send_whole(self, start: Message, last: Message, scope: Scope, receive: Receive, send: Send) -> None:
        if start["status"] == 200 and "etag" not in Headers(raw=start["headers"]):
            tag = etag(bytes(last.get("body", b"")))
            if unchanged := not_modified(Headers(scope=scope), tag):
                await unchanged(scope, receive, send)
                return
            MutableHeaders(scope=start).update(tagged(tag))
        await send(start)
        await send(last)
