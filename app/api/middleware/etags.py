"""ETags. A route that knows what its answer depends on names that; any other answer is tagged by its content."""

import hashlib

from fastapi import Response
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import __version__


def etag(*parts: object) -> str:
    """Weak, so that it holds with and without compression."""
    content = parts[0] if isinstance(parts[0], bytes) else repr((__version__, parts)).encode()
    return f'W/"{hashlib.blake2b(content, digest_size=12).hexdigest()}"'


def tagged(tag: str) -> dict[str, str]:
    return {"ETag": tag, "Cache-Control": "no-cache"}


def not_modified(request: Headers, tag: str) -> Response | None:
    held = [one.strip().removeprefix("W/") for one in request.get("if-none-match", "").split(",")]
    return Response(None, 304, tagged(tag)) if tag.removeprefix("W/") in held or "*" in held else None


class ContentTags:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "GET":
            return await self.app(scope, receive, send)
        held: list[Message] = []

        async def tagging(message: Message) -> None:
            if message.get("status") == 200 and "etag" not in Headers(raw=message["headers"]):
                held.append(message)
                return
            if held:
                start = held.pop()
                if not message.get("more_body"):
                    tag = etag(bytes(message.get("body", b"")))
                    if unchanged := not_modified(Headers(scope=scope), tag):
                        await unchanged(scope, receive, send)
                        return
                    MutableHeaders(scope=start).update(tagged(tag))
                await send(start)
            await send(message)

        return await self.app(scope, receive, tagging)
