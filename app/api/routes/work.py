from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from app.api import bulkheads
from app.api.parameters import Options, Page, PageOptions, Service, SignalName, Wait, waited
from app.services.background import jobs, models
from app.services.background.jobs import JobView
from app.services.background.models import ModelView
from app.services.reads import nowcasts
from app.store.jobs import Status
from lagcast.core.calendar import optional_day, to_day
from lagcast.core.signal import Window
from lagcast.formats.options import Date, Text

router = APIRouter(tags=["models and jobs"])


class ModelOptions(PageOptions):
    method: Text | None = None


class TrainOptions(Options):
    signal: SignalName
    method: Text | None = Field(None, description="Default: all of the signal's `methods`.")
    window: Window | None = Field(None, description="Default: all of the signal's `windows`.")
    wait: Wait = 0


class ReplayOptions(Options):
    signal: SignalName
    start: Date = Field(description="The first report date.")
    end: Date | None = Field(None, description="The last. Default: the newest vintage.")
    method: Text | None = Field(None, description="Default: the first of the signal's `methods`.")
    window: Window | None = Field(None, description="Default: the first of the signal's `windows`.")
    wait: Wait = 0


class JobOptions(PageOptions):
    status: Status | None = None


class Started(BaseModel):
    jobs: list[JobView]


STILL_RUNNING: dict[int | str, dict[str, Any]] = {202: {"model": Started, "description": "Still running"}}


@router.get("/models", dependencies=bulkheads.AS_A_DESCRIPTION)
def list_models(runtime: Service, options: Annotated[ModelOptions, Query()]) -> Page[ModelView]:
    """What is fitted, newest cut-off first."""
    views = models.page(runtime, options.signal, options.method, options.limit + 1, options.offset)
    return Page[ModelView].of(views, options)


@router.post("/train", responses=STILL_RUNNING)
async def train(runtime: Service, options: Annotated[TrainOptions, Query()], response: Response) -> Started:
    """Refit now, at the standing cut-off."""
    started = await bulkheads.WRITES.run(models.train, runtime, options.signal, options.method, options.window)
    return await _answer(runtime, started, options.wait, response)


@router.post("/replay", responses=STILL_RUNNING)
async def replay(runtime: Service, options: Annotated[ReplayOptions, Query()], response: Response) -> Started:
    """Nowcast past vintages as they were known at the time, so that `/scores` has a record to show."""
    task, dates = (options.signal, options.method, options.window), (to_day(options.start), optional_day(options.end))
    started = await bulkheads.WRITES.run(nowcasts.replay, runtime, *task, *dates)
    return await _answer(runtime, started, options.wait, response)


async def _answer(runtime: Service, started: list[JobView], wait: float, response: Response) -> Started:
    started = await waited(runtime, started, wait)
    response.status_code = 200 if all(job.finished_at for job in started) else 202
    return Started(jobs=started)


@router.get("/jobs")
def list_jobs(runtime: Service, options: Annotated[JobOptions, Query()]) -> Page[JobView]:
    """Background work, newest first."""
    views = jobs.page(runtime, options.signal, options.status, options.limit + 1, options.offset)
    return Page[JobView].of(views, options)


@router.get("/jobs/{id}")
async def get_job(runtime: Service, id: Annotated[int, Path(ge=1, le=2**31 - 1)], wait: Wait = 0) -> JobView:
    """One job, with its progress."""
    return (await waited(runtime, await run_in_threadpool(jobs.get, runtime, [id]), wait))[0]
