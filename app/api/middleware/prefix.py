"""A path prefix, such as /lagcast. Requests lose it here and `Location` gains it, so nothing else knows of it."""

import re
from collections.abc import Iterable

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send


def _first_word(path: str) -> str:
    return path[1:].partition("/")[0]


class Prefix:
    """A proxy may strip the prefix or leave it on. `paths` tell which it did, even if the prefix is /nowcast."""

    def __init__(self, app: ASGIApp, prefix: str, paths: Iterable[str]) -> None:
        self.app, self.prefix, self.words = app, prefix, set(map(_first_word, paths))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)

        async def located(message: Message) -> None:
            if message["type"] == "http.response.start" and 200 < message["status"] < 400:
                headers = message["headers"]
                message["headers"] = [(name, self._outside(to) if name == b"location" else to) for name, to in headers]
            await send(message)

        if self.prefix and scope["path"].startswith(self.prefix):
            rest = scope["path"].removeprefix(self.prefix)
            if rest.startswith("/") and _first_word(rest) in self.words:
                scope["path"] = rest
            elif not rest and _first_word(self.prefix) not in self.words:  # The dashboard's links need the slash.
                query = scope["query_string"].decode("latin-1")
                return await RedirectResponse(f"/?{query}" if query else "/")(scope, receive, located)
        return await self.app(scope, receive, located)

    def _outside(self, location: bytes) -> bytes:
        """With no scheme and no host: behind a proxy, those of the request are not the ones that the client used."""
        return self.prefix.encode() + re.sub(rb"^https?://[^/]*", b"", location)
