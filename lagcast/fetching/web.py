"""One request to a source: an answer that is whole, or an error. No message holds a token or an address' query."""

import json
import time
from base64 import b64encode
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import NamedTuple, TypeVar
from urllib.parse import quote

import httpx
from socksio import SOCKSError

from lagcast.core.errors import Forbidden, InvalidInput, NotFound, Unavailable
from lagcast.core.limits import Limits
from lagcast.fetching import transport
from lagcast.formats.containers import packed
from lagcast.formats.disk import SECRET_PARAMETER

Result = TypeVar("Result")

ATTEMPTS = 4
FIRST_PAUSE = 1.0  # seconds, doubled after each attempt
LONGEST_PAUSE = 90  # A source that asks for more is left for the next run.
LONGEST_ABSENCE = 86_400  # One that asks for more still is asked again after this long.
SILENCE, DEADLINE = 300, 3600  # seconds for the next byte, and for all of one answer
MAX_REDIRECTS = 10
NOT_NOW = (202, 408, 425, 429, 500, 502, 503, 504)  # Socrata answers 202 while it works on a query.
SELF_CHECKING = (b"PAR1", packed.ZIP, packed.GZIP, packed.XZ, packed.BZIP2, b"[", b"{")  # A cut shows in these.


class Reply(NamedTuple):
    status: int  # 200 or 304
    headers: httpx.Headers
    content: bytes


class Download(NamedTuple):
    content: bytes
    changed_at: datetime | None  # if the source says so
    validators: dict[str, str]  # the headers with which to ask whether it has changed since

    @classmethod
    def of(cls, reply: Reply) -> "Download":
        asking = {"If-None-Match": reply.headers.get("etag"), "If-Modified-Since": reply.headers.get("last-modified")}
        validators = {name: text for name, text in asking.items() if text and text.isascii()}
        return cls(reply.content, http_date(reply.headers.get("last-modified")), validators)


class TryAgain(Exception):
    def __init__(self, trouble: str, retry_after: float = 0) -> None:
        self.trouble, self.retry_after = trouble, retry_after


def parsed(address: str) -> httpx.URL:
    try:
        if (url := httpx.URL(address.strip())).host and url.scheme in ("http", "https"):
            return url
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise InvalidInput("The address cannot be used.", "Write it as https://HOST/PATH.")


def shown(url: httpx.URL) -> str:
    """Without the password and the query, which may hold a key."""
    return f"{url.scheme}://{url.netloc.decode()}{url.raw_path.decode().partition('?')[0]}"[:300]


def http_date(text: str | None) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text or "")
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def pause(attempt: int, at_least: float = 0) -> None:
    time.sleep(max(FIRST_PAUSE * 2**attempt, at_least))


@dataclass(frozen=True)
class Web:
    limits: Limits
    credentials: Mapping[str, str] = field(default_factory=dict, repr=False)  # headers, for the address' own origin

    def get(self, url: httpx.URL, parse: Callable[[Reply], Result], headers: Mapping[str, str] = {}) -> Result:
        """`parse` may raise `TryAgain`, as a failure that may pass does."""
        attempt = 0
        while True:
            try:
                return parse(self._confirmed(url, headers))
            except TryAgain as error:
                if attempt + 1 == ATTEMPTS or error.retry_after > LONGEST_PAUSE:
                    wait = f"in {error.retry_after:.0f} s, as it asks" if error.retry_after else "later"
                    cause = f"{shown(url)} {self.scrubbed(error.trouble, url)}."
                    remedy = f"Nothing of it was used. Try again {wait}."
                    raise Unavailable(cause, remedy, retry_after=error.retry_after) from None
                pause(attempt, error.retry_after)
                attempt += 1

    def _confirmed(self, url: httpx.URL, headers: Mapping[str, str]) -> Reply:
        """An answer that states no length ends when its connection does, so a cut would look like its end."""
        reply = self._followed(url, headers)
        if reply.status != 200 or {"content-length", "transfer-encoding"} & reply.headers.keys():
            return reply
        if reply.content and not (reply.content.startswith(SELF_CHECKING) or reply.content.endswith((b"\n", b"\r"))):
            raise TryAgain("states no length, and its table ends in the middle of a line")
        if self._followed(url, headers).content != reply.content:
            raise TryAgain("states no length, and two downloads of it differ")
        return reply

    def _followed(self, url: httpx.URL, headers: Mapping[str, str]) -> Reply:
        here, own = url, dict(self.credentials)
        for _ in range(MAX_REDIRECTS):
            reply = self._asked(here, {**headers, **own})
            if reply.status in (301, 302, 303, 307, 308) and "location" in reply.headers:
                there = _redirected(here, reply.headers["location"])
                own = own if (there.scheme, there.netloc) == (url.scheme, url.netloc) else {}
                here = there
            elif reply.status == 200 or (reply.status == 304 and headers):
                return reply
            else:
                raise self._refusal(url, reply)
        raise InvalidInput(f"{shown(url)} redirects without end.", "Check the address in a browser.")

    def _asked(self, url: httpx.URL, headers: Mapping[str, str]) -> Reply:
        if self.credentials.keys() & headers.keys() and not transport.is_private(url):
            cause = f"A token would go to {shown(url)} unencrypted."
            raise Forbidden(cause, "Use https://, or take the token out of the environment.")
        route = transport.create(transport.proxy_for(url), is_encrypted=url.scheme == "https")
        usual = {"User-Agent": "lagcast", "Accept-Encoding": "gzip"}
        try:
            with (
                httpx.Client(transport=route, timeout=httpx.Timeout(SILENCE, connect=10), headers=usual) as http,
                http.stream("GET", url, headers=headers) as answer,
            ):
                is_wanted = answer.status_code in (200, 400)  # The second says what is wrong with a query.
                return Reply(answer.status_code, answer.headers, self._body(answer) if is_wanted else b"")
        except (httpx.LocalProtocolError, UnicodeEncodeError):  # Their text holds the header.
            raise Forbidden("The token cannot be sent.", "Check it for line breaks and odd letters.") from None
        except httpx.InvalidURL:  # httpx parses `Location` even if it is not to follow it.
            raise InvalidInput(f"{shown(url)} redirects to no address.", "Check it in a browser.") from None
        except (httpx.TransportError, SOCKSError) as error:
            if isinstance(error, httpx.ConnectError) and (refusal := transport.tls_refusal(error, shown(url))):
                remedy = "Check the address. If your own authority signed it, set SSL_CERT_FILE to its certificate."
                raise InvalidInput(refusal.cause, remedy) from None
            raise TryAgain(f"cannot be downloaded: {str(error).rstrip('.') or type(error).__name__}") from None

    def _body(self, answer: httpx.Response) -> bytes:
        """httpx's own decoding has no limit, and does not notice that compressed data ends too soon."""
        stated, began, body = answer.headers.get("content-length", ""), time.monotonic(), bytearray()
        self.limits.check_download(int(stated) if stated.isdecimal() else 0)
        for piece in answer.iter_raw():
            body += piece
            self.limits.check_download(len(body))
            if time.monotonic() - began > DEADLINE:
                raise TryAgain(f"was not done after {DEADLINE} s", retry_after=DEADLINE)
        if answer.headers.get("content-encoding", "").lower() != "gzip":
            return bytes(body)
        try:
            return packed.inflated(bytes(body), self.limits)
        except InvalidInput:
            raise TryAgain("sent compressed data that is cut short") from None

    def _refusal(self, url: httpx.URL, reply: Reply) -> Exception:
        answered = f"answered {reply.status} {httpx.codes.get_reason_phrase(reply.status)}".strip()
        if reply.status in NOT_NOW:
            return TryAgain(answered, _retry_after(reply.headers))
        cause = f"{shown(url)} {answered}."
        if reply.status in (401, 403):
            return Forbidden(cause, "Check the token, or set one. docs/sources.md names the variables.")
        with suppress(ValueError, KeyError, TypeError, RecursionError):  # An API says what is wrong with a query.
            cause += f" It says {self.scrubbed(str(json.loads(reply.content)['message']), url)[:300]!r}."
        return (NotFound if reply.status in (404, 410) else InvalidInput)(cause, "Check the address.")

    def scrubbed(self, text: str, url: httpx.URL) -> str:
        """A source may repeat the request in its complaint."""
        in_query = [value for name, value in url.params.multi_items() if SECRET_PARAMETER.search(name)]
        tokens = [value.removeprefix("Bearer ") for value in self.credentials.values()]
        basic = url.password and b64encode(f"{url.username}:{url.password}".encode()).decode()
        for secret in filter(None, (*tokens, *in_query, basic, url.password)):
            text = text.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return text


def _redirected(here: httpx.URL, location: str) -> httpx.URL:
    there = here.join(location)
    if there.scheme not in (here.scheme, "https"):
        remedy = "If that is meant, give the address that it leads to."
        raise InvalidInput(f"{shown(here)} redirects to an address that is not https.", remedy)
    return there


def _retry_after(headers: httpx.Headers) -> float:
    """Seconds, or a date, which is by the source's own clock."""
    if (text := headers.get("retry-after", "").strip()).isdecimal():
        return min(float(text[:9]), LONGEST_ABSENCE)
    until, now = http_date(text), http_date(headers.get("date")) or datetime.now(UTC)
    return min(max((until - now).total_seconds(), 0), LONGEST_ABSENCE) if until else 0
