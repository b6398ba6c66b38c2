"""A request's id, its line in the log, and its latency."""

import logging
import re
import secrets
import time
from functools import cache
from http import HTTPMethod

from prometheus_client import Histogram
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api import problems
from app.services.operations import logs

log = logging.getLogger("lagcast.request")

USABLE_ID = re.compile(r"[\w.:=-]{1,100}", re.ASCII)
BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 600)
LATENCY = Histogram("lagcast_request_seconds", "Time to answer.", ["route", "method", "status"], buckets=BUCKETS)


class Observing:
    """Neither headers nor the query are logged, so a key cannot be, even when it is sent in the wrong place."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if USABLE_ID.fullmatch(given) else secrets.token_hex(8)
        began, status = time.perf_counter(), 0

        async def tagged(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                added = (b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")
                message = {**message, "headers": [*message.get("headers", ()), *added]}
            await send(message)

        with logs.about(request_id=request_id):
            try:
                await self.app(scope, receive, tagged)
            except ClientDisconnect:
                status = 499
            except Exception:
                log.exception("A request failed")
                if status:
                    raise  # The answer has begun, and only a broken connection can say that it is not whole.
                remedy = f"The server's log has the details, under the request id {request_id}."
                await problems.response(500, "Lagcast hit a fault of its own.", remedy)(scope, receive, tagged)
            finally:
                _record(scope, status, time.perf_counter() - began)
        return None


@cache
def _latency(route: str, method: str, status: int) -> Histogram:
    return LATENCY.labels(route, method, status)


def _record(scope: Scope, status: int, seconds: float) -> None:
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
    route = getattr(scope.get("route"), "path", "other")
    _latency(route, method, status).observe(seconds)
    facts = {"method": method, "route": route, "status": status, "seconds": round(seconds, 4)}
    if log.isEnabledFor(logging.INFO):  # `log.info` would also search the stack for this line's number.
        words = method, scope["path"][:200], status
        log.handle(log.makeRecord(log.name, logging.INFO, "", 0, "%s %a %d", words, None, extra={"facts": facts}))
