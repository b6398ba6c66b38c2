"""A file, whether it is the request's body or a multipart upload."""

import re
from typing import Any, TypeVar

from fastapi import Request
from starlette.datastructures import UploadFile

from lagcast.core.errors import InvalidInput
from lagcast.formats.options import FileOptions

Named = TypeVar("Named", bound=FileOptions)
ONE_LINE = re.compile(rb'[\w"./][^\r\n\0]*+')  # and neither JSON nor binary


def documented(example: str) -> dict[str, Any]:
    file = {"type": "string", "format": "binary"}
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": example},
        "application/octet-stream": {"schema": file},
        "multipart/form-data": {"schema": {"type": "object", "properties": {"file": file}, "required": ["file"]}},
    }
    description = "CSV, TSV, JSON, JSON Lines, Parquet, xlsx, rds or rda, plain or compressed. The content tells which."
    return {"requestBody": {"required": True, "description": description, "content": content}}


async def received(request: Request, options: Named) -> tuple[bytes, Named]:
    """The content, and the options with an upload's own name as `filename`."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        content = await request.body()
        if request.headers.get("user-agent", "").startswith("curl/") and ONE_LINE.fullmatch(content):
            remedy = "Use --data-binary @FILE. With -d curl drops the line breaks, and without @ it sends the name."
            raise InvalidInput("The body is one line of text, and no table.", remedy)
        return content, options
    async with request.form(max_files=2, max_fields=20) as form:
        parts = form.multi_items()
        if len(parts) != 1 or not isinstance(file := parts[0][1], UploadFile):
            raise InvalidInput(
                "An upload must hold one file and nothing else.", "Use -F file=@NAME, with options in the URL."
            )
        name = (file.filename or "").replace("\0", "")
        return await file.read(), options.model_copy(update={"filename": options.filename or name})
