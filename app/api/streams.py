"""Long answers, sent in pieces to readers that may be slow or stop. Each holds only a piece or two in memory."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import AsyncIterator, Callable, Generator, Iterable, Iterator
from itertools import chain
from typing import Any, TypeVar

import anyio
import orjson
import pyarrow as pa
from anyio.lowlevel import RunVar
from fastapi.responses import Response, StreamingResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.bulkheads import DRAWING, LONG, SHORT, Limiter
from lagcast.core.errors import Busy, LagcastError
from lagcast.formats.writing.tables import csv_chunks, parquet_chunks

log = logging.getLogger(__name__)

MAX_DOWNLOADS = 100  # at a time
STALL_SECONDS = 120  # after which a reader that has stopped is cut off
SHORT_BYTES = 2**18  # An answer up to this size is sent whole, and a longer one in pieces of this size.
FEW_DRAWS = 30_000
DOWNLOADS = Limiter("downloads of paths", 3)  # of more draws than that. Each holds its series in memory until it ends.
QUEUE_SECONDS = 30  # for which such a download waits for a slot
Piece = TypeVar("Piece")
PARQUET = "application/vnd.apache.parquet"
AS_FILES: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {
            "text/csv": {"schema": {"type": "string"}},
            PARQUET: {"schema": {"type": "string", "format": "binary"}},
        }
    }
}
_under_way: RunVar[int] = RunVar("downloads", 0)


async def guarded(answer: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """Breaks an answer off if it stalls or cannot go on. It then lacks its last chunk, which clients report."""

    async def send_in_time(message: Message) -> None:
        with anyio.fail_after(STALL_SECONDS):
            await send(message)

    if _under_way.get() >= MAX_DOWNLOADS:
        raise Busy(f"{MAX_DOWNLOADS} downloads are under way, which is the limit.", "Ask again shortly.")
    _under_way.set(_under_way.get() + 1)
    try:
        await answer(scope, receive, send_in_time)
    except* (TimeoutError, LagcastError) as errors:
        log.warning("A download was broken off. %s", str(errors.exceptions[0]) or "Its reader had stopped.")
    finally:
        _under_way.set(_under_way.get() - 1)


class Stream(StreamingResponse):
    """Lets go of its source as soon as the client does."""

    def __init__(self, pieces: Generator[bytes], media_type: str, headers: dict[str, str] | None = None) -> None:
        super().__init__((), 200, headers, media_type)
        self.pieces, self.made, self.has_ended = pieces, deque[bytes](), False
        self.turns = LONG  # the limiter on whose threads the pieces are made
        self.slot: object = None  # its slot among the DOWNLOADS

    def make(self, least: float = SHORT_BYTES) -> None:
        """So many bytes of it, or the rest. Small pieces are joined, since each costs a hand-over to a thread."""
        pieces, size = [], 0
        for piece in self.pieces:
            pieces.append(piece)
            size += len(piece)
            if size > least:
                break
        else:
            self.has_ended = True
        content = b"".join(pieces)
        self.made.extend(content[at : at + SHORT_BYTES] for at in range(0, size, SHORT_BYTES))

    async def _sent(self) -> AsyncIterator[bytes]:
        while self.made or not self.has_ended:
            if self.made:
                yield self.made.popleft()
            else:
                await self.turns.run(self.make)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        self.body_iterator = self._sent()
        try:
            await guarded(super().__call__, scope, receive, send)
        finally:
            self.pieces.close()
            self.made.clear()
            if self.slot:
                DOWNLOADS.limiter.release_on_behalf_of(self.slot)


async def respond(stream: Callable[[], Stream], turns: Limiter | None, least: float = SHORT_BYTES) -> Response:
    """In one call on a thread: a short answer whole, or the start of a long one. Errors come before the status.

    `turns` is the limiter of the threads. Without one it is made here and now, which suits an answer that takes less
    time than handing it over would.
    """

    def begin() -> Response:
        answer = stream()
        answer.turns = turns or SHORT
        return whole_if_short(answer, least)

    return await turns.run(begin) if turns else begin()


def whole_if_short(answer: Stream, least: float = SHORT_BYTES) -> Response:
    answer.make(least)
    if answer.has_ended and sum(map(len, answer.made)) <= SHORT_BYTES:
        return Response(b"".join(answer.made), 200, answer.headers)
    return answer


async def respond_with_paths(stream: Callable[[], Stream], draws: int) -> Response:
    """As `respond`, for sample paths. A few are drawn at once, so that a slow reader holds only the bytes."""
    if draws <= FEW_DRAWS:
        return await respond(stream, DRAWING, math.inf)
    slot, answer = object(), None
    try:
        async with asyncio.timeout(QUEUE_SECONDS):
            await DOWNLOADS.limiter.acquire_on_behalf_of(slot)
    except TimeoutError:
        cause = f"{DOWNLOADS.at_once} large downloads of sample paths are under way, which is the limit."
        raise Busy(cause, "Ask again later, or for fewer series or samples.") from None
    try:
        answer = await respond(stream, DRAWING)
        return answer
    finally:
        if isinstance(answer, Stream):
            answer.slot = slot
        else:
            DOWNLOADS.limiter.release_on_behalf_of(slot)


def primed(pieces: Iterator[Piece]) -> Iterator[Piece]:
    """Make the first piece now, so that an error in the request is raised before the status line is sent."""
    for first in pieces:
        return chain([first], pieces)
    return pieces


def json_list(
    head: dict[str, Any], field: str, pieces: Iterable[list[Any]], headers: dict[str, str] | None = None
) -> Stream:
    """`head` as a JSON object, with one more field that lists the items of all the pieces."""
    return Stream(_json_chunks(head, field, pieces), "application/json", headers)


def _json_chunks(head: dict[str, Any], field: str, pieces: Iterable[list[Any]]) -> Generator[bytes]:
    yield orjson.dumps({**head, field: []})[:-2]
    separator = b""
    for text in map(orjson.dumps, filter(None, pieces)):
        yield separator + text[1:-1]
        separator = b","
    yield b"]}"


def table_file(
    tables: Iterable[pa.Table], stem: str, is_parquet: bool, headers: dict[str, str] | None = None
) -> Stream:
    """`stem` must be made of checked names and dates, which need no escaping."""
    chunks, suffix, media_type = (parquet_chunks, "parquet", PARQUET) if is_parquet else (csv_chunks, "csv", "text/csv")
    disposition = {"Content-Disposition": f'attachment; filename="{stem}.{suffix}"'}
    return Stream(chunks(tables), media_type, disposition | (headers or {}))
