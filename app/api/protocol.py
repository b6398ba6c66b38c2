"""HTTP/1.1 for uvicorn, with every offer to change protocols declined.

Java's HttpClient and `curl --http2` send `Upgrade: h2c` with each plain request, and a server may ignore it (RFC 9110,
section 7.8). But httptools takes whatever follows such a request's headers for the new protocol, so the body is lost.
Uvicorn's other parser, h11, keeps the body, and is slower for every request.
"""

import asyncio
from typing import Any

import httptools
import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


def server_config(api: ASGIApp, **options: Any) -> uvicorn.Config:
    return uvicorn.Config(api, http=NoUpgrades, ws="none", log_config=None, access_log=False, **options)


class NoUpgrades(HttpToolsProtocol):
    """A request that offers an upgrade is held back, and parsed again without the offer."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.parser = _Parser(self)

    def offers_upgrade(self) -> bool:
        """httptools says the same of CONNECT, which has no offer to take out."""
        return self.parser.should_upgrade() and any(name == b"upgrade" for name, _ in self.headers)

    def head_without_offer(self) -> bytes:
        line = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        headers = [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        return b"\r\n".join([line, *headers, b"\r\n"])

    def on_headers_complete(self) -> None:
        if not self.offers_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.offers_upgrade():
            super().on_message_complete()


class _Parser(httptools.HttpRequestParser):
    def __init__(self, protocol: NoUpgrades) -> None:
        super().__init__(protocol)
        self.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn's own
        self.protocol = protocol

    def feed_data(self, data: Any) -> None:
        while True:
            try:
                return httptools.HttpRequestParser.feed_data(self.protocol.parser, data)
            except httptools.HttpParserUpgrade as upgrade:
                if not self.protocol.offers_upgrade():
                    raise
                data = self.protocol.head_without_offer() + data[upgrade.args[0] :]
                self.protocol.parser = _Parser(self.protocol)  # The last has seen the request end, and maybe `close`.
