"""Long answers, sent in pieces."""

from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from typing import Any, TypeVar

import orjson
import pyarrow as pa
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from lagcast.formats.tables import csv_chunks, parquet_chunks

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


class Stream(StreamingResponse):
    """Lets go of its source, and any connection that it holds, as soon as the client does."""

    def __init__(self, pieces: Generator[bytes], media_type: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(pieces, 200, headers, media_type)
        self.pieces = pieces

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            self.pieces.close()


def started(pieces: Iterator[Piece]) -> Iterator[Piece]:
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
    """Each chunk costs a turn on a thread, so a short answer is one."""
    held, separator = orjson.dumps({**head, field: []})[:-2], b""
    for items in filter(None, pieces):
        if separator:
            yield held
            held = b""
        held, separator = held + separator + orjson.dumps(items)[1:-1], b","
    yield held + b"]}"


def table_file(
    tables: Iterable[pa.Table], stem: str, is_parquet: bool, headers: dict[str, str] | None = None
) -> Stream:
    """`stem` must be made of checked names and dates, which need no escaping."""
    chunks, suffix, media_type = (parquet_chunks, "parquet", PARQUET) if is_parquet else (csv_chunks, "csv", "text/csv")
    disposition = {"Content-Disposition": f'attachment; filename="{stem}.{suffix}"'}
    return Stream(chunks(tables), media_type, disposition | (headers or {}))
