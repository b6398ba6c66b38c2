"""Long answers, sent in pieces."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, TypeVar

import orjson

Piece = TypeVar("Piece")


def started(pieces: Iterator[Piece]) -> Iterator[Piece]:
    """Make the first piece now, so that an error in the request is raised before the status line is sent."""
    for first in pieces:
        return chain([first], pieces)
    return pieces


def json_chunks(head: dict[str, Any], field: str, pieces: Iterable[list[Any]]) -> Iterator[bytes]:
    """`head` as a JSON object, with one more field that lists the items of all the pieces."""
    yield orjson.dumps({**head, field: []})[:-2]
    separator = b""
    for items in pieces:
        if items:
            yield separator + orjson.dumps(items)[1:-1]
            separator = b","
    yield b"]}"


def attachment(name: str) -> dict[str, str]:
    """`name` must be made of signal names and dates, which need no escaping."""
    return {"Content-Disposition": f'attachment; filename="{name}"'}
