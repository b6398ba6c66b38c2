"""Every error as an RFC 9457 problem document."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, Field
from starlette.exceptions import HTTPException

from lagcast.core import errors


class Stalled(errors.LagcastError):
    """A request's body stopped arriving."""


MEDIA_TYPE = "application/problem+json"
STATUS = {
    errors.NotFound: 404,
    Stalled: 408,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.InvalidInput: 422,
    errors.Busy: 429,
    errors.Unavailable: 503,
}
PHRASES = {  # Python 3.13 renamed these. An answer must not depend on the Python that serves it.
    413: "Request Entity Too Large",
    414: "Request-URI Too Long",
    416: "Requested Range Not Satisfiable",
    422: "Unprocessable Entity",
}


class Problem(BaseModel):
    """Some problems add fields, such as the rows at fault."""

    model_config = ConfigDict(extra="allow")

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause, then the remedy.")
    remedy: str


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _phrase(status), "content": content} for status in statuses}


def response(status: int, cause: str, remedy: str, **details: Any) -> JSONResponse:
    detail = f"{cause} {remedy}".encode(errors="replace").decode()
    problem = Problem(title=_phrase(status), status=status, detail=detail, remedy=remedy, **details)
    headers = {"Retry-After": "5"} if status in (429, 503) else None
    return JSONResponse(problem.model_dump(mode="json"), status, headers, MEDIA_TYPE)


def install(api: FastAPI) -> None:
    @api.exception_handler(errors.LagcastError)
    def refused(request: Request, error: errors.LagcastError) -> JSONResponse:
        return response(STATUS[type(error)], error.cause, error.remedy, **error.details)

    @api.exception_handler(RequestValidationError)
    def invalid(request: Request, error: RequestValidationError) -> JSONResponse:
        return response(422, " ".join(map(_explained, error.errors()[:5])), "See /docs for what this route takes.")

    @api.exception_handler(HTTPException)
    def unrouted(request: Request, error: HTTPException) -> JSONResponse:
        if isinstance(error.__cause__, errors.LagcastError):  # FastAPI wraps whatever reading a JSON body raises.
            return refused(request, error.__cause__)
        answer = response(error.status_code, f"{str(error.detail).rstrip('.')}.", "See /docs for the routes.")
        answer.headers.update(error.headers or {})
        return answer


def _phrase(status: int) -> str:
    return PHRASES.get(status) or HTTPStatus(status).phrase


def _explained(error: Any) -> str:
    name = ".".join(map(str, error["loc"][1:])) or error["loc"][0]
    if error["type"] == "missing":
        return f"{name} is required."
    if error["type"] == "extra_forbidden":
        return f"There is no option {name!r}."
    if error["type"] == "json_invalid":
        return "The body is not valid JSON."
    if isinstance(error["input"], bytes):
        return "The body was not sent as JSON. Add the header `Content-Type: application/json`."
    return f"{name} cannot be {repr(error['input'])[:80]}: {error['msg']}."
