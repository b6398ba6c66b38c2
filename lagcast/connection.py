"""Talking to a running service."""

import time
from collections.abc import Callable
from typing import Any

import httpx
from socksio import SOCKSError

from lagcast.core import errors
from lagcast.core.errors import InvalidInput, LagcastError, Unavailable
from lagcast.fetching import transport

LOCAL = "http://127.0.0.1:8000"
TRANSIENT = (408, 429, 500, 502, 503, 504)
REFUSALS: dict[int, type[LagcastError]] = {
    401: errors.Forbidden,
    403: errors.Forbidden,
    404: errors.NotFound,
    409: errors.Conflict,
    413: errors.TooLarge,
    422: errors.InvalidInput,
}
BEFORE_SENDING = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, SOCKSError)
PATIENCE = 1500  # seconds: the longest `wait`, and a large push before it
QUEUING = 3600  # seconds for which an upload goes on asking for its turn


class Connection:
    def __init__(self, url: str, key: str | None, retries: int, warn: Callable[[str], None]) -> None:
        self.url, self.retries, self.warn = url.rstrip("/"), retries, warn
        headers = {b"Authorization": f"Bearer {key.strip()}".encode()} if key else {}
        try:
            address = httpx.URL(self.url)
        except httpx.InvalidURL:
            address = httpx.URL()  # The first request says what is wrong.
        proxy = transport.proxy_for(address)
        self.route = address.netloc.decode() + (f" (through the proxy {proxy.url.netloc.decode()})" if proxy else "")
        self.http = httpx.Client(
            headers=headers,
            timeout=httpx.Timeout(PATIENCE, connect=10),
            transport=transport.create(proxy, is_encrypted=address.scheme == "https"),
        )

    def request(self, verb: str, path: str, query: dict[str, Any], once: bool = False, **body: Any) -> httpx.Response:
        """The answer, or the service's refusal as an error. With `once`, only what never arrived is sent again.

        An upload that is told to wait for its turn uses up none of the retries.
        """
        query = {name: value for name, value in query.items() if value is not None}
        attempt, queues_until = 0, time.monotonic() + (QUEUING if self.retries and "content" in body else 0)
        while True:
            retry_after, is_queuing = 0, False
            try:
                answer = self.http.request(verb, self.url + path, params=query, **body)
                if answer.status_code not in TRANSIENT:
                    return _checked(answer)
                trouble, has_arrived = " ".join(_problem(answer)[:2]), True
                retry_after = _retry_after(answer)
                is_queuing = answer.status_code == 429 and time.monotonic() < queues_until
            except (httpx.InvalidURL, httpx.UnsupportedProtocol):
                remedy = "Give the option `url` as http://HOST:PORT."
                raise errors.Unreachable("The URL cannot be used.", remedy) from None
            except httpx.LocalProtocolError:
                raise errors.Forbidden("The key cannot be sent.", "Check it for line breaks.") from None
            except (httpx.TransportError, SOCKSError) as error:
                if isinstance(error, httpx.ConnectError) and (refusal := transport.tls_refusal(error, self.route)):
                    raise refusal from None
                trouble = f"The service at {self.route} cannot be reached: {str(error) or type(error).__name__}."
                has_arrived = not isinstance(error, BEFORE_SENDING)
            if once and has_arrived and not is_queuing:
                raise Unavailable(trouble, "Check whether it was done before you try again.")
            if attempt >= self.retries and not is_queuing:
                raise Unavailable(trouble, "Try the same again later; repeats are harmless.")
            pause = min(max(2**attempt, retry_after), 60)
            self.warn(f"{trouble} Trying again in {pause} s.")
            time.sleep(pause)
            attempt += 0 if is_queuing else 1

    def json(self, verb: str, path: str, query: dict[str, Any], once: bool = False, **body: Any) -> dict[str, Any]:
        answer = self.request(verb, path, query, once, **body)
        if not (document := _body(answer)):
            raise errors.Unreachable(*_problem(answer)[:2])
        return document


def _retry_after(answer: httpx.Response) -> int:
    return int(text) if (text := answer.headers.get("retry-after", "")).isdecimal() else 0


def _body(answer: httpx.Response) -> dict[str, Any]:
    try:
        return dict(answer.json())
    except (ValueError, TypeError):
        return {}


def _problem(answer: httpx.Response) -> tuple[str, str, dict[str, Any] | None]:
    """The cause, the remedy, and the further details if the answer is Lagcast's."""
    problem = _body(answer)
    if "remedy" not in problem:
        return f"The answer, {answer.status_code}, is not Lagcast's.", "Check the option `url`.", None
    cause = problem["detail"].removesuffix(problem["remedy"]).strip()
    remedy = "Set LAGCAST_KEY to a write key." if answer.status_code == 401 else problem["remedy"]
    details = {key: problem[key] for key in problem.keys() - {"type", "title", "status", "detail", "remedy"}}
    return cause, remedy, details


def _checked(answer: httpx.Response) -> httpx.Response:
    if answer.is_success:
        return answer
    cause, remedy, details = _problem(answer)
    if details is None:
        raise (errors.TooLarge if answer.status_code == 413 else errors.Unreachable)(cause, remedy)
    raise REFUSALS.get(answer.status_code, InvalidInput)(cause, remedy, **details)
