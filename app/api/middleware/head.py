"""`HEAD` on every route that has `GET`."""

from contextlib import suppress

from starlette.types import ASGIApp, Message, Receive, Scope, Send


class _Answered(Exception):
    """The headers are out, so the rest of a download need not be made."""


class Head:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "HEAD":
            return await self.app(scope, receive, send)

        async def bodiless(message: Message) -> None:
            await send({"type": "http.response.body"} if message["type"] == "http.response.body" else message)
            if message.get("more_body"):
                raise _Answered

        as_get = {**scope, "method": "GET"}  # A copy, because the server must still see HEAD.
        with suppress(_Answered):
            await self.app(as_get, receive, bodiless)
        scope["route"] = as_get.get("route")
        return None
