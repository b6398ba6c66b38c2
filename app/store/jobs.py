"""The job queue. The database is its only record: a broker merely says when to look."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple
from uuid import uuid4

import sqlalchemy as sa

from app.store import schema, workers
from app.store.connection import bulk
from app.store.connection.database import is_postgresql, upsert

Status = Literal["queued", "running", "waiting", "succeeded", "failed"]

AWAITED, STANDING, ASKED, REPLAYED = 0, 1, 3, 4
"""Priorities: what is served by default, what else is kept ready, what only a reader wants, and what fills in the past.

They are stored. A replay that an earlier release queued has 2, which must not be taken for a reader's job and expire.
"""
PARTS = ("fit", "predict", "totals")  # the kinds that other jobs fan out into
ASKED_LOCK = 0x1A6CA58

_JOB, _NEED = schema.jobs.c, schema.job_needs.c
_NEEDED = schema.jobs.alias("needed")


class Order(NamedTuple):
    """A job that is wanted. While one with the same key is unfinished, that one stands for it."""

    signal_id: int
    kind: str
    key: str
    arguments: dict[str, Any]
    queue: str
    priority: int = AWAITED


@dataclass(frozen=True)
class Job:
    id: int
    signal_id: int
    kind: str
    key: str
    arguments: dict[str, Any]
    queue: str
    status: Status
    attempts: int
    error: str | None
    worker: str | None
    lease: str | None
    due_at: datetime
    created_at: datetime
    finished_at: datetime | None
    priority: int

    @property
    def is_finished(self) -> bool:
        return self.status not in schema.ACTIVE


def _jobs(connection: sa.Connection, statement: sa.Executable) -> list[Job]:
    return [Job(**row) for row in connection.execute(statement).mappings()]


def enqueue(connection: sa.Connection, order: Order) -> Job:
    now = schema.now()
    row = order._asdict() | {"status": "queued", "attempts": 0, "due_at": now, "created_at": now}
    insert = upsert(connection, schema.jobs).values(row)
    sooner = {"priority": sa.case((_JOB.priority > order.priority, order.priority), else_=_JOB.priority)}
    connection.execute(insert.on_conflict_do_update(index_elements=["key"], index_where=schema.IS_ACTIVE, set_=sooner))
    [job] = _jobs(connection, sa.select(schema.jobs).where(_JOB.key == order.key, schema.IS_ACTIVE))
    if job.status == "waiting":
        needed = _JOB.id.in_(sa.select(_NEED.needs_id).where(_NEED.job_id == job.id))
        less_urgent = sa.update(schema.jobs).where(needed, _JOB.priority > job.priority)
        connection.execute(less_urgent.values(priority=job.priority))
    return job


def get(connection: sa.Connection, job_id: int) -> Job | None:
    return next(iter(_jobs(connection, sa.select(schema.jobs).where(_JOB.id == job_id))), None)


def unfinished(connection: sa.Connection, ids: Set[int]) -> set[int]:
    query = sa.select(_JOB.id).where(bulk.among(connection, _JOB.id, list(ids)), schema.IS_ACTIVE)
    return set(connection.scalars(query))


def newest(connection: sa.Connection, key: str) -> Job | None:
    query = sa.select(schema.jobs).where(_JOB.key == key).order_by(_JOB.id.desc()).limit(1)
    return next(iter(_jobs(connection, query)), None)


def page(connection: sa.Connection, signal_id: int | None, status: Status | None, limit: int, offset: int) -> list[Job]:
    query = sa.select(schema.jobs).order_by(_JOB.id.desc()).limit(limit).offset(offset)
    query = query if signal_id is None else query.where(_JOB.signal_id == signal_id)
    return _jobs(connection, query if status is None else query.where(_JOB.status == status))


def needs(connection: sa.Connection, job_id: int) -> list[Job]:
    query = sa.select(schema.jobs).join(schema.job_needs, _NEED.needs_id == _JOB.id).where(_NEED.job_id == job_id)
    return _jobs(connection, query.order_by(_JOB.id))


def _is_ready(queue: str) -> sa.ColumnElement[bool]:
    """A waiting job is ready once its needs have ended. Deriving that leaves no hand-over to be lost."""
    is_need = (_NEED.job_id == _JOB.id) & (_NEEDED.c.id == _NEED.needs_id)
    unmet = sa.exists().where(is_need, _NEEDED.c.status.in_(schema.ACTIVE))
    return sa.and_(_JOB.queue == queue, _JOB.status.in_(("queued", "waiting")), _JOB.due_at <= schema.now(), ~unmet)


def count_ready(connection: sa.Connection, queue: str) -> int:
    return connection.scalar(sa.select(sa.func.count()).select_from(schema.jobs).where(_is_ready(queue))) or 0


def count_pending(connection: sa.Connection, *priorities: int) -> int:
    """Unfinished jobs, of any priority or of those given. The parts that they fan out into are not counted."""
    query = sa.select(sa.func.count()).where(_JOB.status.in_(schema.ACTIVE), _JOB.kind.not_in(PARTS))
    return connection.scalar(query.where(_JOB.priority.in_(priorities)) if priorities else query) or 0


def next_ready(connection: sa.Connection, queue: str, concurrency: int = 1, lock: bool = False) -> Job | None:
    """The oldest of the most urgent jobs that may start. `concurrency` is that of the worker that asks."""
    query = sa.select(schema.jobs).where(_is_ready(queue)).order_by(_JOB.priority, _JOB.id).limit(1)
    query = query.with_for_update(skip_locked=True, key_share=True) if lock else query
    candidates = _jobs(connection, query)
    if candidates and candidates[0].priority == ASKED:
        if lock and is_postgresql(connection):  # Or else two workers could each leave the other one free.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(ASKED_LOCK)))
        if not _may_start_reader_job(connection, queue, concurrency):
            candidates = _jobs(connection, query.where(_JOB.priority != ASKED))
    return next(iter(candidates), None)


def _may_start_reader_job(connection: sa.Connection, queue: str, concurrency: int) -> bool:
    """Of several workers, one is always left for the next push."""
    of_readers = _JOB.queue == queue, _JOB.status == "running", _JOB.priority == ASKED, _JOB.due_at > schema.now()
    running = connection.scalar(sa.select(sa.func.count()).where(*of_readers)) or 0
    others = sum(worker.queue == queue for worker in workers.alive(connection)) - 1
    return running < max(others + concurrency - 1, 1)


def claim(connection: sa.Connection, queue: str, worker: str, lease: timedelta, concurrency: int = 1) -> Job | None:
    """Take the job that is next."""
    if (job := next_ready(connection, queue, concurrency, lock=True)) is None:
        return None
    taken: dict[str, Any] = {"status": "running", "worker": worker, "lease": uuid4().hex}
    taken["due_at"] = schema.now() + lease
    connection.execute(sa.update(schema.jobs).where(_JOB.id == job.id).values(taken))
    return replace(job, **taken)


def has_more_urgent(connection: sa.Connection, job: Job) -> bool:
    """Whether a more urgent job is ready on a running one's queue."""
    running = get(connection, job.id) or job
    return bool(connection.scalar(sa.select(sa.exists().where(_is_ready(job.queue), _JOB.priority < running.priority))))


def update(connection: sa.Connection, job: Job, **changes: Any) -> bool:
    """Change a running job, unless its lease has passed to someone else."""
    held = sa.update(schema.jobs).where(_JOB.id == job.id, _JOB.lease == job.lease, _JOB.status == "running")
    return connection.execute(held.values(changes)).rowcount == 1


def wait_for(connection: sa.Connection, job: Job, orders: Sequence[Order]) -> None:
    if update(connection, job, status="waiting", due_at=schema.now()):
        priority = (get(connection, job.id) or job).priority  # It may have been raised while the job ran.
        needed = [enqueue(connection, order._replace(priority=priority)) for order in orders]
        if rows := [{"job_id": job.id, "needs_id": need.id} for need in needed]:
            connection.execute(upsert(connection, schema.job_needs).on_conflict_do_nothing(), rows)


def abandoned(connection: sa.Connection) -> list[Job]:
    """Running jobs whose worker has stopped renewing the lease."""
    query = sa.select(schema.jobs).where(_JOB.status == "running", _JOB.due_at < schema.now())
    return _jobs(connection, query.with_for_update(skip_locked=True, key_share=True))


def _is_idle_reader_job() -> sa.ColumnElement[bool]:
    return sa.and_(_JOB.priority == ASKED, _JOB.status.in_(("queued", "waiting")))


def extend_expiry(connection: sa.Connection, job_id: int) -> None:
    """A reader's job that is not running has been due since it was last polled, or last made progress."""
    idle = sa.update(schema.jobs).where(_JOB.id == job_id, _is_idle_reader_job(), _JOB.due_at < schema.now())
    connection.execute(idle.values(due_at=schema.now()))


def drop_expired(connection: sa.Connection, before: datetime) -> None:
    """Delete the readers' jobs that nobody has polled since then, and the parts that no other job needs."""
    is_needed = sa.exists().where(_NEED.needs_id == _JOB.id)
    for unwanted in (_JOB.kind.not_in(PARTS) & (_JOB.due_at < before), _JOB.kind.in_(PARTS) & ~is_needed):
        query = sa.select(_JOB.id).where(_is_idle_reader_job(), unwanted).with_for_update(skip_locked=True)
        if ids := connection.scalars(query).all():
            connection.execute(sa.delete(schema.jobs).where(bulk.among(connection, _JOB.id, ids)))


def depths(connection: sa.Connection) -> list[tuple[Any, ...]]:
    """By queue and status: how many jobs there are, and when the oldest was made."""
    query = sa.select(_JOB.queue, _JOB.status, sa.func.count(), sa.func.min(_JOB.created_at))
    return [tuple(row) for row in connection.execute(query.group_by(_JOB.queue, _JOB.status))]


def forget(connection: sa.Connection, before: datetime) -> None:
    connection.execute(sa.delete(schema.jobs).where(_JOB.finished_at < before))
