"""What several routes take, and waiting for jobs."""

import asyncio
import time
from collections.abc import Sequence
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from app.services import jobs, nowcasts
from app.services.ingest import Receipt
from app.services.jobs import JobView
from app.services.pushes import Outcome
from app.services.runtime import Runtime
from lagcast.core.signal import NAME_PATTERN
from lagcast.formats.options import Text

MAX_WAIT = 600
Item = TypeVar("Item")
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


class SeriesOptions(Options):
    signal: SignalName
    location: Text | None = None
    stratum: Text | None = None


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
    deadline, pause = time.monotonic() + seconds, 0.02
    while any(view.finished_at is None for view in views) and (left := deadline - time.monotonic()) > 0:
        await asyncio.sleep(min(pause, left))
        pause = min(1.3 * pause, 0.5)
        views = await run_in_threadpool(jobs.get, runtime, [view.id for view in views])
    return views


async def with_jobs_waited(runtime: Runtime, answer: Starter, seconds: float) -> Starter:
    jobs = await waited(runtime, answer.jobs, seconds)
    return answer.model_copy(update={"jobs": jobs, "job": jobs[0] if jobs else None})


async def awaited_nowcast(runtime: Runtime, wanted: nowcasts.Wanted, seconds: float) -> nowcasts.Found:
    found = await run_in_threadpool(nowcasts.find, runtime, wanted)
    if found.job and seconds:
        await waited(runtime, [found.job], seconds)
        return await run_in_threadpool(nowcasts.find, runtime, wanted)
    return found
