"""What several routes take, and waiting for jobs."""

import time
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Generic, TypeVar
from urllib.parse import parse_qsl

from fastapi import Depends, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.concurrency import run_in_threadpool

from app.api import waiting
from app.services.background import jobs
from app.services.background.jobs import JobView
from app.services.ingestion.ingest import Receipt
from app.services.ingestion.pushes import Outcome
from app.services.runtime import Runtime
from lagcast.core.errors import InvalidInput, Unavailable
from lagcast.core.signal import NAME_PATTERN
from lagcast.formats.options import Text

MAX_WAIT = 600
WORKER_GRACE = 5  # seconds in which a worker that is starting makes itself known
SEVERAL = ("location", "stratum", "quantiles")  # the options that a read may repeat
Item = TypeVar("Item")
Model = TypeVar("Model", bound=BaseModel)
Starter = TypeVar("Starter", Receipt, Outcome)


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


Service = Annotated[Runtime, Depends(_runtime)]
SignalName = Annotated[str, Field(pattern=NAME_PATTERN, examples=["simulated-cases"])]
Wait = Annotated[float, Field(ge=0, le=MAX_WAIT, description="Seconds to hold the request while its job runs.")]


class Options(BaseModel):
    """A misspelt option is refused: ignoring `asof` or `dryrun` would do harm in silence."""

    model_config = ConfigDict(extra="forbid")


async def refuse_contradictions(request: Request) -> None:
    """An option that takes one value must not silently keep the last of two."""
    _given(request)


def _given(request: Request) -> dict[str, Any]:
    given: dict[str, Any] = {}
    several = SEVERAL if request.method in ("GET", "HEAD") else ()
    for name, value in _pairs(request.scope["query_string"].decode("latin-1")):
        if name in several:
            given.setdefault(name, []).append(value)
        elif given.setdefault(name, value) != value:
            cause = f"The option {name[:80]!r} is given as both {given[name][:80]!r} and {value[:80]!r}."
            raise InvalidInput(cause, "Give it once.")
    return given


def _pairs(query: str) -> Iterable[tuple[str, str]]:
    """As the framework reads them. Most queries have nothing to unquote."""
    if "%" in query or "+" in query:
        return parse_qsl(query, keep_blank_values=True)
    return (pair.partition("=")[::2] for pair in query.split("&") if pair)


def parsed(model: type[Model], request: Request) -> Model:
    """In place of `Query()`, whose walk over a model's fields takes longer than a whole short read. See `described`."""
    try:
        return model.model_validate(_given(request))
    except ValidationError as error:
        raise RequestValidationError([fault | {"loc": ("query", *fault["loc"])} for fault in error.errors()]) from None


def described(model: type[BaseModel]) -> dict[str, Any]:
    """The `openapi_extra` of a route whose options are `parsed`."""
    schema = model.model_json_schema()
    parameters = [
        {"name": name, "in": "query", "required": name in schema["required"], "schema": field}
        | {"description": field.get("description")}
        for name, field in schema["properties"].items()
    ]
    return {"parameters": parameters}


class SeriesOptions(Options):
    signal: SignalName
    location: tuple[Text, ...] = Field((), max_length=500, description="Repeat it for several. Default: all.")
    stratum: tuple[Text, ...] = Field((), max_length=500, description="Repeat it for several. Default: all.")


class ResultOptions(Options):
    """Of a read whose result a job may have to make first."""

    format: str = "json"
    wait: Wait | None = Field(
        None,
        description="Seconds to hold the request while its job runs, after which the answer may be a 202. "
        "Without it, JSON does not wait, and a file waits until it can be made or is refused with 503.",
    )

    @property
    def insists(self) -> bool:
        """A program that reads a file from a URL would take the body of a 202 for data."""
        return self.wait is None and self.format != "json"

    async def hold(self, runtime: Runtime, job: JobView) -> None:
        limit = runtime.config.file_wait_seconds if self.insists else self.wait or 0
        [job] = await waited(runtime, [job], min(limit, WORKER_GRACE))
        if not self.insists or await run_in_threadpool(jobs.has_worker, runtime, job.queue):
            await waited(runtime, [job], limit - WORKER_GRACE)

    def not_ready(self, job: JobView) -> JSONResponse:
        if self.insists:
            cause = f"The file is not ready: job {job.id} is {job.status}, and {job.progress:.0%} done."
            raise Unavailable(cause, "Ask again later. GET /ready says whether a worker is running.")
        return Accepted(job=job).response()


class PageOptions(Options):
    signal: SignalName | None = None
    limit: int = Field(100, ge=1, le=1000)
    offset: int = Field(0, ge=0, le=10**9)


class Accepted(BaseModel):
    job: JobView

    def response(self) -> JSONResponse:
        return JSONResponse(self.model_dump(mode="json"), 202, {"Location": f"/jobs/{self.job.id}", "Retry-After": "2"})


BEING_COMPUTED: dict[int | str, dict[str, Any]] = {202: {"model": Accepted, "description": "Being computed"}}


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next_offset: int | None = Field(description="The `offset` of the next page, or null on the last.")

    @classmethod
    def of(cls, items: Sequence[Item], options: PageOptions) -> "Page[Item]":
        """`items` is one longer than the limit if there is more."""
        more = len(items) > options.limit
        return cls(items=list(items[: options.limit]), next_offset=options.offset + options.limit if more else None)


async def waited(runtime: Runtime, views: list[JobView], seconds: float) -> list[JobView]:
    """The jobs once all have ended, or the time is up. No thread is held meanwhile."""
    deadline = time.monotonic() + seconds
    while (going := {view.id for view in views if not view.finished_at}) and (left := deadline - time.monotonic()) > 0:
        # Polling a reader's job now and then keeps it from expiring.
        await waiting.until_ended(runtime, going, min(left, runtime.config.keep_asked_seconds / 4))
        views = await run_in_threadpool(jobs.get, runtime, [view.id for view in views])
    return views


async def with_jobs_waited(runtime: Runtime, answer: Starter, seconds: float) -> Starter:
    jobs = await waited(runtime, answer.jobs, seconds)
    return answer.model_copy(update={"jobs": jobs, "job": jobs[0] if jobs else None})
