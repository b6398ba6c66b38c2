from typing import Annotated

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, Field
from starlette.concurrency import run_in_threadpool

from app.api.parameters import Options, Page, PageOptions, Service, SignalName, Text, Wait, waited
from app.core.signal import Window
from app.services import jobs, models
from app.services.jobs import JobView
from app.services.models import ModelView
from app.store.jobs import Status

router = APIRouter(tags=["models and jobs"])


class ModelOptions(PageOptions):
    method: Text | None = None


class TrainOptions(Options):
    signal: SignalName
    method: Text | None = Field(None, description="Default: all of the signal's `methods`.")
    window: Window | None = Field(None, description="Default: all of the signal's `windows`.")
    wait: Wait = 0


class JobOptions(PageOptions):
    status: Status | None = None


class Started(BaseModel):
    jobs: list[JobView]


@router.get("/models")
def list_models(runtime: Service, options: Annotated[ModelOptions, Query()]) -> Page[ModelView]:
    """What is fitted, newest cut-off first."""
    found = models.page(runtime, options.signal, options.method, options.limit + 1, options.offset)
    return Page[ModelView].of(found, options)


@router.post("/train", responses={202: {"model": Started, "description": "Still running"}})
async def train(runtime: Service, options: Annotated[TrainOptions, Query()], response: Response) -> Started:
    """Refit now, at the standing cut-off."""
    started = await run_in_threadpool(models.train, runtime, options.signal, options.method, options.window)
    started = await waited(runtime, started, options.wait)
    response.status_code = 200 if all(job.finished_at for job in started) else 202
    return Started(jobs=started)


@router.get("/jobs")
def list_jobs(runtime: Service, options: Annotated[JobOptions, Query()]) -> Page[JobView]:
    """Background work, newest first."""
    found = jobs.page(runtime, options.signal, options.status, options.limit + 1, options.offset)
    return Page[JobView].of(found, options)


@router.get("/jobs/{id}")
async def get_job(runtime: Service, id: Annotated[int, Path(ge=1, le=2**31 - 1)], wait: Wait = 0) -> JobView:
    """One job, with its progress."""
    return (await waited(runtime, await run_in_threadpool(jobs.get, runtime, [id]), wait))[0]
