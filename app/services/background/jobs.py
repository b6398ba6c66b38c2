"""Background work as users see it."""

from collections.abc import Sequence, Set
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.services.runtime import Runtime
from app.store import jobs, signals, workers
from app.store.jobs import Job, Order, Status
from app.store.schema import now
from lagcast.core.errors import Busy, NotFound, Unavailable
from lagcast.pipeline import registry

COOL_OFF = timedelta(minutes=10)
"""How long after a job was given up a read reports that, rather than order it again."""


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
    requested = []
    with runtime.database.read() as connection:
        for job_id in ids:
            if (job := jobs.get(connection, job_id)) is None:
                remedy = "GET /jobs lists them. One that a read started is dropped if nobody waits for it: read again."
                raise NotFound(f"There is no job {job_id}.", remedy)
            requested.append(job)
        views = [describe(connection, job) for job in requested]
    for job in requested:
        _extend_expiry(runtime, job)
    return views


def unfinished(runtime: Runtime, ids: Set[int]) -> set[int]:
    with runtime.database.read() as connection:
        return jobs.unfinished(connection, ids)


def _extend_expiry(runtime: Runtime, job: Job) -> None:
    """Put off the expiry of a reader's job. However often it is polled, that takes few writes."""
    is_aging = (now() - job.due_at).total_seconds() > runtime.config.keep_asked_seconds / 10
    if job.priority == jobs.ASKED and job.kind not in jobs.PARTS and not job.is_finished and is_aging:
        with runtime.database.write() as connection:
            jobs.extend_expiry(connection, job.id)


def page(runtime: Runtime, signal: str | None, status: Status | None, limit: int, offset: int) -> list[JobView]:
    with runtime.database.read() as connection:
        signal_id = None if signal is None else signals.get(connection, signal).id
        return [describe(connection, job) for job in jobs.page(connection, signal_id, status, limit, offset)]


def start(runtime: Runtime, orders: Sequence[Order]) -> list[JobView]:
    """Queue work that a request asks for, if there is a worker for it and the queue is not full."""
    with runtime.database.write() as connection:
        for queue in {order.queue for order in orders}:
            if not is_served(connection, queue):
                raise _unserved(runtime, queue)
        for signal_id in {order.signal_id for order in orders}:
            signals.hold(connection, signal_id)
        started = [jobs.enqueue(connection, order) for order in orders]
        _check_queue_limits(runtime, connection, any(job.priority == jobs.ASKED for job in started))
        views = [describe(connection, job) for job in started]
    runtime.announce(started)
    return views


def _check_queue_limits(runtime: Runtime, connection: sa.Connection, is_asked: bool, more: int = 0) -> None:
    """Readers' jobs have a limit of their own, and do not count against the writers'."""
    asked, config = jobs.count_pending(connection, jobs.ASKED), runtime.config
    if is_asked and asked + more > config.max_asked_jobs:
        cause = f"Reads have started {config.max_asked_jobs} jobs that are still pending, which is the limit."
        raise Busy(cause, "Ask again later, add workers, or raise LAGCAST_MAX_ASKED_JOBS.")
    pending = jobs.count_pending(connection) + more - (0 if is_asked else asked)
    if pending > config.max_pending_jobs:
        cause = f"That would make {pending} jobs pending, and the limit is {config.max_pending_jobs}."
        raise Busy(cause, "Ask for less or later, add workers, or raise LAGCAST_MAX_PENDING_JOBS.")


def ensure(runtime: Runtime, order: Order) -> JobView:
    """The job for a result that a read did not find. One that has just failed is not ordered again."""
    with runtime.database.read() as connection:
        job = jobs.newest(connection, order.key)
        if job and job.finished_at and job.status == "failed" and now() - job.finished_at < COOL_OFF:
            raise Unavailable(f"Job {job.id} could not make this result: {job.error}", "POST /train tries again now.")
        if job is None or job.is_finished:  # A flood is turned away here, before it takes SQLite's one write lock.
            _check_queue_limits(runtime, connection, order.priority == jobs.ASKED, more=1)
        stands = job and not job.is_finished and job.priority <= order.priority and is_served(connection, job.queue)
        view = describe(connection, job) if job and stands else None
    if job and view:
        _extend_expiry(runtime, job)
    return view or start(runtime, [order])[0]


def is_served(connection: sa.Connection, queue: str) -> bool:
    """Every installation has CPU workers, so their jobs wait out a restart. It may never have a GPU worker."""
    return queue == "cpu" or workers.serve(connection, queue)


def has_worker(runtime: Runtime, queue: str) -> bool:
    with runtime.database.read() as connection:
        return workers.serve(connection, queue)


def _unserved(runtime: Runtime, queue: str) -> Unavailable:
    if not runtime.config.broker_url:
        registry.METHODS["b2f"].require()
    remedy = f"Start one with `lagcast worker --queue {queue}`. It needs the extra b2f, and can run on a CPU."
    return Unavailable(f"Back2Future runs on the {queue} queue, which has no worker.", remedy)
