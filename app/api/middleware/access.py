"""Who may read and write, and how much they may send. Both are settled before the body is read."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Iterator, Sequence

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api import problems
from app.services.operations.config import Config
from lagcast.core.errors import TooLarge

READS = ("GET", "HEAD", "OPTIONS")
OPEN_PATHS = ("/", "/health", "/ready", "/docs", "/openapi.json")  # None of them shows any data.
OPEN_FOLDER = "/static/"
UPLOADS, OTHER_BODIES = ("/ingest", "/preview", "/forecasts"), 2**22  # Settings may hold a table of delays.
OF_A_SIGNAL = re.compile(r"/signals/[^/]+/(places|hub)")
FORWARDING = re.compile(r"via|cdn-loop|(x-)?forwarded.*|x-(original|envoy)-.*|.*-(real|client|connecting)-ip")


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
            if reason := _closed(self.config) or _not_local(scope, headers):
                cause = f"The write is refused: there is no write key, and {reason}."
                return problems.response(403, cause, "Set LAGCAST_WRITE_KEYS, and send one of them.")
            return None
        if not is_write and (not self.read_keys or path in OPEN_PATHS or path.startswith(OPEN_FOLDER)):
            return None
        scheme, _, key = headers.get("authorization", "").partition(" ")
        given = hashlib.sha256(key.strip().encode("latin-1") if scheme.lower() == "bearer" else b"").digest()
        writes = sum(hmac.compare_digest(given, digest) for digest in self.write_keys)  # `any` would stop early.
        reads = sum(hmac.compare_digest(given, digest) for digest in self.read_keys)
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
            most, limit = OTHER_BODIES, f"{OTHER_BODIES // 2**20} MB"
            remedy = "Data goes to /ingest. Of a long delay_prior, keep the largest series; their mean serves the rest."
        stated, size = Headers(scope=scope).get("content-length", ""), 0

        async def counted() -> Message:
            nonlocal size
            if not (stated.isdigit() and int(stated) > most):
                message = await receive()
                size += len(message.get("body", b""))
                if size <= most:
                    return message
            raise TooLarge(f"The body is larger than {limit}.", remedy)

        return counted


def _closed(config: Config) -> str | None:
    """Why nobody may write while there is no write key: these settings say that others can reach the service."""
    if config.read_keys:
        return "LAGCAST_READ_KEYS is set"
    return "LAGCAST_ROOT_PATH says that there is a proxy" if config.root_path.strip("/") else None


def _not_local(scope: Scope, headers: Headers) -> str | None:
    """What shows that a request may be a stranger's, although it came to a loopback address."""
    if sign := next(filter(FORWARDING.fullmatch, headers), None):
        return f"the header {sign[:80]} shows that this came through a proxy"
    if scope["http_version"] == "1.0":
        return "this came as HTTP/1.0, as a proxy sends it"
    host, (address, port) = headers.get("host", ""), scope.get("server") or ("", None)
    name, _, asked = (host, "", "80") if host.endswith("]") or ":" not in host else host.rpartition(":")
    if not (is_loopback(address) and is_loopback(name) and asked == str(port)):  # Any site can point its name here.
        return "this was not sent to the loopback address and port that Lagcast listens on"
    if headers.get("origin") not in (None, f"http://{host}") or headers.get("sec-fetch-site") == "cross-site":
        return "this came from another site's page"
    return None


def warnings(config: Config, host: str) -> Iterator[str]:
    """What the settings leave open or shut that may not be meant, for a server that listens on `host`."""
    if not config.write_keys and (reason := _closed(config)):
        yield f"Every write will be refused: there is no write key, and {reason}. Set LAGCAST_WRITE_KEYS."
    elif not config.write_keys:
        yield (
            "With no write key, anyone on this machine can change the data, and so can anyone whom a tunnel or an "
            "undetected proxy lets in. Set LAGCAST_WRITE_KEYS before you share the service."
        )
    if not config.read_keys and (_closed(config) or not is_loopback(host)):
        yield "With no read key, anyone who can reach the service can read it all. To stop that, set LAGCAST_READ_KEYS."
