"""Background work as users see it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.core.errors import NotFound
from app.services.runtime import Runtime
from app.store import jobs, signals
from app.store.jobs import Job, Status


class JobView(BaseModel):
    id: int
    kind: str
    arguments: dict[str, Any]
    queue: str
    status: Status = Field(description="`waiting` means for the jobs in `needs`.")
    progress: float = Field(ge=0, le=1)
    needs: list[int]
    failed_attempts: int
    error: str | None
    worker: str | None
    created_at: datetime
    finished_at: datetime | None


def describe(connection: sa.Connection, job: Job) -> JobView:
    needs = jobs.needs(connection, job.id)
    fits = sum(need.kind == "fit" for need in needs)
    steps = max(len(needs), 2 * fits) + 1  # Each fit is followed by a prediction.
    progress = 1.0 if job.is_finished else sum(need.is_finished for need in needs) / steps
    facts = {name: value for name, value in vars(job).items() if name in JobView.model_fields}
    return JobView(**facts, progress=progress, needs=[need.id for need in needs], failed_attempts=job.attempts)


def get(runtime: Runtime, ids: Sequence[int]) -> list[JobView]:
    views = []
    with runtime.database.read() as connection:
        for job_id in ids:
            if (job := jobs.get(connection, job_id)) is None:
                raise NotFound(f"There is no job {job_id}.", "GET /jobs lists them.")
            views.append(describe(connection, job))
    return views


def page(runtime: Runtime, signal: str | None, status: Status | None, limit: int, offset: int) -> list[JobView]:
    with runtime.database.read() as connection:
        signal_id = None if signal is None else signals.get(connection, signal).id
        return [describe(connection, job) for job in jobs.page(connection, signal_id, status, limit, offset)]
