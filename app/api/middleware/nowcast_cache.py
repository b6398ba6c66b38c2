"""Finished nowcasts and trends, as bytes. One is served only after the database has said that nothing changed.

A short one whose numbers are in memory is made here too, since the way to its route and back would take longer.
"""

import asyncio
import math
import time
import zlib
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

from cachetools import LRUCache
from fastapi import Request
from fastapi.exceptions import RequestValidationError
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.middleware.etags import not_modified
from app.api.streams import Stream
from app.services.reads.nowcasts import STALE_SECONDS
from app.services.runtime import Runtime, Version
from lagcast.core.errors import LagcastError, Unavailable

ROUTES = ("/nowcast", "/trend")
TOTAL_BYTES, ANSWER_BYTES = 2**24, 2**20
VERSION = "lagcast.version"  # where in its scope a request carries it to the route
LEAST_TO_COMPRESS = 500  # bytes, as in the framework's middleware
GZIP = 16 + zlib.MAX_WBITS

Inline = Callable[[Runtime, Request], Stream | None]
"""A route's answer, if it is short and can be made without blocking."""


class _Answer(NamedTuple):
    version: Version
    expires: float
    route: Any
    headers: list[tuple[bytes, bytes]]
    tag: str
    body: bytes


class NowcastCache:
    def __init__(self, app: ASGIApp, runtime: Runtime, inline: Mapping[str, Inline] | None = None) -> None:
        self.app, self.runtime, self.inline = app, runtime, inline or {}
        self.answers = LRUCache[tuple[bytes, bool], _Answer](TOTAL_BYTES, lambda answer: len(answer.body) + 4096)
        self.asking = asyncio.Lock()  # held while the version is being queried
        self.next_question: asyncio.Task[Version | None] | None = None  # the query that new requests share

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_nowcast = scope["type"] == "http" and scope["method"] == "GET" and scope["path"] in ROUTES
        if not is_nowcast or (version := await self._version()) is None:
            return await self.app(scope, receive, send)
        request = Headers(scope=scope)
        key = scope["path"].encode() + b"?" + scope["query_string"], "gzip" in request.get("accept-encoding", "")
        scope[VERSION] = version
        if (answer := self._kept(key, version) or self._made_inline(key, version, scope)) is None:
            return await self.app(scope, receive, self._keeping(key, version, scope, send))
        scope["route"] = answer.route
        if unchanged := not_modified(request, answer.tag):
            return await unchanged(scope, receive, send)
        await send({"type": "http.response.start", "status": 200, "headers": list(answer.headers)})
        return await send({"type": "http.response.body", "body": answer.body})

    def _kept(self, key: tuple[bytes, bool], version: Version) -> _Answer | None:
        if (answer := self.answers.get(key)) is None or answer.version != version:
            return None
        if answer.expires < time.monotonic():  # This request renews it, and the others go on reading.
            self.answers[key] = answer._replace(expires=time.monotonic() + STALE_SECONDS)
            return None
        return answer

    def _made_inline(self, key: tuple[bytes, bool], version: Version, scope: Scope) -> _Answer | None:
        try:
            if (make := self.inline.get(scope["path"])) is None or (made := make(self.runtime, Request(scope))) is None:
                return None
            body, headers = b"".join(made.pieces), dict(made.raw_headers)
        except (LagcastError, RequestValidationError):  # The route will meet the same, and put it into words.
            return None
        if key[1] and len(body) >= LEAST_TO_COMPRESS:
            body, headers[b"content-encoding"] = zlib.compress(body, 1, GZIP), b"gzip"
        headers[b"content-length"] = b"%d" % len(body)
        expires = time.monotonic() + (STALE_SECONDS if headers[b"lagcast-stale"] == b"true" else math.inf)
        route, tag = SimpleNamespace(path=scope["path"]), headers[b"etag"].decode()
        answer = self.answers[key] = _Answer(version, expires, route, list(headers.items()), tag, body)
        return answer

    async def _version(self) -> Version | None:
        """Requests share a query, but only one that began after they arrived. So a push is seen at once."""
        self.next_question = self.next_question or asyncio.create_task(self._query_version())
        return await asyncio.shield(self.next_question)

    async def _query_version(self) -> Version | None:
        async with self.asking:
            self.next_question = None
            try:
                return await asyncio.get_running_loop().run_in_executor(None, self.runtime.version)
            except Unavailable:
                return None

    def _keeping(self, key: tuple[bytes, bool], version: Version, scope: Scope, send: Send) -> Send:
        headers, body = Headers(), bytearray()
        lifetimes = {"false": math.inf} | ({} if b"wait" in scope["query_string"] else {"true": STALE_SECONDS})

        async def keep(message: Message) -> None:
            nonlocal headers
            if message["type"] == "http.response.start":
                headers = Headers(raw=list(message["headers"]) if message["status"] == 200 else [])
            elif (lifetime := lifetimes.get(headers.get("lagcast-stale", ""))) and len(body) <= ANSWER_BYTES:
                body.extend(message["body"])
                if not message.get("more_body") and len(body) <= ANSWER_BYTES:
                    whole = headers.mutablecopy()
                    whole["content-length"], expires = str(len(body)), time.monotonic() + lifetime
                    self.answers[key] = _Answer(version, expires, scope["route"], whole.raw, whole["etag"], bytes(body))
            await send(message)

        return keep
