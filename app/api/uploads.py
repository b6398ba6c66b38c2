"""A file, whether it is the request's body or a multipart upload.

It is spooled to disk until it has arrived whole and its bulkhead has a slot, so a slow sender blocks nobody.
"""

import ctypes
import gc
import math
import re
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import replace
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeVar

import anyio
import pyarrow as pa
from anyio.lowlevel import RunVar
from fastapi import Request
from starlette.datastructures import UploadFile
from starlette.types import Message

from app.api import bulkheads
from app.api.problems import Stalled
from app.services.operations.config import Config
from lagcast.core.errors import Busy, InvalidInput, TooLarge, Unavailable
from lagcast.core.limits import Limits
from lagcast.formats.options import FileOptions

Answer = TypeVar("Answer")
Named = TypeVar("Named", bound=FileOptions)
ONE_LINE = re.compile(rb'(?:\xef\xbb\xbf)?+[\w"./,;#\xc2-\xf4][^\r\n\0]*+')  # of text, and neither JSON nor binary
MB = 2**20
SMALL = 40  # A small file is within this fraction of every limit.
BODIES = 8  # of the largest size, that may wait on disk
LONGEST_UPLOAD = 3600  # seconds

_spooled: RunVar[int] = RunVar("spooled bytes", 0)


def documented(example: str) -> dict[str, Any]:
    file = {"type": "string", "format": "binary"}
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": example},
        "application/octet-stream": {"schema": file},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": file}, "required": ["file"]}},
    }
    description = (
        "CSV, TSV, JSON, JSON Lines, Parquet, xlsx, or a table of R, SAS, Stata, SPSS or dBase, plain or compressed. "
        "The content tells which."
    )
    return {"requestBody": {"required": True, "description": description, "content": content}}


async def handled(request: Request, options: Named, handle: Callable[[bytes, Named, Limits], Answer]) -> Answer:
    """Call `handle` with the content, the options and the limits to read it by, once there is memory for that.

    A file's size does not tell what it unpacks to. So it is tried as a small one first, with limits to match.
    """
    config = request.app.state.runtime.config
    limits = config.limits
    small = replace(limits, expanded_mb=math.ceil(limits.expanded_mb / SMALL), rows=limits.rows // SMALL)
    async with _spool(request, options) as (file, options):

        def within(limits: Limits) -> Answer:
            file.seek(0)
            return handle(_checked(request, file.read()), options, limits)

        def as_large() -> Answer:
            try:
                return within(limits)
            finally:
                _give_memory_back()

        if file.seek(0, 2) <= small.expanded_mb * MB:
            with suppress(TooLarge):
                return await bulkheads.SMALL_FILES.run(within, small)
        return await bulkheads.LARGE_FILES.run(as_large, patience=config.upload_wait_seconds)


def _give_memory_back() -> None:
    """The allocators keep what a thread has freed for that thread, and the next file may be read on another."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def _checked(request: Request, content: bytes) -> bytes:
    is_curl = request.headers.get("user-agent", "").startswith("curl/")
    if is_curl and not _is_multipart(request) and ONE_LINE.fullmatch(content):
        remedy = (  # Either slip looks like a header alone, which would remove every place.
            "Use --data-binary @FILE. With -d curl drops the line breaks, and without @ it sends the name. "
            "If you mean to send a header alone, end it with a line break."
        )
        raise InvalidInput("The body is one line of text, and no table.", remedy)
    return content


def _is_multipart(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


@asynccontextmanager
async def _spool(request: Request, options: Named) -> AsyncIterator[tuple[IO[bytes], Named]]:
    with _metered(request, request.app.state.runtime.config) as request:
        if not _is_multipart(request):
            with SpooledTemporaryFile(MB // 4) as body:
                with _reporting_disk_errors():
                    async for chunk in request.stream():
                        body.write(chunk)
                yield body, options
            return
        with _reporting_disk_errors():
            form = await request.form(max_files=2, max_fields=20)
        try:
            parts = form.multi_items()
            if len(parts) != 1 or not isinstance(file := parts[0][1], UploadFile):
                remedy = "Use -F file=@NAME, with options in the URL."
                raise InvalidInput("An upload must hold one file and nothing else.", remedy)
            name = (file.filename or "").replace("\0", "")
            yield file.file, options.model_copy(update={"filename": options.filename or name})
        finally:
            await form.close()


@contextmanager
def _metered(request: Request, config: Config) -> Iterator[Request]:
    """The request, with a body that must keep coming. Its bytes count as spooled while the block runs."""
    size, deadline = 0, time.monotonic() + LONGEST_UPLOAD

    async def receive() -> Message:
        nonlocal size
        try:
            with anyio.fail_after(min(config.upload_wait_seconds, deadline - time.monotonic())):
                message = await request.receive()
        except TimeoutError:
            cause = f"The upload stalled for {config.upload_wait_seconds:g} seconds, or took over an hour."
            raise Stalled(cause, "Send it again, or raise LAGCAST_UPLOAD_WAIT_SECONDS.") from None
        more = len(message.get("body", b""))
        if _spooled.get() + more > BODIES * config.max_body_mb * MB:
            raise Busy("Too many uploads are waiting.", "Nothing was done. Send it again shortly.")
        size += more
        _spooled.set(_spooled.get() + more)
        return message

    try:
        yield Request(request.scope, receive)
    finally:
        _spooled.set(_spooled.get() - size)


@contextmanager
def _reporting_disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Make room in the service's temporary folder, or point TMPDIR at another."
        raise Unavailable(f"The upload cannot be held: {error.strerror}.", remedy) from error
