"""Who may read and write, and how much they may send. Both are settled before the body is read."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Sequence

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api import problems
from app.services.config import Config
from lagcast.core.errors import TooLarge

READS = ("GET", "HEAD", "OPTIONS")
OPEN_PATHS = ("/", "/health", "/ready", "/docs", "/openapi.json")  # None of them shows any data.
OPEN_FOLDER = "/static/"
UPLOADS, OTHER_BODIES = ("/ingest", "/preview", "/forecasts"), 2**16
OF_A_SIGNAL = re.compile(r"/signals/[^/]+/(places|hub)")


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def _digests(keys: Sequence[str]) -> list[bytes]:
    return [hashlib.sha256(key.encode(errors="surrogateescape")).digest() for key in keys]


class Access:
    def __init__(self, app: ASGIApp, config: Config) -> None:
        self.app, self.config = app, config
        self.write_keys, self.read_keys = _digests(config.write_keys), _digests(config.read_keys)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
        elif refusal := self._refusal(scope):
            await refusal(scope, receive, send)
        else:
            await self.app(scope, receive if scope["method"] in READS else self._capped(scope, receive), send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers, path, is_write = Headers(scope=scope), scope["path"], scope["method"] not in READS
        if is_write and not self.write_keys:
            return _unless_local(headers)
        if not is_write and (not self.read_keys or path in OPEN_PATHS or path.startswith(OPEN_FOLDER)):
            return None
        scheme, _, key = headers.get("authorization", "").partition(" ")
        given = hashlib.sha256(key.strip().encode("latin-1") if scheme.lower() == "bearer" else b"").digest()
        writes, reads = (
            sum(hmac.compare_digest(given, one) for one in keys) for keys in (self.write_keys, self.read_keys)
        )
        if writes or (reads and not is_write):
            return None
        if reads:
            return problems.response(403, "This key may only read.", "Use one of LAGCAST_WRITE_KEYS.")
        cause = "The key is not known." if key else f"{'Writing' if is_write else 'Reading'} needs a key."
        refusal = problems.response(401, cause, "Send the header `Authorization: Bearer KEY`.")
        refusal.headers["WWW-Authenticate"] = "Bearer"
        return refusal

    def _capped(self, scope: Scope, receive: Receive) -> Receive:
        if scope["path"] in UPLOADS or OF_A_SIGNAL.fullmatch(scope["path"]):
            most, limit = self.config.max_body_mb * 2**20, f"{self.config.max_body_mb} MB"
            remedy = "Gzip it, send it in parts, or raise LAGCAST_MAX_BODY_MB."
        else:
            most, limit, remedy = OTHER_BODIES, f"{OTHER_BODIES // 1024} KB", "Data goes to /ingest."
        stated, size = Headers(scope=scope).get("content-length", ""), 0

        async def counted() -> Message:
            nonlocal size
            if not (stated.isdigit() and int(stated) > most):
                message = await receive()
                if (size := size + len(message.get("body", b""))) <= most:
                    return message
            raise TooLarge(f"The body is larger than {limit}.", remedy)

        return counted


def _unless_local(headers: Headers) -> Response | None:
    """A page on any site can make a browser post to loopback, or point its own name there."""
    host, origin = headers.get("host", ""), headers.get("origin")
    name = host if host.endswith("]") or ":" not in host else host.rpartition(":")[0]
    if is_loopback(name) and origin in (None, f"http://{host}") and headers.get("sec-fetch-site") != "cross-site":
        return None
    cause = "With no write key, writes are taken only at a loopback address, and not from other sites' pages."
    return problems.response(403, cause, "Set LAGCAST_WRITE_KEYS, and send one of them.")
