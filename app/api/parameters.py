"""What several routes take, and waiting for jobs."""

import asyncio
import time
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Request
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from starlette.concurrency import run_in_threadpool

from app.core.signal import NAME_PATTERN
from app.services import jobs
from app.services.jobs import JobView
from app.services.runtime import Runtime

MAX_WAIT = 600
Item = TypeVar("Item")


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


def _calendar_date(text: object) -> object:
    """Pydantic alone would read `20240105` as a Unix time."""
    return date.fromisoformat(text) if isinstance(text, str) else text


Service = Annotated[Runtime, Depends(_runtime)]
SignalName = Annotated[str, Field(pattern=NAME_PATTERN, examples=["simulated-cases"])]
Text = Annotated[str, Field(max_length=200, pattern=r"^[^\x00]*$")]
Date = Annotated[date, BeforeValidator(_calendar_date)]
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
