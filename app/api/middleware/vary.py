"""`Vary`, so that a cache never gives one client's answer to another. A 304 and a refusal name the same as a 200."""

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.services.operations.config import Config


class Vary:
    """It replaces what the layers inside say, since each names its own header only when it has acted on it."""

    def __init__(self, app: ASGIApp, config: Config) -> None:
        matters = {"Accept-Encoding": True, "Origin": config.cors_origins, "Authorization": config.read_keys}
        self.app, self.header = app, (b"vary", ", ".join(name for name in matters if matters[name]).encode())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] not in ("GET", "HEAD"):
            return await self.app(scope, receive, send)

        async def varying(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*(header for header in message["headers"] if header[0] != b"vary"), self.header]
            await send(message)

        return await self.app(scope, receive, varying)
