"""The base of middleware that must see an answer's body before its headers go out."""

from abc import ABC, abstractmethod

from starlette.types import ASGIApp, Message, Receive, Scope, Send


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
